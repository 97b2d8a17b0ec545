import { type ByteReader, Bytes } from './bytes.ts';

/** A Thrift value. A number is written as an i32 and a bigint as an i64. */
export type ThriftValue = boolean | number | bigint | string | Uint8Array | readonly ThriftValue[] | ThriftStruct;

/** A struct's fields by their ids. Those that are undefined are not written. */
export interface ThriftStruct {
  readonly [id: number]: ThriftValue | undefined;
}

/** The compact protocol's type codes. */
const types = { true: 1, false: 2, i32: 5, i64: 6, binary: 8, list: 9, struct: 12 } as const;

/** A list with this many items or more has its size after the header byte instead of inside it. */
const longList = 15;

/** Builds a struct from named values. `read` gives the fields of a decoded struct their names again. */
export interface StructType<Name extends string> {
  (fields: Partial<Record<Name, ThriftValue>>): ThriftStruct;
  read(struct: ThriftValue | undefined): Partial<Record<Name, ThriftValue>>;
}

/** Declares a struct by its fields' names and ids. */
export function defineStruct<Name extends string>(ids: Record<Name, number>): StructType<Name> {
  type Fields = Partial<Record<Name, ThriftValue>>;
  const build = (fields: Fields): ThriftStruct =>
    Object.fromEntries((Object.keys(fields) as Name[]).map((name) => [ids[name], fields[name]]));
  const read = (struct: ThriftValue | undefined): Fields =>
    Object.fromEntries(Object.entries<number>(ids).map(([name, id]) => [name, (struct as ThriftStruct)[id]])) as Fields;
  return Object.assign(build, { read });
}

/** Encodes a struct in Thrift's compact protocol, as far as our page headers and footers need it. */
export function encodeStruct(struct: ThriftStruct): Buffer {
  const out = new Bytes();
  write(out, struct);
  return out.contents();
}

function typeOf(value: ThriftValue): number {
  if (typeof value === 'boolean') return value ? types.true : types.false;
  if (typeof value === 'number') return types.i32;
  if (typeof value === 'bigint') return types.i64;
  if (typeof value === 'string' || value instanceof Uint8Array) return types.binary;
  return Array.isArray(value) ? types.list : types.struct;
}

function write(out: Bytes, value: ThriftValue): void {
  // A boolean has no body, because its value is the type code in its field's header.
  if (typeof value === 'boolean') return;
  if (typeof value === 'number' || typeof value === 'bigint') {
    // We write no negative integers, and the zigzag encoding of any other is twice its value.
    out.varint(Number(value) * 2);
  } else if (typeof value === 'string' || value instanceof Uint8Array) {
    out.varint(Buffer.byteLength(value));
    out.append(Buffer.from(value));
  } else if (Array.isArray(value)) {
    out.byte((Math.min(value.length, longList) << 4) | typeOf(value[0] ?? {}));
    if (value.length >= longList) out.varint(value.length);
    for (const item of value) write(out, item);
  } else {
    let previous = 0;
    // JavaScript lists integer keys in ascending order.
    for (const [id, field] of Object.entries(value)) {
      if (field === undefined) continue;
      // A field's header has four bits for the distance from the previous id. Ours are never more than 15 apart.
      out.byte(((Number(id) - previous) << 4) | typeOf(field));
      write(out, field);
      previous = Number(id);
    }
    out.byte(0);
  }
}

/** Decodes what `encodeStruct` wrote. Every integer comes back as a number, and every string as its bytes. */
export function decodeStruct(input: ByteReader): ThriftStruct {
  const struct: Record<number, ThriftValue> = {};
  for (let id = 0, header = input.byte(); header !== 0; header = input.byte()) {
    id += header >> 4;
    struct[id] = read(input, header & 15);
  }
  return struct;
}

function read(input: ByteReader, type: number): ThriftValue {
  switch (type) {
    case types.true:
    case types.false:
      return type === types.true;
    case types.i32:
    case types.i64:
      return input.varint() / 2;
    case types.binary:
      return input.take(input.varint());
    case types.list: {
      const header = input.byte();
      const length = header >> 4 === longList ? input.varint() : header >> 4;
      return Array.from({ length }, () => read(input, header & 15));
    }
    case types.struct:
      return decodeStruct(input);
    default:
      throw new Error(`A Parquet file has the Thrift type ${type}, which tarndb does not write`);
  }
}

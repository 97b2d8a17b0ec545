import { Bytes } from './bytes.ts';

/** A Thrift value: a number is an i32 and a bigint an i64. */
export type ThriftValue = boolean | number | bigint | string | Uint8Array | readonly ThriftValue[] | ThriftStruct;

/** Fields by their ids in parquet.thrift. */
export interface ThriftStruct {
  readonly [id: number]: ThriftValue | undefined;
}

const types = { true: 1, false: 2, i8: 3, i32: 5, i64: 6, binary: 8, list: 9, struct: 12 } as const;

/** Thrift's compact protocol, as far as our page headers and footers need it. */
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
  // A field's type says all about a boolean.
  if (typeof value === 'boolean') return;
  if (typeof value === 'number' || typeof value === 'bigint') {
    // Zigzag; nothing that we write is negative.
    out.varint(Number(value) * 2);
  } else if (typeof value === 'string' || value instanceof Uint8Array) {
    out.varint(Buffer.byteLength(value));
    out.append(Buffer.from(value));
  } else if (Array.isArray(value)) {
    out.byte((Math.min(value.length, 15) << 4) | typeOf(value[0] ?? {}));
    if (value.length >= 15) out.varint(value.length);
    for (const item of value) write(out, item);
  } else {
    let previous = 0;
    for (const [id, field] of Object.entries(value)) {
      if (field === undefined) continue;
      // The ids of our structs are never more than 15 apart.
      out.byte(((Number(id) - previous) << 4) | typeOf(field));
      write(out, field);
      previous = Number(id);
    }
    out.byte(0);
  }
}

/** Reads any struct that Parquet has. Every integer comes back as a number. */
export function decodeStruct(data: Buffer): ThriftStruct {
  let at = 0;
  const byte = (): number => data.readUint8(at++);
  const varint = (): number => {
    const first = byte();
    return first < 128 ? first : (first & 127) + 128 * varint();
  };
  const zigzag = (value = varint()): number => (value % 2 ? -(value + 1) / 2 : value / 2);
  const take = (size: number): Buffer => {
    at += size;
    return data.subarray(at - size, at);
  };
  const read = (type: number): ThriftValue => {
    if (type <= types.i8) return byte();
    if (type <= types.i64) return zigzag();
    if (type <= types.binary) return take(type === types.binary ? varint() : 8);
    if (type === types.list) {
      const header = byte();
      return Array.from({ length: header >> 4 < 15 ? header >> 4 : varint() }, () => read(header & 15));
    }
    const struct: Record<number, ThriftValue> = {};
    for (let header = byte(), id = 0; header !== 0; header = byte()) {
      id = header >> 4 ? id + (header >> 4) : zigzag();
      struct[id] = (header & 15) <= types.false ? (header & 15) === types.true : read(header & 15);
    }
    return struct;
  };
  return read(types.struct) as ThriftStruct;
}

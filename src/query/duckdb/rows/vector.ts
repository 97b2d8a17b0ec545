/** One column of a chunk, as DuckDB lays it out. */
export interface Vector {
  readonly count: number;
  /** A bitmap with a set bit for each row that is not null. It may be absent if no row is null. */
  readonly validity: Uint8Array | null;
  /** The slots of all rows, given the width of one in bytes. The slot of a null holds arbitrary bytes. */
  data(width: number): Uint8Array;
}

/** Writes a vector's values as Postgres sends them. */
export interface Encoder {
  /** The most bytes that it touches for all rows together. */
  readonly maxBytes: number;
  /** Writes a value that is not null, and returns where it ends. What lies past that may be overwritten. */
  write(row: number, out: DataView, at: number): number;
}

/** An encoder together with the validity of its vector, so that it can write nulls too. */
export type Field = Encoder & Pick<Vector, 'validity'>;

/** Writes a value after its length in four bytes, or the length -1 for a null. Returns where it ends. */
export function writeField({ validity, write }: Field, row: number, out: DataView, start: number): number {
  const at = start + 4;
  const isMissing = isNull(validity, row);
  const end = isMissing ? at : write(row, out, at);
  out.setInt32(start, isMissing ? -1 : end - at);
  return end;
}

export function isNull(validity: Vector['validity'], row: number): boolean {
  return validity !== null && ((validity[row >> 3] as number) & (1 << (row & 7))) === 0;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The 64-bit integer at an offset. It is rounded unless `isExact`. */
export function int64(data: DataView, offset: number): number {
  return data.getInt32(offset + 4, true) * 2 ** 32 + data.getUint32(offset, true);
}

/** Whether a float holds this integer with a bit to spare, so that `Math.floor` of a quotient is exact too. */
export function isExact(integer: number): boolean {
  return Math.abs(integer) < 2 ** 52;
}

/** Copies four bytes or more, the last word overlapping the one before. Returns whether all are ASCII. */
export function copy(source: DataView, start: number, length: number, out: DataView, at: number): boolean {
  const last = length - 4;
  let bits = source.getInt32(start + last, true);
  out.setInt32(at + last, bits, true);
  for (let offset = 0; offset < last; offset += 4) {
    const word = source.getInt32(start + offset, true);
    out.setInt32(at + offset, word, true);
    bits |= word;
  }
  return (bits & 0x80808080) === 0;
}

export function writeAscii(out: DataView, at: number, text: string): number {
  for (let index = 0; index < text.length; index++) out.setUint8(at + index, text.charCodeAt(index));
  return at + text.length;
}

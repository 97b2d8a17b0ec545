/** Yields each of the DataRow messages that lie back to back in `bytes`. */
export function* eachRow(bytes: Uint8Array): Generator<Buffer, void> {
  const all = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let start = 0, end = 0; start < all.length; start = end) {
    end = start + 1 + all.readInt32BE(start + 1);
    yield all.subarray(start, end);
  }
}

/** How many bytes the first `count` rows take. */
export function lengthOfRows(bytes: Uint8Array, count: number): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let length = 0;
  for (let row = 0; row < count; row++) length += 1 + view.getInt32(length + 1);
  return length;
}

export function valuesOf(row: Buffer): (Buffer | null)[] {
  const values: (Buffer | null)[] = [];
  for (let offset = 7; offset < row.length; ) {
    const length = row.readInt32BE(offset);
    const start = offset + 4;
    offset = start + Math.max(length, 0);
    values.push(length < 0 ? null : row.subarray(start, offset));
  }
  return values;
}

export type TextRow = readonly (string | null)[];

export function textsOf(row: Buffer): TextRow {
  return valuesOf(row).map((value) => value?.toString() ?? null);
}

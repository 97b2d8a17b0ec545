import bindings from '@duckdb/node-bindings';
import type { ColumnEncoding } from '../../compiler/values/output.ts';
import { copyBytes } from '../../postgres/bridge-channel.ts';
import { fieldOf } from '../rows/rows.ts';
import { inlineBytes, slotBytes } from '../rows/strings.ts';
import { viewOf, writeField } from '../rows/vector.ts';
import type { ResultFields } from './result-cache.ts';

/** Encodes some fields of a vector of structs as rows of arguments. `first` is the index of the first of them. */
export function readRows(
  structs: bindings.Vector,
  count: number,
  encodings: readonly ColumnEncoding[],
  first = 0,
): Uint8Array {
  const fields = encodings.map((encoding, index) =>
    fieldOf(encoding, bindings.struct_vector_get_child(structs, first + index), count),
  );
  const bytes = Buffer.allocUnsafe(fields.reduce((sum, field) => sum + 4 * count + field.maxBytes, 4 * count));
  // An encoder may copy into the view's buffer, and counts its offsets from the start of that.
  const out = new DataView(bytes.buffer);
  let end = bytes.byteOffset;
  for (let row = 0; row < count; row++) {
    const start = end;
    end += 4;
    for (const field of fields) end = writeField(field, row, out, end);
    out.setInt32(start, end - start - 4);
  }
  return bytes.subarray(0, end - bytes.byteOffset);
}

/** Reads the first value of a vector of strings. */
export function readFirstString(vector: bindings.Vector): string {
  const { maxBytes, write } = fieldOf({ kind: 'bytes' }, vector, 1);
  const out = new DataView(new ArrayBuffer(maxBytes));
  return Buffer.from(out.buffer, 0, write(0, out, 0)).toString();
}

/** Fills a BIGINT or a DOUBLE vector. */
export function writeNumbers(vector: bindings.Vector, results: ResultFields): void {
  const { starts } = results;
  const view = viewOf(results.bytes);
  const words = new Int32Array(2 * starts.length);
  for (let row = 0; row < starts.length; row++) {
    const start = starts[row] as number;
    if (view.getInt32(start) < 0) continue;
    words[2 * row] = view.getInt32(start + 8);
    words[2 * row + 1] = view.getInt32(start + 4);
  }
  bindings.copy_data_to_vector(vector, 0, words.buffer, 0, words.byteLength);
  writeValidity(vector, results);
}

/**
 * Fills a VARCHAR vector. Assigning each string would cost a native call, so the long ones are joined and assigned as
 * one, which the vector then owns, and each row's slot is pointed at its part of that.
 */
export function writeStrings(vector: bindings.Vector, results: ResultFields): void {
  const { bytes, starts } = results;
  const view = viewOf(bytes);
  const slots = new Uint8Array(slotBytes * starts.length);
  const slotView = viewOf(slots);
  const longRows: number[] = [];
  let joinedLength = 0;
  for (let row = 0; row < starts.length; row++) {
    const start = (starts[row] as number) + 4;
    const length = Math.max(view.getInt32(start - 4), 0);
    slotView.setUint32(row * slotBytes, length, true);
    copyBytes(bytes, start, start + (length > inlineBytes ? 4 : length), slots, row * slotBytes + 4);
    if (length <= inlineBytes) continue;
    longRows.push(row);
    joinedLength += length;
  }

  if (longRows.length > 0) {
    const joined = Buffer.allocUnsafe(joinedLength);
    let end = 0;
    for (const row of longRows) {
      const start = (starts[row] as number) + 4;
      const length = view.getInt32(start - 4);
      copyBytes(bytes, start, start + length, joined, end);
      end += length;
    }
    let address = assign(vector, joined);
    for (const row of longRows) {
      slotView.setBigUint64(row * slotBytes + 8, address, true);
      address += BigInt(slotView.getUint32(row * slotBytes, true));
    }
  }
  bindings.copy_data_to_vector(vector, 0, slots.buffer, 0, slots.length);
  writeValidity(vector, results);
}

/** Copies a long string into a vector's own memory, and returns its address there. */
function assign(vector: bindings.Vector, text: Uint8Array): bigint {
  bindings.vector_assign_string_element_len(vector, 0, text);
  const slot = viewOf(bindings.vector_get_data(vector, slotBytes));
  // DuckDB assigns nothing if the text is not valid UTF-8.
  if (slot.getUint32(0, true) !== text.length) throw new Error('DuckDB did not accept the text that Postgres returned');
  return slot.getBigUint64(8, true);
}

function writeValidity(vector: bindings.Vector, { bytes, starts }: ResultFields): void {
  const view = viewOf(bytes);
  const validity = new Uint8Array(Math.ceil(starts.length / 64) * 8).fill(0xff);
  for (let row = 0; row < starts.length; row++) {
    if (view.getInt32(starts[row] as number) >= 0) continue;
    validity[row >> 3] = (validity[row >> 3] as number) & ~(1 << (row & 7));
  }
  bindings.vector_ensure_validity_writable(vector);
  bindings.copy_data_to_vector_validity(vector, 0, validity.buffer, 0, validity.length);
}

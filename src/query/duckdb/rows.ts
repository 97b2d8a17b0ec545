import type { DuckDBDataChunk } from '@duckdb/node-api';
import bindings from '@duckdb/node-bindings';

/**
 * A string vector has 16 bytes for each row: its length, and then up to 12 bytes of the string itself, or four of
 * them and a pointer.
 */
const slotBytes = 16;
const inlineBytes = 12;

/** Strings this close in memory are fetched by one call. Less than a page lies between them, so all of it is mapped. */
const gapBytes = 1024;

interface Strings {
  readonly slots: Uint8Array;
  readonly words: Uint32Array;
  /** -1 for null. */
  readonly lengths: Int32Array;
}

/** DataRow messages for a chunk of strings, copied from DuckDB's memory with no object for a row or a value. */
export function dataRows(chunk: DuckDBDataChunk, columnCount: number): Uint8Array {
  const count = chunk.rowCount;
  const columns = Array.from({ length: columnCount }, (_, index) => stringsOf(chunk, index));
  const sizes = new Int32Array(count).fill(7 + 4 * columnCount);
  for (const { lengths } of columns) {
    for (let row = 0; row < count; row++) sizes[row] = (sizes[row] as number) + Math.max(lengths[row] as number, 0);
  }

  const bytes = new Uint8Array(sizes.reduce((sum, size) => sum + size, 0));
  const view = new DataView(bytes.buffer);
  const positions = new Uint32Array(count);
  for (let row = 0, position = 0; row < count; position += sizes[row++] as number) {
    bytes[position] = 0x44;
    view.setInt32(position + 1, (sizes[row] as number) - 1);
    view.setUint16(position + 5, columnCount);
    positions[row] = position + 7;
  }
  for (const column of columns) writeColumn(column, bytes, view, positions);
  return bytes;
}

function stringsOf(chunk: DuckDBDataChunk, index: number): Strings {
  const count = chunk.rowCount;
  const vector = bindings.data_chunk_get_vector(chunk.chunk, index);
  const slots = bindings.vector_get_data(vector, count * slotBytes);
  const validity = bindings.vector_get_validity(vector, Math.ceil(count / 64) * 8) as Uint8Array | null;
  const words = new Uint32Array(slots.buffer, slots.byteOffset, count * 4);
  const lengths = new Int32Array(count);
  for (let row = 0; row < count; row++) {
    const isNull = validity && ((validity[row >> 3] as number) & (1 << (row & 7))) === 0;
    lengths[row] = isNull ? -1 : (words[row * 4] as number);
  }
  return { slots, words, lengths };
}

/** Appends one value to each row. `positions` are the rows' ends so far. */
function writeColumn(column: Strings, bytes: Uint8Array, view: DataView, positions: Uint32Array): void {
  const { slots, lengths } = column;
  let run: Uint8Array = new Uint8Array();
  let runAddress = 0;
  for (let row = 0; row < lengths.length; row++) {
    const length = lengths[row] as number;
    let target = (positions[row] as number) + 4;
    view.setInt32(target - 4, length);
    let source = slots;
    let start = row * slotBytes + 4;
    if (length > inlineBytes) {
      const address = addressOf(column, row);
      if (address < runAddress || address + length > runAddress + run.length) {
        run = bindings.get_data_from_pointer(
          slots.buffer as ArrayBuffer,
          slots.byteOffset + start + 4,
          runLength(column, row),
        );
        runAddress = address;
      }
      source = run;
      start = address - runAddress;
    }
    if (length > 64) {
      bytes.set(source.subarray(start, start + length), target);
      target += length;
    } else {
      for (const end = start + length; start < end; ) bytes[target++] = source[start++] as number;
    }
    positions[row] = target;
  }
}

function addressOf({ words }: Strings, row: number): number {
  return (words[row * 4 + 3] as number) * 2 ** 32 + (words[row * 4 + 2] as number);
}

/** How many bytes from this row's string to the end of the last that follows it closely. */
function runLength(column: Strings, first: number): number {
  const start = addressOf(column, first);
  let end = start;
  for (let row = first; row < column.lengths.length; row++) {
    const length = column.lengths[row] as number;
    if (length <= inlineBytes) continue;
    const address = addressOf(column, row);
    if (address < start || address > end + gapBytes) break;
    end = Math.max(end, address + length);
  }
  return end - start;
}

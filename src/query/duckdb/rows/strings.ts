import bindings from '@duckdb/node-bindings';
import { copy, type Encoder, isNull, type Vector, viewOf } from './vector.ts';

/** A string's slot has its length, and then up to 12 bytes of the string itself, or four of them and a pointer. */
export const slotBytes = 16;
export const inlineBytes = 12;

/** Strings this close in memory are fetched by one call. Less than a page lies between them, so all of it is mapped. */
const gapBytes = 1024;

const fourSpaces = 0x20202020;

/** Copies strings or blobs, padded with spaces to `width` characters. */
export function strings({ count, validity, data }: Vector, width: number): Encoder {
  const slots = viewOf(data(slotBytes));
  const lengthOf = (row: number): number => slots.getUint32(row * slotBytes, true);
  const addressOf = (row: number): number =>
    slots.getUint32(row * slotBytes + 12, true) * 2 ** 32 + slots.getUint32(row * slotBytes + 8, true);
  let maxBytes = inlineBytes;
  for (let row = 0; row < count; row++) if (!isNull(validity, row)) maxBytes += lengthOf(row) + width;

  /** A copy of part of DuckDB's memory, with one row's string and those of the next rows for as long as they lie close by. */
  let run = slots;
  let [runStart, runEnd] = [0, 0];
  function fetchRun(first: number): void {
    let lowest = first;
    runStart = runEnd = addressOf(first);
    for (let row = first; row < count; row++) {
      const length = lengthOf(row);
      if (length <= inlineBytes || isNull(validity, row)) continue;
      const address = addressOf(row);
      if (address + length < runStart - gapBytes || address > runEnd + gapBytes) break;
      if (address < runStart) lowest = row;
      runStart = Math.min(runStart, address);
      runEnd = Math.max(runEnd, address + length);
    }
    const pointer = slots.byteOffset + lowest * slotBytes + 8;
    run = viewOf(bindings.get_data_from_pointer(slots.buffer as ArrayBuffer, pointer, runEnd - runStart));
  }

  function write(row: number, out: DataView, at: number): number {
    const length = lengthOf(row);
    let isAscii = false;
    if (length <= inlineBytes) isAscii = copy(slots, row * slotBytes + 4, inlineBytes, out, at);
    else {
      const address = addressOf(row);
      if (address < runStart || address + length > runEnd) fetchRun(row);
      const start = (address - runStart) | 0;
      if (length <= 256) isAscii = copy(run, start, length, out, at);
      else new Uint8Array(out.buffer).set(new Uint8Array(run.buffer, run.byteOffset + start, length), at);
    }
    if (width === 0) return at + length;
    const end = at + width + (isAscii ? 0 : continuingBytes(out, at, length));
    for (let word = at + length; word < end; word += 4) out.setInt32(word, fourSpaces, true);
    return end;
  }
  return { maxBytes, write };
}

/** Counts the continuation bytes of UTF-8 text: its length in bytes less its length in characters. */
function continuingBytes(text: DataView, start: number, length: number): number {
  let count = 0;
  for (let at = start; at < start + length; at++) if ((text.getUint8(at) & 0xc0) === 0x80) count++;
  return count;
}

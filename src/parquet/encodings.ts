import { type ByteReader, Bytes } from './bytes.ts';

export interface ParquetDictionary {
  /** The distinct values, in the PLAIN encoding. */
  readonly entries: Bytes;
  readonly size: number;
  /** The position of each value among the entries. The array is reused when the next dictionary is built. */
  readonly indices: Int32Array;
}

const mostEntries = 2 ** 15;
/**
 * A hash table with open addressing, which every dictionary of a thread reuses. A slot holds an entry's position plus one,
 * or 0 if it is free. By that number, `starts` holds where an entry's bytes begin, and `firstWords` and `lastWords` hold
 * the value itself if it has only one or two 32-bit words.
 */
const slots = new Uint16Array(mostEntries * 4);
const starts = new Int32Array(mostEntries + 1);
const [firstWords, lastWords] = [new Int32Array(mostEntries + 1), new Int32Array(mostEntries + 1)];
const mask = slots.length - 1;
const shift = Math.clz32(mask);
let indexSpace = new Int32Array(0);

/** Dictionary-encodes `count` PLAIN values, or gives up once more than a fifth of them are distinct. */
export function buildDictionary(values: Bytes, width: number, count: number): ParquetDictionary | undefined {
  const limit = Math.min(Math.floor(count / 5), mostEntries);
  slots.fill(0);
  if (indexSpace.length < count) indexSpace = new Int32Array(count);
  const indices = indexSpace.subarray(0, count);
  const entries = new Bytes();
  const size = (width === 4 || width === 8 ? indexWords : indexBytes)(values, width, indices, entries, limit);
  return size < 0 ? undefined : { entries, size, indices };
}

/** Fills `indices` and `entries`, and returns the number of entries, or -1 past the limit. */
function indexBytes({ view }: Bytes, width: number, indices: Int32Array, entries: Bytes, limit: number): number {
  let size = 0;
  for (let row = 0, at = 0; row < indices.length; row++) {
    const length = width || 4 + view.getInt32(at, true);
    let slot = hash(view, at, length) >>> shift;
    let entry = slots[slot] as number;
    while (entry !== 0 && !equal(entries.view, starts[entry] as number, view, at, length)) {
      slot = (slot + 1) & mask;
      entry = slots[slot] as number;
    }
    if (entry === 0) {
      if (size === limit) return -1;
      entry = slots[slot] = ++size;
      starts[entry] = entries.length;
      entries.copy(view, at, length);
    }
    indices[row] = entry - 1;
    at += length;
  }
  return size;
}

/** Does what `indexBytes` does, but faster, for values of one or two 32-bit words. Most values are such. */
function indexWords(values: Bytes, width: number, indices: Int32Array, entries: Bytes, limit: number): number {
  const step = width / 4;
  const words = new Int32Array(values.data.buffer, 0, indices.length * step);
  let size = 0;
  for (let row = 0, at = 0; row < indices.length; row++, at += step) {
    const first = words[at] as number;
    const last = words[at + step - 1] as number;
    let slot = Math.imul(first ^ (last << 7) ^ (last >>> 13), 0x9e3779b1) >>> shift;
    let entry = slots[slot] as number;
    while (entry !== 0 && (firstWords[entry] !== first || lastWords[entry] !== last)) {
      slot = (slot + 1) & mask;
      entry = slots[slot] as number;
    }
    if (entry === 0) {
      if (size === limit) return -1;
      entry = slots[slot] = ++size;
      firstWords[entry] = first;
      lastWords[entry] = last;
      entries.copy(values.view, at * 4, width);
    }
    indices[row] = entry - 1;
  }
  return size;
}

// A value has at least four bytes, so its last word may overlap the one before instead of being read in bytes.
function hash(view: DataView, at: number, length: number): number {
  const last = at + length - 4;
  let state = Math.imul(view.getInt32(last, true), 0x9e3779b1);
  for (let word = at; word < last; word += 4) {
    state = Math.imul(state ^ (state >>> 15) ^ view.getInt32(word, true), 0x9e3779b1);
  }
  return state;
}

function equal(left: DataView, a: number, right: DataView, b: number, length: number): boolean {
  const last = length - 4;
  for (let word = 0; word < last; word += 4) {
    if (left.getInt32(a + word, true) !== right.getInt32(b + word, true)) return false;
  }
  return left.getInt32(a + last, true) === right.getInt32(b + last, true);
}

/** Packs numbers of up to 16 bits each, lowest bit first, padded to a multiple of eight numbers. */
export function bitPack(out: Bytes, numbers: Int32Array, bits: number): void {
  let at = out.reserve(Math.ceil(numbers.length / 8) * bits);
  const { view, length: end } = out;
  let pending = 0;
  let held = 0;
  for (let index = 0; index < numbers.length; index++) {
    pending |= (numbers[index] as number) << held;
    held += bits;
    if (held < 16) continue;
    view.setUint16(at, pending, true);
    at += 2;
    held -= 16;
    pending >>>= 16;
  }
  for (; at < end; pending >>>= 8) view.setUint8(at++, pending);
}

/** Writes a bit-packed run of Parquet's RLE hybrid. We use one run for a whole page and leave repeats to zstd. */
export function packedRun(out: Bytes, numbers: Int32Array, bits: number): void {
  out.varint(Math.ceil(numbers.length / 8) * 2 + 1);
  bitPack(out, numbers, bits);
}

/** Writes a run of Parquet's RLE hybrid that repeats one number of up to eight bits. */
export function repeatedRun(out: Bytes, count: number, number: number): void {
  out.varint(count * 2);
  out.byte(number);
}

/** Reads `count` numbers that `bitPack` wrote. */
export function bitUnpack(input: ByteReader, count: number, bits: number): Uint16Array {
  const packed = input.take(Math.ceil(count / 8) * bits);
  const numbers = new Uint16Array(count);
  const lowBits = (1 << bits) - 1;
  for (let index = 0, at = 0, pending = 0, held = 0; index < count; index++) {
    for (; held < bits; held += 8) pending |= (packed[at++] as number) << held;
    numbers[index] = pending & lowBits;
    pending >>>= bits;
    held -= bits;
  }
  return numbers;
}

/** Reads the `count` numbers of one `packedRun` or `repeatedRun`. */
export function readRun(input: ByteReader, count: number, bits: number): Uint16Array {
  const isPacked = input.varint() % 2 === 1;
  return isPacked ? bitUnpack(input, count, bits) : new Uint16Array(count).fill(input.byte());
}

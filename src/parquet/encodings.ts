import { Bytes } from './bytes.ts';

export interface Dictionary {
  /** The distinct values, PLAIN. */
  readonly entries: Bytes;
  readonly size: number;
  readonly indices: Int32Array;
}

/** Dictionary-encodes `count` PLAIN values, or gives up once more than `limit` are distinct. */
export function buildDictionary(values: Bytes, width: number, count: number, limit: number): Dictionary | undefined {
  const { view } = values;
  const shift = Math.clz32(limit * 2 + 1);
  // Open addressing. A slot holds an entry's number plus one; `starts` says where that value was first seen.
  const slots = new Int32Array(2 ** (32 - shift));
  const mask = slots.length - 1;
  const starts = new Int32Array(limit + 1);
  const indices = new Int32Array(count);
  const entries = new Bytes();
  let size = 0;
  for (let row = 0, at = 0; row < count; row++) {
    const length = width || 4 + view.getInt32(at, true);
    let slot = hash(view, at, length) >>> shift;
    let entry = slots[slot] as number;
    while (entry !== 0 && !equal(view, starts[entry] as number, at, length)) {
      slot = (slot + 1) & mask;
      entry = slots[slot] as number;
    }
    if (entry === 0) {
      if (size === limit) return undefined;
      entry = ++size;
      slots[slot] = entry;
      starts[entry] = at;
      entries.copy(view, at, length);
    }
    indices[row] = entry - 1;
    at += length;
  }
  return { entries, size, indices };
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

function equal(view: DataView, a: number, b: number, length: number): boolean {
  const last = length - 4;
  for (let word = 0; word < last; word += 4) {
    if (view.getInt32(a + word, true) !== view.getInt32(b + word, true)) return false;
  }
  return view.getInt32(a + last, true) === view.getInt32(b + last, true);
}

/** Packs numbers of up to 24 bits each, lowest bit first, padded to a multiple of eight numbers. */
export function bitPack(out: Bytes, numbers: Int32Array, bits: number): void {
  let at = out.reserve(Math.ceil(numbers.length / 8) * bits);
  const { data } = out;
  let pending = 0;
  let held = 0;
  for (let index = 0; index < numbers.length; index++) {
    pending |= (numbers[index] as number) << held;
    for (held += bits; held >= 8; held -= 8, pending >>>= 8) data[at++] = pending;
  }
  for (; at < out.length; pending = 0) data[at++] = pending;
}

/** The RLE and bit-packing hybrid, as a single run: compression finds whatever else repeats. */
export function hybrid(out: Bytes, numbers: Int32Array, bits: number): void {
  const first = numbers[0] ?? 0;
  let same = 0;
  while (same < numbers.length && numbers[same] === first) same++;
  if (same === numbers.length && bits <= 8) {
    out.varint(same * 2);
    out.byte(first);
  } else {
    out.varint(Math.ceil(numbers.length / 8) * 2 + 1);
    bitPack(out, numbers, bits);
  }
}

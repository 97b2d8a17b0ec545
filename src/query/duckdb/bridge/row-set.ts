import { copyBytes, endOf } from '../../postgres/bridge-channel.ts';
import { viewOf } from '../rows/vector.ts';

/**
 * A hash set of rows, compared byte by byte, that numbers its members in the order of their arrival. It keeps them in
 * typed arrays, since a Map would need a string for every row.
 */
export class RowSet {
  count = 0;
  /** The members, one after another, up to `end`. */
  bytes = new Uint8Array(1024);
  end = 0;
  private view = viewOf(this.bytes);
  private starts = new Int32Array(64);
  /** An open-addressed table of pairs: a member's number plus one, and its hash. It is at most half full. */
  private slots = new Int32Array(4 * 64);

  get byteLength(): number {
    return this.bytes.length + this.starts.byteLength + this.slots.byteLength;
  }

  /** Adds the rows that are not members yet, and returns the member's number for each of the rows. */
  addAll(rows: Uint8Array, count: number): Int32Array {
    this.reserve(count, rows.length);
    const { slots, starts, view: members } = this;
    const mask = slots.length - 2;
    const view = viewOf(rows);
    const numbers = new Int32Array(count);
    for (let row = 0, start = 0; row < count; row++) {
      const end = endOf(view, start);
      const hash = hashOf(view, start, end);
      let slot = hash & mask;
      for (; slots[slot] !== 0; slot = (slot + 2) & mask) {
        const member = (slots[slot] as number) - 1;
        if (slots[slot + 1] === hash && isSame(view, start, end, members, starts[member] as number)) break;
      }
      if (slots[slot] === 0) {
        starts[this.count++] = this.end;
        slots[slot] = this.count;
        slots[slot + 1] = hash;
        copyBytes(rows, start, end, this.bytes, this.end);
        this.end += end - start;
      }
      numbers[row] = (slots[slot] as number) - 1;
      start = end;
    }
    return numbers;
  }

  private reserve(count: number, byteLength: number): void {
    this.bytes = withRoom(this.bytes, this.end + byteLength);
    this.view = viewOf(this.bytes);
    this.starts = withRoom(this.starts, this.count + count);
    const old = this.slots;
    if (old.length >= 4 * this.starts.length) return;

    const slots = new Int32Array(4 * this.starts.length);
    const mask = slots.length - 2;
    for (let from = 0; from < old.length; from += 2) {
      if (old[from] === 0) continue;
      let slot = (old[from + 1] as number) & mask;
      while (slots[slot] !== 0) slot = (slot + 2) & mask;
      slots[slot] = old[from] as number;
      slots[slot + 1] = old[from + 1] as number;
    }
    this.slots = slots;
  }
}

/** Returns the array if it has this length, or else a copy whose length is the next power of two. */
export function withRoom<Items extends Uint8Array | Int32Array>(array: Items, length: number): Items {
  if (length <= array.length) return array;
  const larger = new (array.constructor as new (length: number) => Items)(2 ** Math.ceil(Math.log2(length)));
  larger.set(array);
  return larger;
}

/** A row has at least four bytes, so here and in `isSame` its last word may overlap the one before. */
function hashOf(view: DataView, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at += 4) {
    hash = Math.imul(hash ^ view.getInt32(Math.min(at, end - 4)), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  hash = Math.imul(hash, 0x85ebca6b);
  return hash ^ (hash >>> 16);
}

/** The first word is a row's length, so a shorter member differs before its end is passed. */
function isSame(view: DataView, start: number, end: number, members: DataView, memberStart: number): boolean {
  for (let at = start; at < end; at += 4) {
    const word = Math.min(at, end - 4);
    if (view.getInt32(word) !== members.getInt32(memberStart + word - start)) return false;
  }
  return true;
}

/**
 * A row's id is its `ctid` and its `xmin`. Postgres never changes a visible row in place: an update, HOT or not, makes
 * a row with another ctid, and a ctid that is used again goes to a row of a later transaction. Freezing keeps the xmin.
 * So within one history of one heap, equal ids mean equal values.
 */

import zstd from '@foxglove/wasm-zstd';
import { ByteReader, Bytes } from '../../parquet/bytes.ts';

await zstd.isLoaded;

/** The ids of some rows. Those of a data file are in the order of its rows. */
export interface RowIds {
  readonly blocks: Uint32Array;
  readonly offsets: Uint16Array;
  readonly xmins: Uint32Array;
}

export function emptyRowIds(count: number): RowIds {
  return { blocks: new Uint32Array(count), offsets: new Uint16Array(count), xmins: new Uint32Array(count) };
}

/**
 * Encodes a list of row ids. It is stored as its size before compression, in four bytes, and a zstd frame. For each row
 * that holds three zigzag varints: by how much its block, its offset and its xmin differ from the row before.
 */
export class RowIdWriter {
  private readonly out = new Bytes();
  private block = 0;
  private offset = 0;
  private xmin = 0;

  add(block: number, offset: number, xmin: number): void {
    this.difference(block - this.block);
    this.difference(offset - this.offset);
    this.difference(xmin - this.xmin);
    this.block = block;
    this.offset = offset;
    this.xmin = xmin;
  }

  addAll({ blocks, offsets, xmins }: RowIds, positions: Uint32Array): void {
    for (const at of positions) this.add(blocks[at] as number, offsets[at] as number, xmins[at] as number);
  }

  finish(): Uint8Array {
    const list = new Bytes();
    list.int32(this.out.length);
    list.append(zstd.compress(this.out.contents(), 1));
    return list.contents();
  }

  /** Differences wrap around at 32 bits. */
  private difference(value: number): void {
    this.out.varint(((value << 1) ^ (value >> 31)) >>> 0);
  }
}

export function decodeRowIds(list: Uint8Array, count: number): RowIds {
  const data = Buffer.from(list.buffer, list.byteOffset, list.length);
  const input = new ByteReader(zstd.decompress(data.subarray(4), data.readInt32LE()));
  const difference = (): number => {
    const zigzag = input.varint();
    return (zigzag >>> 1) ^ -(zigzag & 1);
  };
  const ids = emptyRowIds(count);
  for (let index = 0, block = 0, offset = 0, xmin = 0; index < count; index++) {
    ids.blocks[index] = block = (block + difference()) | 0;
    ids.offsets[index] = offset = offset + difference();
    ids.xmins[index] = xmin = (xmin + difference()) | 0;
  }
  return ids;
}

/** Finds rows by their ids, with a slot for every offset of every block that they lie in. */
export class RowIdIndex {
  private readonly firstBlock: number;
  private readonly blockStarts: Uint32Array;
  /** The index of the row in each slot, or -1. */
  private readonly slots: Int32Array;

  constructor(private readonly ids: RowIds) {
    const { blocks, offsets } = ids;
    this.firstBlock = blocks.reduce((least, block) => Math.min(least, block), blocks[0] ?? 0);
    const lastBlock = blocks.reduce((greatest, block) => Math.max(greatest, block), 0);
    const starts = new Uint32Array(lastBlock - this.firstBlock + 2);
    for (let index = 0; index < blocks.length; index++) {
      const after = (blocks[index] as number) - this.firstBlock + 1;
      starts[after] = Math.max(starts[after] as number, (offsets[index] as number) + 1);
    }
    for (let block = 1; block < starts.length; block++) (starts[block] as number) += starts[block - 1] as number;
    this.blockStarts = starts;
    this.slots = new Int32Array(starts.at(-1) ?? 0).fill(-1);
    for (let index = 0; index < blocks.length; index++) this.slots[this.slotOf(ids, index)] = index;
  }

  /** Returns the index of the row that has the same id as the one at `position` in `other`, or -1. */
  find(other: RowIds, position: number): number {
    const slot = this.slotOf(other, position);
    const index = slot < 0 ? -1 : (this.slots[slot] as number);
    return index >= 0 && this.ids.xmins[index] === other.xmins[position] ? index : -1;
  }

  private slotOf({ blocks, offsets }: RowIds, position: number): number {
    const block = (blocks[position] as number) - this.firstBlock;
    if (block < 0 || block + 1 >= this.blockStarts.length) return -1;
    const slot = (this.blockStarts[block] as number) + (offsets[position] as number);
    return slot < (this.blockStarts[block + 1] as number) ? slot : -1;
  }
}

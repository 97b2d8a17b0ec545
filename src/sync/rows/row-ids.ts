/**
 * A row's id is its `ctid` and its `xmin`. Postgres never changes a visible row in place: an update, HOT or not, makes
 * a row with another ctid, and a ctid that is used again goes to a row of a later transaction. Freezing keeps the xmin.
 * So within one history of one heap, equal ids mean equal values.
 */

import zstd from '@foxglove/wasm-zstd';
import { Bytes, viewOf } from '../../parquet/bytes.ts';

await zstd.isLoaded;

/** The ids of some rows. Those of a data file are in the order of its rows. */
export interface RowIds {
  readonly blocks: Uint32Array;
  readonly offsets: Uint16Array;
  readonly xmins: Uint32Array;
}

function emptyRowIds(count: number): RowIds {
  return { blocks: new Uint32Array(count), offsets: new Uint16Array(count), xmins: new Uint32Array(count) };
}

/** Reads ids in Postgres's binary form: a block in four bytes, an offset in two and an xmin in four. */
export function binaryRowIds(data: Uint8Array): RowIds {
  const view = viewOf(data);
  const ids = emptyRowIds(data.length / 10);
  const { blocks, offsets, xmins } = ids;
  for (let index = 0; index < blocks.length; index++) {
    blocks[index] = view.getUint32(10 * index);
    offsets[index] = view.getUint16(10 * index + 4);
    xmins[index] = view.getUint32(10 * index + 6);
  }
  return ids;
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
  const input = zstd.decompress(data.subarray(4), data.readInt32LE());
  const ids = emptyRowIds(count);
  const { blocks, offsets, xmins } = ids;
  const cursor = { input, at: 0 };
  for (let index = 0, block = 0, offset = 0, xmin = 0; index < count; index++) {
    blocks[index] = block = (block + nextDifference(cursor)) | 0;
    offsets[index] = offset = (offset + nextDifference(cursor)) | 0;
    xmins[index] = xmin = (xmin + nextDifference(cursor)) | 0;
  }
  return ids;
}

/** Every changed range has its whole list decoded, so this keeps to 32-bit arithmetic, which `ByteReader` cannot. */
function nextDifference(cursor: { readonly input: Uint8Array; at: number }): number {
  let byte = cursor.input[cursor.at++] as number;
  let zigzag = byte & 127;
  for (let shift = 7; byte > 127; shift += 7) {
    byte = cursor.input[cursor.at++] as number;
    zigzag |= (byte & 127) << shift;
  }
  return (zigzag >>> 1) ^ -(zigzag & 1);
}

/** Finds rows by their ids, with a slot for every offset of every block that they lie in. */
export class RowIdIndex {
  private readonly firstBlock: number;
  private readonly blockStarts: Uint32Array;
  /** The index of the row in each slot, or -1. */
  private readonly slots: Int32Array;

  constructor(private readonly ids: RowIds) {
    this.firstBlock = leastOf(ids.blocks);
    this.blockStarts = blockStartsOf(ids, this.firstBlock);
    this.slots = new Int32Array(this.blockStarts.at(-1) ?? 0).fill(-1);
    this.fillSlots();
  }

  /** Returns the index of the row that has the same id as the one at `position` in `other`, or -1. */
  find(other: RowIds, position: number): number {
    const slot = this.slotOf(other, position);
    const index = slot < 0 ? -1 : (this.slots[slot] as number);
    return index >= 0 && this.ids.xmins[index] === other.xmins[position] ? index : -1;
  }

  private fillSlots(): void {
    const { ids, slots } = this;
    for (let index = 0; index < ids.blocks.length; index++) slots[this.slotOf(ids, index)] = index;
  }

  private slotOf({ blocks, offsets }: RowIds, position: number): number {
    const block = (blocks[position] as number) - this.firstBlock;
    if (block < 0 || block + 1 >= this.blockStarts.length) return -1;
    const slot = (this.blockStarts[block] as number) + (offsets[position] as number);
    return slot < (this.blockStarts[block + 1] as number) ? slot : -1;
  }
}

function leastOf(blocks: Uint32Array): number {
  let least = blocks[0] ?? 0;
  for (let index = 1; index < blocks.length; index++) least = Math.min(least, blocks[index] as number);
  return least;
}

/** Returns where the slots of each block from `firstBlock` on start, and then where those of the last block end. */
function blockStartsOf({ blocks, offsets }: RowIds, firstBlock: number): Uint32Array {
  let lastBlock = firstBlock;
  for (let index = 0; index < blocks.length; index++) lastBlock = Math.max(lastBlock, blocks[index] as number);
  const starts = new Uint32Array(lastBlock - firstBlock + 2);
  for (let index = 0; index < blocks.length; index++) {
    const after = (blocks[index] as number) - firstBlock + 1;
    starts[after] = Math.max(starts[after] as number, (offsets[index] as number) + 1);
  }
  for (let block = 1; block < starts.length; block++) (starts[block] as number) += starts[block - 1] as number;
  return starts;
}

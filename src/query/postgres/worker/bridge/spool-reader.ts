import { closeSync, openSync, readSync } from 'node:fs';

/** Small pieces that lie close together are read from the file at once. */
const blockBytes = 4096;

/** Reads the pieces that duckdb/bridge/spool.ts has written. A piece is its length and then some rows of one group. */
export class SpoolReader {
  private readonly descriptor: number;
  private block = Buffer.allocUnsafe(blockBytes);
  private blockStart = 0;
  private blockEnd = 0;

  constructor(path: string) {
    this.descriptor = openSync(path, 'r');
  }

  /** Returns the rows of the piece at an offset. They are overwritten by the next call. */
  read(offset: number): Buffer {
    return this.bytesAt(offset + 4, this.bytesAt(offset, 4).readUInt32BE());
  }

  close(): void {
    closeSync(this.descriptor);
  }

  private bytesAt(offset: number, length: number): Buffer {
    if (offset < this.blockStart || offset + length > this.blockEnd) {
      if (length > this.block.length) this.block = Buffer.allocUnsafe(length);
      this.blockStart = offset;
      this.blockEnd = offset + readSync(this.descriptor, this.block, 0, Math.max(length, blockBytes), offset);
      if (offset + length > this.blockEnd) throw new RangeError('the spool file ends within a piece');
    }
    return this.block.subarray(offset - this.blockStart, offset - this.blockStart + length);
  }
}

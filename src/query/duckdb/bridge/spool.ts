import { closeSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { errorMarker } from '../../compiler/context.ts';
import { type ArgumentRows, copyBytes, endOf } from '../../postgres/bridge-channel.ts';
import { viewOf } from '../rows/vector.ts';
import { RowSet } from './row-set.ts';

/**
 * A temporary file with the input of one query's bridged aggregates. DuckDB collects only where each group's rows are
 * in it, and Postgres then streams them through the aggregate, so neither holds a group in memory.
 */
export class Spool {
  private descriptor: number | undefined;
  private length = 0;

  constructor(readonly path: string) {}

  /**
   * Writes the rows with equal keys as one piece, which is its length and then those rows. Without keys, each row is a
   * piece. Returns the offset of each row's piece.
   */
  append({ count, bytes }: ArgumentRows, keys: Uint8Array | undefined): Float64Array {
    const pieces = keys ? new RowSet().addAll(keys, count) : Int32Array.from({ length: count }, (_, row) => row);
    const view = viewOf(bytes);
    const sizes: number[] = [];
    for (let row = 0, start = 0; row < count; row++) {
      const [piece, end] = [pieces[row] as number, endOf(view, start)];
      sizes[piece] = (sizes[piece] ?? 0) + end - start;
      start = end;
    }

    const output = Buffer.allocUnsafe(bytes.length + 4 * sizes.length);
    let position = 0;
    const starts = sizes.map((size) => {
      const start = position;
      position = output.writeUInt32BE(size, start) + size;
      return start;
    });
    const ends = starts.map((start) => start + 4);
    const offsets = new Float64Array(count);
    for (let row = 0, start = 0; row < count; row++) {
      const [piece, end] = [pieces[row] as number, endOf(view, start)];
      copyBytes(bytes, start, end, output, ends[piece] as number);
      ends[piece] = (ends[piece] as number) + end - start;
      offsets[row] = this.length + (starts[piece] as number);
      start = end;
    }
    this.write(output);
    return offsets;
  }

  remove(): void {
    if (this.descriptor === undefined) return;
    closeSync(this.descriptor);
    this.descriptor = undefined;
    rmSync(this.path, { force: true });
  }

  private write(bytes: Uint8Array): void {
    try {
      this.descriptor ??= openSync(this.path, 'w', 0o600);
      writeFileSync(this.descriptor, bytes);
      this.length += bytes.length;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      const sqlState = code === 'ENOSPC' || code === 'EDQUOT' ? '53100' : '58030';
      throw new Error(`${errorMarker}${sqlState} could not write an aggregate's input to ${this.path}: ${code}`);
    }
  }
}

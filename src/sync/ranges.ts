import type { Reading } from './source/reading.ts';
import { hasRows, type SourceRelation } from './source/relation.ts';

/** The usual size of a range, counting the heap and its TOAST table. Compaction rewrites one range at a time. */
export const usualRangeBytes = 64 * 2 ** 20;
/** A table that would have more ranges than this gets larger ranges instead. */
const manyRanges = 256;

/**
 * Chooses the number of heap blocks in a range. A change makes the sync copy the whole table again, so the `previous`
 * number is kept unless it is off by a factor of eight.
 */
export function rangeBlocksOf(
  { blocks, heapBytes, toastBytes }: Reading,
  previous?: number,
  rangeBytes = usualRangeBytes,
): number {
  const bytes = heapBytes + toastBytes;
  const target = Math.min(Math.max(rangeBytes, bytes / manyRanges), 8 * rangeBytes);
  // The TOAST table of a small table is ignored, because its size does not predict how the table will grow.
  const blockBytes = blocks > 0 ? (bytes > rangeBytes ? bytes : heapBytes) / blocks : 8192;
  const ideal = 2 ** Math.max(0, Math.round(Math.log2(target / blockBytes)));
  return previous && previous < ideal * 8 && ideal < previous * 8 ? previous : ideal;
}

/** Whether a table's files get lists of row ids. A table of up to 64 kB costs less to copy again than to patch. */
export function needsRowIds({ ranged, heapBytes, toastBytes }: Reading, rangeBytes = usualRangeBytes): boolean {
  return ranged && heapBytes + toastBytes > rangeBytes / 1024;
}

export interface BlockRange {
  readonly number: number;
  /** The FROM and WHERE clauses that select its rows, without the word FROM. */
  readonly from: string;
  readonly firstBlock: number;
  /** How many of its blocks the table has. */
  readonly blocks: number;
}

/** Returns a table's ranges. The last has no upper bound, so no row is missed if the table's size was underestimated. */
export function rangesOf(
  relation: SourceRelation,
  { from, ranged, blocks }: Reading,
  rangeBlocks: number,
  atLeast = 1,
): BlockRange[] {
  if (!hasRows(relation)) return [];
  if (!ranged) return [{ number: 0, from, firstBlock: 0, blocks }];
  const length = Math.max(atLeast, Math.ceil(blocks / rangeBlocks));
  return Array.from({ length }, (_, number) => {
    const [start, end] = [number, number + 1].map((edge) => `'(${Math.min(edge * rangeBlocks, 2 ** 32 - 1)},0)'::tid`);
    const firstBlock = number * rangeBlocks;
    return {
      number,
      from: `${from} AND ctid >= ${start}${number < length - 1 ? ` AND ctid < ${end}` : ''}`,
      firstBlock,
      blocks: Math.max(0, Math.min(rangeBlocks, blocks - firstBlock)),
    };
  });
}

/** Returns a fingerprint without a hash. Postgres computes such a one only for a range that is empty. */
export function countedFingerprint(rows: number): string {
  return `${rows}:`;
}

export function hasHash(fingerprint: string): boolean {
  return !fingerprint.endsWith(':');
}

/** A fingerprint starts with the range's number of rows. */
export function rowsIn(fingerprints: readonly string[]): number {
  return fingerprints.reduce((sum, fingerprint) => sum + Number.parseInt(fingerprint, 10), 0);
}

import type { Reading } from './source/reading.ts';
import { hasRows, type SourceRelation } from './source/relation.ts';

/** Of the heap and its TOAST together. An append copies the last range again, so they are no larger than pays. */
const usualRangeBytes = 64 * 2 ** 20;
/** Past this many, ranges grow instead. */
const manyRanges = 256;

/** The blocks in a range. Changing it copies the table again, so `previous` stands until it is far off. */
export function rangeBlocksOf(
  { blocks, heapBytes, toastBytes }: Reading,
  previous?: number,
  rangeBytes = usualRangeBytes,
): number {
  const bytes = heapBytes + toastBytes;
  const target = Math.min(Math.max(rangeBytes, bytes / manyRanges), 8 * rangeBytes);
  // In a small table, the little TOAST it has says nothing of what is to come.
  const blockBytes = blocks > 0 ? (bytes > rangeBytes ? bytes : heapBytes) / blocks : 8192;
  const ideal = 2 ** Math.max(0, Math.round(Math.log2(target / blockBytes)));
  return previous && previous < ideal * 8 && ideal < previous * 8 ? previous : ideal;
}

/** What follows FROM for each range. The last has no end, so no row is missed if the table's size was misjudged. */
export function rangesOf(
  relation: SourceRelation,
  { from, ranged, blocks }: Reading,
  rangeBlocks: number,
  atLeast = 1,
): string[] {
  if (!hasRows(relation)) return [];
  if (!ranged) return [from];
  const length = Math.max(atLeast, Math.ceil(blocks / rangeBlocks));
  return Array.from({ length }, (_, index) => {
    const [start, end] = [index, index + 1].map((edge) => `'(${Math.min(edge * rangeBlocks, 2 ** 32 - 1)},0)'::tid`);
    return `${from} AND ctid >= ${start}${index < length - 1 ? ` AND ctid < ${end}` : ''}`;
  });
}

/** A fingerprint starts with the range's number of rows. */
export function rowsIn(fingerprints: readonly string[]): number {
  return fingerprints.reduce((sum, fingerprint) => sum + Number.parseInt(fingerprint, 10), 0);
}

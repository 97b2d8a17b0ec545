import { countedFingerprint, rowsIn } from '../ranges.ts';
import type { RangeOutcome } from './scan.ts';
import type { StoredRows } from './stored-rows.ts';
import type { DataFile } from './table-storage.ts';

/** How a table has changed since its last sync, where that is known without a scan. */
export interface RowChanges {
  /** The positions of the rows to delete, by data file. Rows that are deleted already or archived are ignored. */
  readonly gone: ReadonlyMap<string, readonly number[]>;
  /**
   * SQL conditions for the rows to read. No row may meet two of them, and every stored row that meets one must be gone.
   */
  readonly conditions: readonly string[];
}

/**
 * Applies known changes to a table whose ranges had these fingerprints. The work follows the changes and not the table, so
 * a range that they touch keeps only its row count. The next scan compares its row ids, and finds nothing to copy.
 */
export async function applyChanges(
  rows: StoredRows,
  fingerprints: readonly string[],
  { gone, conditions }: RowChanges,
  read: (condition: string) => Promise<DataFile | undefined>,
): Promise<RangeOutcome[]> {
  const touched: { deleted: number; added: number }[] = [];
  const countsOf = (range: number): { deleted: number; added: number } => {
    touched[range] ??= { deleted: 0, added: 0 };
    return touched[range];
  };
  for (const file of rows.files) {
    const positions = await rows.stillLive(file, Uint32Array.from(new Set(gone.get(file.key))).sort());
    if (positions.length === 0) continue;
    rows.delete({ file, positions });
    if (file.range !== undefined) countsOf(file.range).deleted += positions.length;
    else {
      const ids = await rows.rowIdsOf(file);
      for (const position of positions) countsOf(rows.rangeOf(ids, position)).deleted++;
    }
  }
  for (const condition of conditions) {
    const copy = await read(condition);
    if (!copy) continue;
    const file = { ...copy, recent: true };
    rows.recentFiles.add(file);
    for (const [range, { length }] of await rows.rangesIn(file)) countsOf(range).added += length;
  }

  return Array.from({ length: Math.max(fingerprints.length, touched.length) }, (_, range) => {
    const [fingerprint = countedFingerprint(0), counts] = [fingerprints[range], touched[range]];
    if (!counts) return { fingerprint, rowsCopied: 0 };
    const count = rowsIn([fingerprint]) - counts.deleted + counts.added;
    return { fingerprint: countedFingerprint(count), rowsCopied: counts.added };
  });
}

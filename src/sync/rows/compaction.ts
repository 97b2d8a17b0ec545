/**
 * Keeps a table's deleted rows, recent rows and files bounded, by rewriting our own files. Every file that it writes is
 * new, and becomes a part of the table only with the next version, so a sync may be killed at any point of it.
 */

import { total } from '../../collections/total.ts';
import { frame } from '../../parquet/footer.ts';
import type { DeleteFile, ReplicaFile } from '../../replica/version.ts';
import type { SyncOptions } from '../options.ts';
import { union } from './positions.ts';
import { type FileRows, rowCount, type StoredRows } from './stored-rows.ts';
import type { DataFile } from './table-storage.ts';

/**
 * The share of a table's rows that may be deleted in its ranges' files. Twice as many may be in recent files. A range is
 * rewritten when it has about twice the table's share, so a changed row costs about ten rewritten ones in the long run.
 */
const usualDeletedShare = 0.05;
/** A sync holds the ids of all recent rows in memory, and their files on the local disk. */
const mostRecent = { rows: 8e6, bytes: 2 ** 30 };

/** Each tier has files with this many times the rows of the tier below. This many files of one tier are merged. */
const tierFactor = 4;
const lowestTierRows = 4096;
/** A file with this many rows is not merged for being small. */
const largeFileRows = 2 ** 20;

/** The files of a table's mirrored rows, all of them in the storage. */
export interface CompactedFiles {
  readonly files: readonly ReplicaFile[];
  readonly deletes: readonly DeleteFile[];
}

/** Compacts a table as far as its bounds or the options ask, and stores what is still staged. */
export async function compact(
  rows: StoredRows,
  options: Pick<SyncOptions, 'compact' | 'deletedShare'>,
): Promise<CompactedFiles> {
  const { deletedShare = usualDeletedShare } = options;
  for (const [range, file] of rows.rangeFiles) if (rows.liveCount(file) === 0) rows.rangeFiles.delete(range);
  if (options.compact) await foldEverything(rows);
  else {
    await limitDeletedRows(rows, deletedShare);
    await limitRecentRows(rows, 2 * deletedShare);
  }
  await mergeRecentFiles(rows);
  return { files: rows.files, deletes: await mergeDeleteFiles(rows) };
}

/** Rewrites all the live rows of a range into one file. That has the bounds which a new copy of the range would have. */
export async function foldRange(rows: StoredRows, range: number): Promise<void> {
  const parts = await rows.rowsOfRange(range);
  const file = parts.length > 0 ? await rows.storage.upload({ ...(await rows.rewrite(parts)), range }) : undefined;
  await rows.replaceRange(range, file);
}

/** Whether the recent rows are more than a sync can hold, however large the table is. */
export function hasTooManyRecentRows(rows: StoredRows): boolean {
  const files = [...rows.recentFiles];
  const bytes = files.reduce((sum, file) => sum + (file.bytes * rows.liveCount(file)) / file.rows, 0);
  return rows.liveCount(...files) > mostRecent.rows || bytes > mostRecent.bytes;
}

async function foldEverything(rows: StoredRows): Promise<void> {
  const current = new Set([frame, ...rows.fields.map(({ fieldId }) => fieldId)]);
  const hasDroppedColumn = ({ checksums, summaries }: DataFile): boolean =>
    Object.keys(checksums ?? summaries).some((id) => !current.has(Number(id)));
  const ranges = new Set((await recentCounts(rows)).keys());
  for (const [range, file] of rows.rangeFiles) {
    if (rows.liveCount(file) < file.rows || hasDroppedColumn(file)) ranges.add(range);
  }
  for (const range of ranges) await foldRange(rows, range);
}

/** Folds the ranges with the largest share of deleted rows. Ranges thus take turns, even if all change at one rate. */
async function limitDeletedRows(rows: StoredRows, mostShare: number): Promise<void> {
  const ranges = [...rows.rangeFiles].map(([range, file]) => {
    const deleted = file.rows - rows.liveCount(file);
    return { range, deleted, share: deleted / file.rows };
  });
  let excess = total(ranges, 'deleted') - mostShare * rows.liveCount(...rows.files);
  for (const { range, deleted } of ranges.sort((a, b) => b.share - a.share)) {
    if (excess <= 0 || deleted === 0) return;
    await foldRange(rows, range);
    excess -= deleted;
  }
}

/** Folds the ranges with the largest share of recent rows. */
async function limitRecentRows(rows: StoredRows, mostShare: number): Promise<void> {
  const limit = mostShare * rows.liveCount(...rows.files);
  const isOver = (): boolean => rows.liveCount(...rows.recentFiles) > limit || hasTooManyRecentRows(rows);
  if (!isOver()) return;
  const ranges = [...(await recentCounts(rows))].map(([range, count]) => ({
    range,
    share: count / (count + (rows.rangeFiles.get(range)?.rows ?? 0)),
  }));
  for (const { range } of ranges.sort((a, b) => b.share - a.share)) if (isOver()) await foldRange(rows, range);
}

/** Returns the live rows of these recent files, range by range. */
async function recentRowsByRange(rows: StoredRows, files: DataFile[]): Promise<Map<number, FileRows[]>> {
  const ranges = new Set<number>();
  for (const file of files) for (const range of (await rows.rangesIn(file)).keys()) ranges.add(range);
  const byRange = new Map<number, FileRows[]>();
  for (const range of [...ranges].sort((a, b) => a - b)) {
    const parts = await rows.recentRowsOfRange(range, files);
    if (parts.length > 0) byRange.set(range, parts);
  }
  return byRange;
}

async function recentCounts(rows: StoredRows): Promise<Map<number, number>> {
  const byRange = await recentRowsByRange(rows, [...rows.recentFiles]);
  return new Map([...byRange].map(([range, parts]) => [range, rowCount(parts)]));
}

/**
 * Stores the staged rows as one file. Recent files join it if their tier is full or a quarter of their rows are deleted.
 * The file is ordered by range, so that folding a range later decodes little of it.
 */
async function mergeRecentFiles(rows: StoredRows): Promise<void> {
  const { recentFiles, storage } = rows;
  for (const file of recentFiles) if (rows.liveCount(file) === 0) recentFiles.delete(file);
  const due = [...recentFiles].filter((file) => file.staged || rows.liveCount(file) < 0.75 * file.rows);
  const others = [...recentFiles].filter((file) => !due.includes(file));
  const merged = [...due, ...fullTiers(others, (file) => rows.liveCount(file), rows.liveCount(...due))];
  const [first] = merged;
  if (!first) return;

  const isReady = merged.length === 1 && rows.liveCount(first) === first.rows;
  const file = isReady ? first : await rows.rewrite([...(await recentRowsByRange(rows, merged)).values()].flat());
  for (const old of merged) recentFiles.delete(old);
  recentFiles.add(await storage.upload({ ...file, recent: true }));
}

/**
 * Stores the new deletes as one file, and returns the table's delete files. Older ones join it if their tier is full, if
 * half of what they name is in files that are gone, or if their paths are those of a storage that has since been moved.
 */
async function mergeDeleteFiles(rows: StoredRows): Promise<DeleteFile[]> {
  const keys = rows.files.map(({ key }) => key);
  const needed = deletedCounts(rows.deletes, keys);
  const neededIn = (file: DeleteFile): number => needed.get(file) ?? 0;
  const files = rows.deletes.filter((file) => neededIn(file) > 0);
  const due = files.filter((file) => file.root !== rows.storage.root || neededIn(file) < file.rows / 2);
  const newRows = keys.reduce((sum, key) => sum + (rows.newDeletes.get(key)?.length ?? 0), 0);
  const dueRows = due.reduce((sum, file) => sum + neededIn(file), newRows);
  const others = files.filter((file) => !due.includes(file));
  const merged = [...due, ...fullTiers(others, neededIn, dueRows)];
  if (merged.length === 0 && newRows === 0) return files;

  const sources = [rows.newDeletes, ...(await Promise.all(merged.map(rows.deletedRowsOf)))];
  const sets = keys.map((key) => [key, union(sources.flatMap((source) => source.get(key) ?? []))] as const);
  const added = await rows.storage.uploadDeletes(new Map(sets.filter(([, { length }]) => length > 0)));
  return [...files.filter((file) => !merged.includes(file)), added];
}

/** Returns how many rows each delete file deletes from the data files with these keys. */
function deletedCounts(deletes: readonly DeleteFile[], keys: readonly string[]): Map<DeleteFile, number> {
  return new Map(deletes.map((file) => [file, keys.reduce((sum, key) => sum + (file.deleted[key] ?? 0), 0)]));
}

/**
 * Returns the files to merge into a new one that has `newRows` rows so far, so that afterwards no tier is full. With three
 * files of 5,000 rows and three of 20,000, a new one of 5,000 takes in the first three, and then the others too. A row is
 * thus rewritten once for each tier, and the number of files grows only with the logarithm of the rows.
 */
function fullTiers<File>(files: readonly File[], rowsOf: (file: File) => number, newRows: number): File[] {
  const tierOf = (rows: number): number =>
    Math.max(0, 1 + Math.floor(Math.log2(rows / lowestTierRows) / Math.log2(tierFactor)));
  const small = files.filter((file) => rowsOf(file) < largeFileRows);
  for (const tier of new Set(small.map((file) => tierOf(rowsOf(file))))) {
    const peers = small.filter((file) => tierOf(rowsOf(file)) === tier);
    const joining = newRows > 0 && tierOf(newRows) === tier ? 1 : 0;
    if (peers.length + joining < tierFactor) continue;
    const rest = small.filter((file) => !peers.includes(file));
    const mergedRows = peers.reduce((sum, file) => sum + rowsOf(file), newRows);
    return [...peers, ...fullTiers(rest, rowsOf, mergedRows)];
  }
  return [];
}

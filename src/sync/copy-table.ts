import { rm } from 'node:fs/promises';
import { total } from '../collections/total.ts';
import type { Inventory } from '../replica/damage.ts';
import type { Lease } from '../replica/lease.ts';
import type { ReplicaColumn, ReplicaFile, TableOrigin } from '../replica/version.ts';
import type { ObjectStore } from '../storage/store.ts';
import type { ColumnLayout } from '../types/stored.ts';
import { assignFields, layoutOf } from './columns.ts';
import { type CopyColumn, copyColumn } from './copy/columns.ts';
import type { CopyPool } from './copy/pool.ts';
import type { FingerprintJob } from './copy/range.ts';
import { type SmallTables, smallTableBlocks } from './copy/small-tables.ts';
import { refuseLostRows } from './damage.ts';
import { hashOf } from './hash.ts';
import type { SyncOptions } from './options.ts';
import type { TablePlan } from './plan.ts';
import type { Progress } from './progress.ts';
import { rangeBlocksOf, rangesOf, rowsIn } from './ranges.ts';
import type { SourceSnapshot } from './source/snapshot.ts';

/** What the tables of one run share. */
export interface SyncRun {
  readonly store: ObjectStore;
  readonly pool: CopyPool;
  readonly smallTables: SmallTables;
  readonly snapshot: SourceSnapshot;
  /** A dry run has no lease and writes nothing. */
  readonly lease: Lease | undefined;
  readonly inventory: Inventory;
  readonly options: Pick<SyncOptions, 'full' | 'rangeBytes'>;
  /** This is aborted once the run as a whole has failed. */
  readonly signal: AbortSignal;
  readonly progress: Progress;
}

/** A table's rows as the snapshot sees them, stored but not yet published. */
export interface TableCopy {
  readonly columns: readonly ReplicaColumn[];
  readonly lastFieldId: number;
  readonly files: readonly ReplicaFile[];
  readonly origin: TableOrigin;
  readonly rowsCopied: number;
}

/** Some values of a table need wider layouts than their columns have. */
export class NeedsWiderType extends Error {
  constructor(readonly wider: ReadonlyMap<number, ColumnLayout>) {
    super('A value does not fit its column');
  }
}

/**
 * Repeats `work`, widening the table's column layouts each time, until they hold every value. Layouts only ever widen,
 * so the loop ends, and nearly always after the first pass.
 */
export async function retryWithWiderTypes<T>({ columns }: TablePlan, work: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof NeedsWiderType)) throw error;
      for (const [index, column] of columns.entries()) column.layout = error.wider.get(index) ?? column.layout;
    }
  }
}

/** Copies the ranges that changed, and those whose files are damaged. */
export async function copyTable(run: SyncRun, plan: TablePlan): Promise<TableCopy> {
  const copy = await retryWithWiderTypes(plan, () => copyRanges(run, plan));
  refuseLostRows(run.inventory, plan, copy);
  return copy;
}

export function copyColumnsOf(plan: TablePlan, columns: readonly ReplicaColumn[]): CopyColumn[] {
  return plan.columns.map(({ source }, index) => copyColumn(source, columns[index] as ReplicaColumn));
}

export function signatureOf(
  snapshot: SourceSnapshot,
  plan: TablePlan,
  columns: readonly ReplicaColumn[],
  rangeBlocks: number,
): string {
  // The signature includes the server's start time, because a server restored from a backup can give another row the
  // same ctid and xmin.
  return hashOf([
    [snapshot.moment.server, plan.identity, plan.relation.filenode, rangeBlocks],
    columns.map((column) => [column.number, column.typeHash, column.fieldId, layoutOf(column)]),
    plan.columns.map(({ source }) => source.computed),
  ]);
}

async function copyRanges(run: SyncRun, plan: TablePlan): Promise<TableCopy> {
  const { relation, reading, previous } = plan;
  const { columns, lastFieldId } = assignFields(plan.columns, previous?.iceberg.lastFieldId ?? 0, plan.archive);
  const { full, rangeBytes } = run.options;
  const rangeBlocks = rangeBlocksOf(reading, full ? undefined : previous?.origin.rangeBlocks, rangeBytes);
  const signature = signatureOf(run.snapshot, plan, columns, rangeBlocks);
  const ranges = rangesOf(relation, reading, rangeBlocks).map((from, index) => ({ index, from, signature, columns }));

  const unchanged = await reuseSmallTable(run, plan, ranges);
  const done = unchanged ? [unchanged] : await copyEachRange(run, plan, ranges);
  return {
    columns,
    lastFieldId,
    files: done.flatMap(({ file }) => file ?? []),
    origin: {
      relation: plan.identity,
      signature,
      rangeBlocks,
      fingerprints: done.map(({ fingerprint }) => fingerprint),
    },
    rowsCopied: total(done, 'rowsCopied'),
  };
}

interface Range {
  readonly index: number;
  readonly from: string;
  readonly signature: string;
  readonly columns: readonly ReplicaColumn[];
}

interface CopiedRange {
  readonly fingerprint: string;
  readonly file?: ReplicaFile;
  readonly rowsCopied: number;
}

/**
 * Returns the one range of a small table if it is unchanged or empty, which a batch of fingerprints finds out cheaply.
 * Otherwise the table must be read in the usual way.
 */
async function reuseSmallTable(
  run: SyncRun,
  plan: TablePlan,
  [range, ...others]: readonly Range[],
): Promise<CopiedRange | undefined> {
  const { relation, reading } = plan;
  if (!range || others.length > 0 || !relation.isHeap || reading.blocks > smallTableBlocks) return undefined;
  const stored = storedCopiesOf(run, plan, range);
  if (stored.length === 0 && reading.blocks > 0) return undefined;
  const fingerprint = await run.smallTables.fingerprint(jobOf(plan, range, stored));
  if (fingerprint === undefined) return undefined;
  const same = stored.find((copy) => copy.fingerprint === fingerprint);
  if (!same && rowsIn([fingerprint]) > 0) return undefined;
  run.progress.advance(plan, 1, 0);
  return { fingerprint, file: same?.file, rowsCopied: 0 };
}

async function copyEachRange(run: SyncRun, plan: TablePlan, ranges: readonly Range[]): Promise<CopiedRange[]> {
  let failure: unknown;
  let finished = 0;
  const results = await run.pool.admit.map(ranges, async (range) => {
    try {
      run.signal.throwIfAborted();
      if (failure) return undefined;
      const result = await copyRange(run, plan, range);
      finished++;
      run.progress.advance(plan, finished / ranges.length, result.rowsCopied);
      return result;
    } catch (error) {
      if (!failure || failure instanceof NeedsWiderType) failure = error;
      return undefined;
    }
  });
  if (failure) throw failure;
  return results.filter((result) => result !== undefined);
}

type StoredCopy = Pick<CopiedRange, 'fingerprint' | 'file'>;

/** Returns the intact copies of a range that may be reused: the published one, and one that a failed sync finished. */
function storedCopiesOf(
  { lease, inventory, options: { full } }: SyncRun,
  { folder, reading, previous }: TablePlan,
  { index, signature }: Range,
): StoredCopy[] {
  if (!reading.ranged) return [];
  const copies: StoredCopy[] = [];
  if (!full && previous?.origin.signature === signature) {
    const file = previous.files.find(({ range }) => range === index);
    copies.push({ fingerprint: previous.origin.fingerprints[index] ?? '', file });
  }
  const finished = lease?.finished(folder, index);
  if (finished?.signature === signature) copies.push(finished);
  return copies.filter(({ file }) => !file || !inventory.faultOf(file));
}

function jobOf({ reading }: TablePlan, { from }: Range, stored: readonly StoredCopy[]): FingerprintJob {
  const known = reading.ranged ? stored.map(({ fingerprint }) => fingerprint) : undefined;
  return { dependencies: reading.dependencies, from, known };
}

async function copyRange(run: SyncRun, plan: TablePlan, range: Range): Promise<CopiedRange> {
  const { store, pool, lease, inventory, options } = run;
  const { folder, previous } = plan;
  const { index, signature } = range;
  const old = options.full ? undefined : previous?.files.find((file) => file.range === index);
  const stored = storedCopiesOf(run, plan, range);
  const columns = copyColumnsOf(plan, range.columns);

  const path = lease && (await store.scratchPath());
  try {
    const { fingerprint, file, wider } = await pool.read({ ...jobOf(plan, range, stored), columns, path });
    if (wider) throw new NeedsWiderType(wider);
    const same = stored.find((copy) => copy.fingerprint === fingerprint);
    if (same) return { fingerprint, file: same.file, rowsCopied: 0 };
    const rowsCopied = rowsIn([fingerprint]);
    if (!file || !path || !lease) return { fingerprint, rowsCopied };
    // The range had no fingerprint that could be trusted, so it was copied again, and the file came out the same.
    if (file.sha256 === old?.sha256) {
      // Putting the same bytes back under the same key repairs the older versions too.
      if (inventory.faultOf(old)) await store.upload(old.key, path);
      return { fingerprint, file: { ...old, checksums: file.checksums }, rowsCopied };
    }
    const added = { ...file, key: lease.newFileKey(folder), range: index, addedIn: 0 };
    await store.upload(added.key, path);
    lease.finish({ folder, signature, fingerprint, file: added });
    return { fingerprint, file: added, rowsCopied };
  } finally {
    if (path) await rm(path, { force: true });
  }
}

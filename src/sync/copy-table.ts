import { total } from '../collections/total.ts';
import { type Inventory, reportAltered } from '../replica/damage.ts';
import type { Lease } from '../replica/lease.ts';
import { holdsArchivedRows } from '../replica/table-files.ts';
import type { DeleteFile, ReplicaColumn, ReplicaFile, TableOrigin } from '../replica/version.ts';
import { DamagedFileError, type ObjectStore } from '../storage/store.ts';
import { assignFields, NeedsWiderType } from './columns.ts';
import { continuesLastCopy, nothingStored, type StartingPoint, signatureOf, startingPoint } from './continuity.ts';
import { type CopyColumn, copyColumn } from './copy/columns.ts';
import type { CopyPool } from './copy/pool.ts';
import type { SmallTables } from './copy/small-tables.ts';
import { refuseLostRows } from './damage.ts';
import type { SyncOptions } from './options.ts';
import type { TablePlan } from './plan.ts';
import type { Progress } from './progress.ts';
import { type BlockRange, hasHash, rangeBlocksOf, rangesOf, rowsIn } from './ranges.ts';
import { applyChanges, type RowChanges } from './rows/changes.ts';
import { compact } from './rows/compaction.ts';
import { type RangeOutcome, TableScan } from './rows/scan.ts';
import { SourceRows } from './rows/source-rows.ts';
import { hasRowIds, StoredRows } from './rows/stored-rows.ts';
import { TableStorage } from './rows/table-storage.ts';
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
  readonly options: Pick<SyncOptions, 'full' | 'compact' | 'deletedShare' | 'rangeBytes'>;
  /** This is aborted once the run as a whole has failed. */
  readonly signal: AbortSignal;
  readonly progress: Progress;
  /**
   * Says how a table has changed since its last copy, or returns undefined to have it scanned. It is asked only about a
   * table whose last copy is whole, and has all of the table's columns.
   */
  readonly knownChanges?: (plan: TablePlan) => Promise<RowChanges | undefined>;
}

/** A table's rows as the snapshot sees them, stored but not yet published. */
export interface TableCopy {
  readonly columns: readonly ReplicaColumn[];
  readonly lastFieldId: number;
  readonly files: readonly ReplicaFile[];
  readonly deletes: readonly DeleteFile[];
  readonly origin: TableOrigin;
  readonly rowsCopied: number;
  /** For an archive, the keys of the last copy's data files whose live rows are all known to be at the source still. */
  readonly untouched: ReadonlySet<string>;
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

/** Copies the rows that changed and those whose files are damaged, and compacts the table. */
export async function copyTable(run: SyncRun, plan: TablePlan): Promise<TableCopy> {
  for (;;) {
    const storage = new TableStorage(run.store, run.lease, plan.folder);
    try {
      const copy = await retryWithWiderTypes(plan, () => copyRows(run, plan, storage));
      refuseLostRows(run.inventory, plan, copy);
      return copy;
    } catch (error) {
      // The next pass does without the file.
      const isNewDamage = error instanceof DamagedFileError && run.inventory.add(error);
      if (!isNewDamage) throw error;
      if (run.lease) await reportAltered(run.store, error.key);
    } finally {
      await storage.close();
    }
  }
}

export function copyColumnsOf(plan: TablePlan, columns: readonly ReplicaColumn[]): CopyColumn[] {
  return plan.columns.map(({ source }, index) => copyColumn(source, columns[index] as ReplicaColumn));
}

async function copyRows(run: SyncRun, plan: TablePlan, storage: TableStorage): Promise<TableCopy> {
  const { snapshot, options } = run;
  const { relation, reading, previous } = plan;
  const { columns, lastFieldId } = assignFields(plan.columns, previous?.iceberg.lastFieldId ?? 0, plan.archive);
  const rangeBlocks = rangeBlocksOf(
    reading,
    options.full ? undefined : previous?.origin.rangeBlocks,
    options.rangeBytes,
  );
  const layout = { columns, rangeBlocks };
  const signature = signatureOf(snapshot.moment.server, plan, layout);
  const start = options.full ? nothingStored : startingPoint(snapshot, run.inventory, plan, layout);
  const rows = new StoredRows(storage, columns, rangeBlocks, start.files, start.deletes);
  const source = new SourceRows(run, reading, copyColumnsOf(plan, columns), storage);

  // A table that has shrunk is scanned as far as it reached before, so that the rows beyond its end are deleted.
  const scan = (): Promise<RangeOutcome[]> => {
    const ranges = rangesOf(relation, reading, rangeBlocks, Math.max(start.fingerprints.length, 1));
    return scanRanges(run, plan, new TableScan(run, plan, signature, start, rows, source), ranges);
  };
  const outcomes = (await applyKnownChanges(run, plan, start, rows, source)) ?? (await scan());
  const fingerprints = outcomes.map(({ fingerprint }) => fingerprint);
  while (fingerprints.length > 1 && rowsIn(fingerprints.slice(-1)) === 0) fingerprints.pop();

  const { files, deletes } = run.lease ? await compact(rows, options) : start;
  if (run.lease && columns.length > 0 && rows.liveCount(...files) !== rowsIn(fingerprints)) {
    throw new Error("its stored rows do not add up to the source's. Sync once with --full, and report this as a bug");
  }
  const isComparable = plan.archive && continuesLastCopy(snapshot, plan, layout);
  return {
    columns,
    lastFieldId,
    files,
    deletes,
    origin: { relation: plan.identity, signature, rangeBlocks, fingerprints },
    rowsCopied: total(outcomes, 'rowsCopied'),
    untouched: new Set(isComparable ? untouchedFiles(plan, outcomes) : []),
  };
}

/** Returns undefined if the table must be scanned instead. */
async function applyKnownChanges(
  { knownChanges, progress }: SyncRun,
  plan: TablePlan,
  start: StartingPoint,
  rows: StoredRows,
  source: SourceRows,
): Promise<RangeOutcome[] | undefined> {
  const fingerprints = start.fingerprints.filter((fingerprint) => fingerprint !== undefined);
  const isWhole = start.isTrusted && fingerprints.length === start.fingerprints.length;
  const lacksRowIds = source.listsRows && !start.files.every(hasRowIds);
  if (!knownChanges || !isWhole || lacksRowIds || start.addedColumns.length > 0) return undefined;
  const changes = await knownChanges(plan);
  if (!changes) return undefined;
  const canBePatched = source.listsRows && rows.fields.length > 0;
  if (!canBePatched && changes.conditions.length + changes.gone.size > 0) return undefined;
  const read = (condition: string) => source.read(`${plan.reading.from} AND (${condition})`);
  const outcomes = await applyChanges(rows, fingerprints, changes, read);
  progress.advance(plan, 1, total(outcomes, 'rowsCopied'));
  return outcomes;
}

async function scanRanges(
  run: SyncRun,
  plan: TablePlan,
  scan: TableScan,
  ranges: readonly BlockRange[],
): Promise<RangeOutcome[]> {
  const batched = await scan.batchedFingerprint(ranges);
  let failure: unknown;
  let finished = 0;
  const outcomes = await run.pool.admit.map(ranges, async (range) => {
    try {
      run.signal.throwIfAborted();
      if (failure) return undefined;
      const outcome = await scan.syncRange(range, batched);
      finished++;
      run.progress.advance(plan, finished / ranges.length, outcome.rowsCopied);
      return outcome;
    } catch (error) {
      if (!failure || failure instanceof NeedsWiderType) failure = error;
      return undefined;
    }
  });
  if (failure) throw failure;
  return outcomes.filter((outcome) => outcome !== undefined);
}

/** Returns the keys of the last copy's files whose ranges have the same fingerprints. A recent file may be of any range. */
function untouchedFiles({ previous }: TablePlan, outcomes: readonly RangeOutcome[]): string[] {
  const isSame = (previous?.origin.fingerprints ?? []).map(
    (fingerprint, range) =>
      rowsIn([fingerprint]) === 0 || (hasHash(fingerprint) && fingerprint === outcomes[range]?.fingerprint),
  );
  const mirrored = previous?.files.filter((file) => !holdsArchivedRows(file)) ?? [];
  return mirrored.flatMap(({ key, range }) =>
    (range === undefined ? isSame.every(Boolean) : isSame[range]) ? key : [],
  );
}

import { rm } from 'node:fs/promises';
import { total } from '../collections/total.ts';
import type { Inventory } from '../replica/damage.ts';
import type { Lease } from '../replica/lease.ts';
import type { ReplicaColumn, ReplicaFile, TableOrigin } from '../replica/version.ts';
import type { ObjectStore } from '../storage/store.ts';
import type { ColumnLayout } from '../types/stored.ts';
import { assignFields, hashOf, layoutOf } from './columns.ts';
import { type CopyColumn, copyColumn } from './copy/columns.ts';
import type { CopyPool } from './copy/pool.ts';
import { refuseLostRows } from './damage.ts';
import type { SyncOptions } from './options.ts';
import type { TablePlan } from './plan.ts';
import type { Progress } from './progress.ts';
import { rangeBlocksOf, rangesOf, rowsIn } from './ranges.ts';
import type { SourceSnapshot } from './source/snapshot.ts';

/** What the tables of one run share. */
export interface SyncRun {
  readonly store: ObjectStore;
  readonly pool: CopyPool;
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
  const ranges = rangesOf(relation, reading, rangeBlocks);
  const copied = copyColumnsOf(plan, columns);

  let failure: unknown;
  let finished = 0;
  const results = await run.pool.admit.map(ranges, async (from, index) => {
    try {
      run.signal.throwIfAborted();
      if (failure) return undefined;
      const result = await copyRange(run, plan, { index, from, signature, columns: copied });
      run.progress.advance(plan, ++finished / ranges.length, result.rowsCopied);
      return result;
    } catch (error) {
      if (!failure || failure instanceof NeedsWiderType) failure = error;
      return undefined;
    }
  });
  if (failure) throw failure;
  const done = results.filter((result) => result !== undefined);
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
  readonly columns: readonly CopyColumn[];
}

async function copyRange(
  { store, pool, lease, inventory, options: { full } }: SyncRun,
  { folder, reading, previous }: TablePlan,
  { index, from, signature, columns }: Range,
): Promise<{ fingerprint: string; file?: ReplicaFile; rowsCopied: number }> {
  const old = full ? undefined : previous?.files.find(({ range }) => range === index);
  const copies = [
    previous && !full
      ? { signature: previous.origin.signature, fingerprint: previous.origin.fingerprints[index] ?? '', file: old }
      : undefined,
    lease?.finished(folder, index),
  ].flatMap((range) => (reading.ranged && range?.signature === signature ? range : []));
  const stored = copies.filter(({ file }) => !file || !inventory.faultOf(file));

  const path = lease && (await store.scratchPath());
  try {
    const { fingerprint, file, wider } = await pool.read({
      dependencies: reading.dependencies,
      from,
      known: reading.ranged ? stored.map(({ fingerprint }) => fingerprint) : undefined,
      columns,
      path,
    });
    if (wider) throw new NeedsWiderType(wider);
    const same = stored.find((range) => range.fingerprint === fingerprint);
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

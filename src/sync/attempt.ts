import type pg from 'pg';
import { total } from '../parquet/file.ts';
import type { Lease } from '../replica/lease.ts';
import { folderOf, labelOf } from '../replica/names.ts';
import { isForeign } from '../replica/retention.ts';
import type { ReplicaTable, ReplicaVersion, TableFailure } from '../replica/version.ts';
import { type ObjectStore, StorageError } from '../storage/store.ts';
import type { CopyPool } from './copy/pool.ts';
import { readDefinitions } from './definitions/read.ts';
import { tablesToDrop } from './drops.ts';
import { type SyncedTable, syncFamily, TableError } from './family.ts';
import type { Run } from './mirror.ts';
import type { Progress, SyncObserver, SyncOptions } from './options.ts';
import { familiesOf, planTable, type TablePlan, type Target, targetsOf } from './plan.ts';
import type { Changes } from './publish.ts';
import { hasRows } from './ranges.ts';
import { selectRelations } from './selection.ts';
import { ConnectError, errorOf, faultOf, Interrupted } from './source/faults.ts';
import { listRelations, prepareReadings } from './source/relations.ts';
import { briefly, takeSnapshot } from './source/snapshot.ts';

export interface Attempt {
  readonly client: pg.Client;
  readonly store: ObjectStore;
  readonly pool: CopyPool;
  readonly lease: Lease | undefined;
  readonly base: ReplicaVersion;
  readonly options: SyncOptions;
  readonly observer: SyncObserver;
  /** On the last attempt, a table that is interrupted fails alone instead of calling for another. */
  readonly isLast: boolean;
}

/** Copies the selected tables from one snapshot, and says what to publish. Undefined if none is selected. */
export async function copySnapshot(attempt: Attempt): Promise<(Changes & { synced: SyncedTable[] }) | undefined> {
  const { client, store, pool, lease, base, options, observer } = attempt;
  const { schemaPrefix } = options;
  const snapshot = await takeSnapshot(client);
  const relations = await listRelations(client);
  const { selected, isArchive } = selectRelations(relations, options, observer.warn);
  if (selected.length === 0) return undefined;
  const targets = targetsOf(selected, schemaPrefix, base);
  const folders = new Set(targets.map(({ folder }) => folder));
  await lease?.inherit(folders);

  const failures: TableFailure[] = [];
  const abort = new AbortController();
  const fail = (family: readonly Target[], error: unknown): void => {
    const cause = error instanceof TableError ? error.cause : error;
    const spoilsRun =
      cause instanceof Interrupted
        ? cause.reach === 'run' || !attempt.isLast
        : cause instanceof StorageError || cause instanceof ConnectError;
    if (spoilsRun || !(error instanceof TableError)) abort.abort(cause);
    else failures.push(...failuresOf(family, error));
  };

  const readingOf = await prepareReadings(client, selected);
  const plan = async (target: Target): Promise<TablePlan> => {
    try {
      if (!target.previous && (await isForeign(store, target.folder))) {
        throw new Error(
          `${store.location}/${target.folder} holds files that tarndb did not write. Choose another --storage-path`,
        );
      }
      return planTable(
        target,
        await readingOf(target.relation),
        snapshot.databaseOid,
        isArchive(target.relation),
        options,
      );
    } catch (error) {
      throw new TableError(target.folder, errorOf(faultOf(error)));
    }
  };
  const families: TablePlan[][] = [];
  for (const family of familiesOf(targets)) {
    try {
      const plans = [];
      for (const target of family) plans.push(await plan(target));
      families.push(plans);
    } catch (error) {
      fail(family, error);
      abort.signal.throwIfAborted();
    }
  }

  const plans = families.flat();
  for (const warning of plans.flatMap(({ warnings }) => warnings)) observer.warn(warning);
  const run: Run = { store, pool, snapshot, lease, options, signal: abort.signal, advance: tracker(plans, observer) };
  const existing = new Map(targetsOf(relations, schemaPrefix, base).map((target) => [target.folder, target]));
  const synced: SyncedTable[] = [];
  const absorbed = new Set<string>();
  const copies = families.map(async (family) => {
    const departed = departedFrom(family, base.tables, existing);
    try {
      synced.push(...(await syncFamily(run, family, departed)));
      for (const table of departed) absorbed.add(folderOf(table));
    } catch (error) {
      fail(family, error);
    }
  });
  const names = plans.map(({ relation }) => relation);
  const definitions = briefly(client, () => readDefinitions(client, names, observer.warn));
  await Promise.all([...copies, definitions.catch((error) => abort.abort(error))]);
  abort.signal.throwIfAborted();

  const drafts = synced.map(({ draft }) => draft).sort((a, b) => (labelOf(a) < labelOf(b) ? -1 : 1));
  const coverage = { existing, selected: folders, synced: new Set(drafts.map(folderOf)), absorbed };
  const dropped = tablesToDrop(base.tables, coverage, options, observer.warn);
  const keepFailures = options.preserveUnsynced ?? false;
  return {
    base,
    schemaPrefix,
    moment: snapshot.moment,
    existing: new Set(existing.keys()),
    definitions: await definitions,
    drafts,
    failures,
    dropped,
    keepFailures,
    synced,
  };
}

/** The stored tables that were part of an archive in this family and no longer are. */
function departedFrom(
  family: readonly TablePlan[],
  stored: readonly ReplicaTable[],
  existing: ReadonlyMap<string, Target>,
): ReplicaTable[] {
  const archives = new Set(family.filter(({ archive }) => archive).map(({ folder }) => folder));
  if (archives.size === 0) return [];
  const isUnder = (table: { ancestors: readonly string[] } | undefined): boolean =>
    table?.ancestors.some((ancestor) => archives.has(ancestor)) ?? false;
  return stored.filter((table) => isUnder(table) && !isUnder(existing.get(folderOf(table))));
}

function failuresOf(family: readonly Target[], error: TableError): TableFailure[] {
  const culprit = family.find(({ folder }) => folder === error.folder) as Target;
  const at = new Date().toISOString();
  return family.map(({ schemaPrefix, schema, name, folder }) => {
    const reason =
      folder === error.folder ? error.message : `it is published together with ${labelOf(culprit)}, which failed`;
    return { schemaPrefix, schema, name, at, message: `Cannot sync ${labelOf({ schema, name })}: ${reason}.` };
  });
}

function tracker(plans: readonly TablePlan[], observer: SyncObserver): Run['advance'] {
  const sizeOf = ({ reading }: TablePlan): number => reading.heapBytes + reading.toastBytes;
  const copied = plans.filter(({ relation }) => hasRows(relation));
  const bytes = total(
    copied.map((plan) => ({ size: sizeOf(plan) })),
    'size',
  );
  const progress: Progress = { tables: copied.length, tablesDone: 0, bytes, bytesDone: 0, rowsCopied: 0 };
  const shares = new Map<TablePlan, number>();
  observer.progress?.(progress);
  return (plan, share, rowsCopied) => {
    const before = shares.get(plan) ?? 0;
    shares.set(plan, share);
    progress.tablesDone += Math.floor(share) - Math.floor(before);
    progress.bytesDone += (share - before) * sizeOf(plan);
    progress.rowsCopied += rowsCopied;
    observer.progress?.(progress);
  };
}

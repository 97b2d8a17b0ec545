import type pg from 'pg';
import type { Definitions } from '../replica/definitions.ts';
import type { Lease } from '../replica/lease.ts';
import { byFolder, folderOf, labelOf } from '../replica/names.ts';
import { isForeign } from '../replica/retention.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import type { ObjectStore } from '../storage/store.ts';
import type { CopyPool } from './copy/pool.ts';
import { readDefinitions } from './definitions/read.ts';
import { departedFrom, tablesToDrop } from './drops.ts';
import { blaming, Failures } from './failures.ts';
import { type SyncedTable, syncFamily } from './family.ts';
import type { Run } from './mirror.ts';
import type { SyncObserver, SyncOptions } from './options.ts';
import { familiesOf, planTable, type TablePlan, type Target, targetsOf } from './plan.ts';
import { Progress } from './progress.ts';
import type { Changes } from './publish.ts';
import { selectRelations } from './selection.ts';
import { faultOf, Interrupted } from './source/faults.ts';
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

  const failures = new Failures(!attempt.isLast);
  const readingOf = await prepareReadings(client, selected);
  const families = await planFamilies(targets, failures, async (target) => {
    if (!target.previous && (await isForeign(store, target.folder))) {
      const folder = `${store.location}/${target.folder}`;
      throw new Error(`${folder} holds files that tarndb did not write. Choose another --storage-path`);
    }
    const { relation } = target;
    return planTable(target, await readingOf(relation), snapshot.databaseOid, isArchive(relation), options);
  });
  const plans = families.flat();
  for (const warning of plans.flatMap(({ warnings }) => warnings)) observer.warn(warning);

  const run: Run = { store, pool, snapshot, lease, options, signal: failures.signal, progress: new Progress(plans) };
  observer.started?.(run.progress);
  const existing = byFolder(targetsOf(relations, schemaPrefix, base));
  const definitions = definitionsOf(client, plans, observer);
  const copies = families.map(async (family) => {
    const departed = departedFrom(family, base.tables, existing);
    const synced = await failures.guard(family, syncFamily(run, family, departed));
    return synced ? [{ synced, departed }] : [];
  });
  await definitions.catch((error) => failures.stop(error));
  const done = (await Promise.all(copies)).flat();
  failures.signal.throwIfAborted();

  const synced = done.flatMap((family) => family.synced).sort((a, b) => (labelOf(a.draft) < labelOf(b.draft) ? -1 : 1));
  const drafts = synced.map(({ draft }) => draft);
  const absorbed = new Set(done.flatMap(({ departed }) => departed.map(folderOf)));
  const coverage = { existing, selected: folders, synced: new Set(drafts.map(folderOf)), absorbed };
  return {
    base,
    schemaPrefix,
    moment: snapshot.moment,
    existing,
    definitions: await definitions,
    drafts,
    failures: failures.tables,
    dropped: tablesToDrop(base.tables, coverage, options, observer.warn),
    keepFailures: options.preserveUnsynced ?? false,
    synced,
  };
}

/** One table at a time, for they share a connection. */
async function planFamilies(
  targets: readonly Target[],
  failures: Failures,
  plan: (target: Target) => Promise<TablePlan>,
): Promise<TablePlan[][]> {
  const planFamily = async (family: readonly Target[]): Promise<TablePlan[]> => {
    const plans: TablePlan[] = [];
    for (const target of family) plans.push(await blaming(target, plan(target)));
    return plans;
  };
  const families: TablePlan[][] = [];
  for (const family of familiesOf(targets)) {
    const plans = await failures.guard(family, planFamily(family));
    failures.signal.throwIfAborted();
    if (plans) families.push(plans);
  }
  return families;
}

/** Postgres prints definitions from its current catalog, so DDL that runs meanwhile can make this fail. */
function definitionsOf(client: pg.Client, plans: readonly TablePlan[], { warn }: SyncObserver): Promise<Definitions> {
  const tables = plans.map(({ relation }) => relation);
  return briefly(client, () => readDefinitions(client, tables, warn)).catch((error) => {
    const { kind, message } = faultOf(error);
    throw new Interrupted(kind === 'run' ? message : `Cannot read the source's definitions: ${message}.`, 'run');
  });
}

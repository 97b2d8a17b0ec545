import type { Inventory } from '../replica/damage.ts';
import type { Lease } from '../replica/lease.ts';
import { isForeign } from '../replica/listing.ts';
import { byFolder, folderOf, labelOf } from '../replica/names.ts';
import { storedFiles } from '../replica/table-files.ts';
import type { ReplicaVersion, TableFailure } from '../replica/version.ts';
import type { ObjectStore, StoredObject } from '../storage/store.ts';
import { SmallTables } from './copy/small-tables.ts';
import type { SyncRun } from './copy-table.ts';
import { lostTables, takeInventory } from './damage.ts';
import { departedFrom, isObsolete, tablesToDrop } from './drops.ts';
import { attributeErrorsTo, Failures } from './failures.ts';
import { type SyncedTable, syncFamily } from './family.ts';
import type { Changes, TableDraft } from './next-version.ts';
import type { SyncOptions } from './options.ts';
import { familiesOf, type TablePlan, type Target } from './plan.ts';
import { Progress, type SyncObserver } from './progress.ts';
import { selectionHash } from './selection.ts';
import { alteredWhileRead, assertNoNewPolicy } from './source/ddl.ts';
import { readSnapshotDefinitions, type SnapshotDefinitions } from './source-definitions.ts';
import type { Survey } from './survey.ts';

export interface Attempt {
  readonly survey: Survey;
  readonly store: ObjectStore;
  readonly lease: Lease | undefined;
  readonly base: ReplicaVersion;
  readonly options: SyncOptions;
  readonly observer: SyncObserver;
  readonly isLast: boolean;
  readonly shortcuts?: Shortcuts;
}

/** What a sync that follows a replication slot knows without asking the source. Tables are named by their folders. */
export interface Shortcuts extends Pick<SyncRun, 'knownChanges'> {
  /** The tables that this attempt leaves out. Like failed ones, they keep their stored rows and definitions. */
  readonly postponed: ReadonlySet<string>;
  /** The errors of the postponed tables that failed earlier. */
  readonly failures: readonly TableFailure[];
  /** The tables that need no reading unless they are damaged. If one member of a family is here, all are. */
  readonly settled: ReadonlyMap<string, { readonly plan: TablePlan; readonly draft: TableDraft }>;
  /** Returns the definitions of these tables. It calls `read` if it does not have them. */
  definitions(plans: readonly TablePlan[], read: () => Promise<SnapshotDefinitions>): Promise<SnapshotDefinitions>;
}

export interface CopiedSnapshot extends Changes {
  readonly synced: readonly SyncedTable[];
  /** The damaged tables that are gone from the source, and so cannot be copied again. */
  readonly lost: readonly TableFailure[];
  /** The objects that the tables' schemas held when the copying began. */
  readonly listing: readonly StoredObject[];
}

/**
 * Copies the selected tables from one snapshot and returns the changes to publish, or undefined if no table is
 * selected.
 */
export async function copySnapshot(attempt: Attempt): Promise<CopiedSnapshot | undefined> {
  const { survey, store, lease, base, options, observer, shortcuts } = attempt;
  const { snapshot, pool, selected } = survey;
  if (selected.length === 0) return undefined;
  const folders = new Set(selected.map(({ folder }) => folder));
  const due = selected.filter(({ folder }) => !shortcuts?.postponed.has(folder));
  if (!shortcuts || !options.skipsInventory) await lease?.inherit(new Set(due.map(({ folder }) => folder)));
  const inventory = await takeInventory(store, base, selected, options, observer.warn);

  const failures = new Failures(!attempt.isLast);
  failures.tables.push(...(shortcuts?.failures ?? []));
  const settled = intactAmong(shortcuts?.settled ?? new Map(), due, inventory);
  const families = await planFamilies(due, failures, async (target) => {
    const known = settled.get(target.folder);
    if (known) return known.plan;
    if (!target.previous && (await isForeign(store, target.folder))) {
      const folder = `${store.location}/${target.folder}`;
      throw new Error(`${folder} holds files that tarndb did not write. Choose another --storage-path`);
    }
    return survey.plan(target);
  });
  const plans = families.flat();
  for (const warning of plans.flatMap(({ warnings }) => warnings)) observer.warn(warning);

  const run: SyncRun = {
    store,
    pool,
    smallTables: new SmallTables(snapshot.holder),
    snapshot,
    lease,
    inventory,
    options,
    signal: failures.signal,
    progress: new Progress(plans.filter(({ folder }) => !settled.has(folder))),
    knownChanges: shortcuts?.knownChanges,
  };
  observer.started?.(run.progress);
  const existing = byFolder(survey.existing);
  const read = (): Promise<SnapshotDefinitions> =>
    readSnapshotDefinitions(survey, plans, attempt.isLast, observer.warn);
  const definitionsRead = shortcuts?.definitions(plans, read) ?? read();
  const copyFamily = async (family: readonly TablePlan[]) => {
    const departed = departedFrom(family, base.tables, existing);
    const drafts = family.flatMap(({ folder }) => settled.get(folder)?.draft ?? []);
    const synced =
      drafts.length > 0 ? drafts.map((draft) => ({ draft, rowsCopied: 0 })) : await syncFamily(run, family, departed);
    const { altered } = await definitionsRead;
    const alteredTable = family.find(({ reading }) => reading.dependencies.addresses.some((at) => altered.has(at)));
    if (alteredTable) await attributeErrorsTo(alteredTable, Promise.reject(alteredWhileRead()));
    return { family, synced, departed };
  };
  const copies = families.map((family) => failures.guard(family, copyFamily(family)));
  await definitionsRead.catch((error) => failures.stop(error));
  const done = failures.failFormerChildren((await Promise.all(copies)).filter((copy) => copy !== undefined));
  failures.signal.throwIfAborted();
  await snapshot.holder.assertAlive();
  const withPolicies = plans.flatMap(({ reading: { through } }) => (through.rowSecurity ? through.oid : []));
  await assertNoNewPolicy(snapshot.holder, withPolicies);

  const synced = done.flatMap((family) => family.synced).sort((a, b) => (labelOf(a.draft) < labelOf(b.draft) ? -1 : 1));
  const selection = selectionHash(options);
  const drafts = synced.map(({ draft }) => ({ ...draft, selection }));
  const absorbed = new Set(done.flatMap(({ departed }) => departed.map(folderOf)));
  const coverage = { existing, selected: folders, synced: new Set(drafts.map(folderOf)), absorbed };
  const dropped = tablesToDrop(base.tables, coverage, options, observer.warn);
  const staying = base.tables.filter(
    (table) => table.schemaPrefix === options.schemaPrefix && !dropped.includes(table),
  );
  return {
    base,
    schemaPrefix: options.schemaPrefix,
    selection,
    moment: snapshot.moment,
    definitions: (await definitionsRead).definitions,
    drafts,
    failures: failures.tables,
    dropped,
    keepFailures: options.preserveUnsynced ?? false,
    isObsolete: (table) => isObsolete(table, coverage, options),
    synced,
    listing: inventory.objects,
    lost: lostTables(inventory, staying, existing),
  };
}

/** Leaves out the families that have a damaged file. */
function intactAmong(
  settled: Shortcuts['settled'],
  targets: readonly Target[],
  inventory: Inventory,
): Shortcuts['settled'] {
  const isDamaged = ({ previous }: Target): boolean =>
    previous !== undefined && inventory.describe(storedFiles(previous)).length > 0;
  if (settled.size === 0 || !targets.some(isDamaged)) return settled;
  const damaged = familiesOf(targets).filter((family) => family.some(isDamaged));
  const folders = new Set(damaged.flat().map(({ folder }) => folder));
  return new Map([...settled].filter(([folder]) => !folders.has(folder)));
}

/** Plans the tables one at a time, because they share a connection. A family in which one table fails is left out. */
async function planFamilies(
  targets: readonly Target[],
  failures: Failures,
  plan: (target: Target) => Promise<TablePlan>,
): Promise<TablePlan[][]> {
  const planFamily = async (family: readonly Target[]): Promise<TablePlan[]> => {
    const plans: TablePlan[] = [];
    for (const target of family) plans.push(await attributeErrorsTo(target, plan(target)));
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

/**
 * Decides what a round does with each family of tables. A followed table is always brought to the round's snapshot,
 * even if that takes a scan, so that every version shows one state of all of them. Only a family that is new, has
 * failed or gives no hints may fall behind, and only if reading it would hold up the others.
 */

import { icebergRoot } from '../../replica/export.ts';
import { byFolder, folderOf } from '../../replica/names.ts';
import type { ObjectStore } from '../../storage/store.ts';
import type { Target } from '../plan.ts';
import { usualRangeBytes } from '../ranges.ts';
import { hasRows } from '../source/relation.ts';
import { type SizeRow, sizeQuery } from '../source/sizes.ts';
import type { BackgroundCopies } from './background.ts';
import type { FollowOptions } from './options.ts';
import type { Round } from './round.ts';

export type Family = readonly Target[];

export interface Triage {
  /** Their stored rows are those of the snapshot. */
  readonly unchanged: Family[];
  /** They are read in this round. */
  readonly due: Family[];
  /** They are read in the background. Meanwhile they are published as they are stored, with their own age. */
  readonly behind: Family[];
  /** These are read in the background too, but cannot be published as they are: they are new, altered or failed. */
  readonly postponed: Family[];
  /** Whether so much of what is due has to be scanned that it pays to start threads. */
  readonly scansMuch: boolean;
}

export interface TriageContext {
  readonly store: ObjectStore;
  readonly options: FollowOptions;
  readonly background: BackgroundCopies;
  /** The first round takes no table for unchanged, since the options or the storage's place may have changed. */
  readonly isFirst: boolean;
  /** The last known size of each table that had to be scanned, by OID. */
  readonly sizes: Map<number, number>;
}

/** Copying a table costs about this many times as much as comparing its fingerprints. */
const copyCost = 8;
/** Scanning a table with more rows than this is worth starting threads for. */
const largeTableRows = 100_000;

export async function triage(round: Round, context: TriageContext): Promise<Triage> {
  const { options, background, isFirst } = context;
  const result: Omit<Triage, 'scansMuch'> = { unchanged: [], due: [], behind: [], postponed: [] };
  const formerParents = parentsOfDeparted(round, options.schemaPrefix);
  const hasSyncedBefore = round.base.tables.some(({ schemaPrefix }) => schemaPrefix === options.schemaPrefix);
  const mayDefer = options.interval !== undefined && hasSyncedBefore && !options.full && !options.compact;
  const deferrable: Family[] = [];
  for (const family of round.families) {
    // A table that has left a family must be published together with that family.
    const hasLostMember = family.some(({ folder }) => formerParents.has(folder));
    const isUnchanged = family.every(({ folder }) => round.keys.get(folder)?.length === 0);
    const hasFailed = background.hasFailed(family);
    if (hasFailed && background.isResting(family)) result.postponed.push(family);
    else if (hasLostMember) result.due.push(family);
    else if (isUnchanged && !isFirst && !hasFailed) result.unchanged.push(family);
    else if (mayDefer && (hasFailed || mayFallBehind(family, round))) deferrable.push(family);
    else result.due.push(family);
  }

  const isLargeScan = ({ folder, previous }: Target): boolean =>
    !round.keys.has(folder) && (!previous || previous.rows > largeTableRows);
  const scansLargeTable = result.due.some((family) => family.some(isLargeScan));

  // A round may scan half a range for each second of the interval, which takes about a tenth of that time.
  const { rangeBytes = usualRangeBytes, interval = 0 } = options;
  const budget = (rangeBytes / 2) * Math.max(interval / 1000, 1);
  let spent = 0;
  for (const { family, cost } of await costsOf(deferrable, round, context)) {
    if (spent + cost <= budget && !background.isCopying(family)) {
      spent += cost;
      result.due.push(family);
    } else if (canStay(family, round, context)) result.behind.push(family);
    else result.postponed.push(family);
  }
  return { ...result, scansMuch: scansLargeTable || spent > rangeBytes };
}

/** Returns the folders of the tables that have lost a partition or a child since they were stored. */
function parentsOfDeparted({ base, existing }: Round, schemaPrefix: string): Set<string> {
  const atSource = byFolder(existing);
  const stored = base.tables.filter((table) => table.schemaPrefix === schemaPrefix && table.ancestors.length > 0);
  return new Set(
    stored.flatMap((table) => {
      const ancestors = atSource.get(folderOf(table))?.ancestors ?? [];
      return table.ancestors.filter((ancestor) => !ancestors.includes(ancestor));
    }),
  );
}

/** Whether a family is new or has a scanned member, and so need not be at the snapshot of every round. */
function mayFallBehind(family: Family, round: Round): boolean {
  const isScanned = (target: Target): boolean => round.followingOf(target)?.scanReason !== undefined;
  // What a background copy has brought is published in this round, or else it might never be.
  if (family.some(({ folder }) => round.unpublished.has(folder)))
    return family.some(isScanned) && family.every((target) => round.hasSameShape(target));
  const wasScanned = ({ previous }: Target): boolean => previous?.following?.scanReason !== undefined;
  return family.every(({ previous }) => !previous) || family.some(isScanned) || family.some(wasScanned);
}

/** Whether a family's stored state fits the current definitions, and its delete files fit the storage's place. */
function canStay(family: Family, round: Round, { store, background }: TriageContext): boolean {
  const deletes = family.flatMap(({ previous }) => previous?.deletes ?? []);
  const isInPlace = deletes.every(({ root }) => root === icebergRoot(store));
  return isInPlace && !background.hasFailed(family) && family.every((target) => round.hasSameShape(target));
}

/** Estimates the bytes that reading each family takes, and returns the cheapest first. It waits for no lock. */
async function costsOf(
  families: readonly Family[],
  { snapshot, catalog, keys }: Round,
  { sizes, background }: TriageContext,
): Promise<{ family: Family; cost: number }[]> {
  const scannedIn = (family: Family): Family =>
    family.filter(({ folder, relation }) => hasRows(relation) && (!keys.has(folder) || background.hasFailed(family)));
  // A lock may be why a family has failed. It is then not tried in a round until its size can be read again.
  for (const { relation } of families.filter((family) => background.hasFailed(family)).flat())
    sizes.delete(relation.oid);
  const relations = families.flatMap(scannedIn).map(({ relation }) => relation);
  const results = relations.length > 0 ? await snapshot.holder.tryBatch<SizeRow>([sizeQuery(relations)]) : undefined;
  for (const { oid, heapBytes, toastBytes } of results?.flat() ?? []) sizes.set(oid, heapBytes + toastBytes);

  const costOf = ({ relation, previous }: Target): number => {
    const reading = catalog.tables.get(relation.oid)?.plan.reading;
    const bytes = relation.isHeap ? sizes.get(relation.oid) : undefined;
    if (!reading) return 0;
    return (bytes ?? Number.POSITIVE_INFINITY) * (reading.ranged && previous ? 1 : copyCost);
  };
  return families
    .map((family) => ({ family, cost: scannedIn(family).reduce((sum, target) => sum + costOf(target), 0) }))
    .sort((a, b) => (a.cost < b.cost ? -1 : Number(a.cost > b.cost)));
}

import { isDeepStrictEqual } from 'node:util';
import type { Lease } from '../../replica/lease.ts';
import { byFolder, folderOf } from '../../replica/names.ts';
import type { ReplicaTable, SourceMoment, TableFailure } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import { type CopiedSnapshot, copySnapshot, type Shortcuts } from '../attempt.ts';
import { CopyPool, defaultConnections } from '../copy/pool.ts';
import type { Throttle } from '../copy/throttle.ts';
import type { TableDraft } from '../next-version.ts';
import type { TablePlan, Target } from '../plan.ts';
import type { SyncObserver } from '../progress.ts';
import { sizeReader } from '../source/sizes.ts';
import type { KeyedChanges } from './keyed-changes.ts';
import type { FollowOptions } from './options.ts';
import type { Round } from './round.ts';
import type { Triage } from './triage.ts';

export interface RoundAttempt extends Pick<Shortcuts, 'definitions'> {
  readonly store: ObjectStore;
  readonly lease: Lease;
  readonly options: FollowOptions;
  readonly observer: SyncObserver;
  readonly isLast: boolean;
  readonly keyedChanges: KeyedChanges;
  /** The rounds and the copies in the background share one. */
  readonly throttle: Throttle | undefined;
  /** The errors of the postponed tables that failed earlier. */
  readonly failures: readonly TableFailure[];
}

/** Reads the families that are due, and returns the changes to publish. Each table records how it is followed. */
export async function copyRound(
  round: Round,
  { unchanged, due, behind, postponed, scansMuch }: Triage,
  attempt: RoundAttempt,
): Promise<CopiedSnapshot | undefined> {
  const { snapshot, catalog, base, existing, selected } = round;
  const { options, observer, keyedChanges } = attempt;
  const settle = (target: Target, moment?: SourceMoment) => {
    const { iceberg, ...table } = target.previous as ReplicaTable;
    const draft: TableDraft = { ...table, moment: moment ?? table.moment, lastFieldId: iceberg.lastFieldId };
    const plan = { ...(catalog.tables.get(target.relation.oid)?.plan as TablePlan), ...target };
    return [target.folder, { plan, draft }] as const;
  };
  const shortcuts: Shortcuts = {
    postponed: new Set(postponed.flat().map(({ folder }) => folder)),
    failures: attempt.failures,
    settled: new Map([
      ...unchanged.flat().map((target) => settle(target, snapshot.moment)),
      ...behind.flat().map((target) => settle(target)),
    ]),
    definitions: attempt.definitions,
    knownChanges: (plan) => keyedChanges.of(plan, round),
  };
  const connections = scansMuch ? (options.connections ?? defaultConnections) : 1;
  const pool = new CopyPool(options.url, snapshot, connections, observer.warn, attempt.throttle);
  const relations = due.flat().map(({ relation }) => relation);
  const plan = catalog.planner(snapshot, sizeReader(snapshot.holder, relations));
  const survey = { snapshot, pool, existing, selected, excludedColumns: catalog.excludedColumns, plan };
  const changes = await copySnapshot({ ...attempt, survey, base, shortcuts }).finally(() => pool.close());

  const targets = byFolder(selected);
  const withFollowing = (draft: TableDraft): TableDraft => {
    if (draft.moment !== snapshot.moment) return draft;
    const following = round.followingOf(targets.get(folderOf(draft)) as Target);
    // A table that keeps the very same objects costs nothing to store again.
    return isDeepStrictEqual(following, draft.following) ? draft : { ...draft, following };
  };
  return changes && { ...changes, drafts: changes.drafts.map(withFollowing) };
}

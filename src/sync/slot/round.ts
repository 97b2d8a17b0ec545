import type { Following, ReplicaTable, ReplicaVersion } from '../../replica/version.ts';
import { familiesOf, type Target } from '../plan.ts';
import { hasRows } from '../source/relation.ts';
import type { FollowedCatalog } from './catalog.ts';
import type { HintedKey, Hints } from './hints.ts';
import { lsnText, parseLsn } from './lsn.ts';
import type { PlacedSnapshot } from './slot.ts';

/** Reading a row by its key takes about as long as scanning this many. Up to `fewKeys` are read by key all the same. */
const rowsPerKey = 20;
const fewKeys = 20_000;

/** One snapshot of the source, and what is known to have changed between the replica and it. */
export class Round {
  readonly existing: readonly Target[];
  readonly selected: readonly Target[];
  readonly families: readonly (readonly Target[])[];
  /** The keys that changed, by folder. A table that is not here has to be scanned. */
  readonly keys = new Map<string, readonly HintedKey[]>();

  /** `unpublished` are the results of background copies. They take the place of the tables that `base` has. */
  constructor(
    readonly snapshot: PlacedSnapshot,
    readonly catalog: FollowedCatalog,
    readonly base: ReplicaVersion,
    readonly unpublished: ReadonlyMap<string, ReplicaTable>,
    hints: Hints,
  ) {
    const { existing, selected } = catalog.targets(base);
    this.existing = existing;
    this.selected = selected.map((target) => ({
      ...target,
      previous: unpublished.get(target.folder) ?? target.previous,
    }));
    this.families = familiesOf(this.selected);
    for (const target of this.selected) {
      const keys = this.changedKeys(target, hints);
      if (keys) this.keys.set(target.folder, keys);
    }
  }

  /** Says how a table can be followed from this snapshot on. It returns undefined if the table cannot be read. */
  followingOf({ relation }: Target): Following | undefined {
    const table = this.catalog.tables.get(relation.oid);
    if (!table) return undefined;
    const { shape, obstacle, membership } = table;
    if (!hasRows(relation)) return { shape };
    const admitted = this.snapshot.admitted.get(relation.oid);
    if (admitted && admitted.membership === membership.id && this.snapshot.moment.slot)
      return { shape, admission: { membership: admitted.membership, since: lsnText(admitted.since) } };
    const otherwise = membership.id
      ? 'a transaction that wrote to it before it was followed is still open'
      : 'it is not in the publication';
    return { shape, scanReason: obstacle ?? membership.obstacle ?? otherwise };
  }

  /** Whether no DDL has touched a table since its stored rows were read. */
  hasSameShape(target: Target): boolean {
    const shape = target.previous?.following?.shape;
    return shape !== undefined && shape === this.catalog.tables.get(target.relation.oid)?.shape;
  }

  private changedKeys(target: Target, hints: Hints): HintedKey[] | undefined {
    const { previous, relation } = target;
    const { moment } = this.snapshot;
    // After a restart the source may be a restored copy, whose log has other changes at the same positions.
    if (!previous || !this.hasSameShape(target) || previous.moment.server !== moment.server) return undefined;
    if (!hasRows(relation)) return [];
    const hasPolicy = this.catalog.tables.get(relation.oid)?.plan.reading.through.rowSecurity;
    if (previous.moment.transactions === moment.transactions && relation.isHeap && !hasPolicy) return [];

    const [was, is] = [previous.following?.admission, this.followingOf(target)?.admission];
    const isUnbroken = was !== undefined && was.membership === is?.membership && was.since === is.since;
    if (!isUnbroken || !previous.moment.slot) return undefined;
    const keys = hints.of(relation.oid)?.since(parseLsn(previous.moment.slot.position));
    return keys && keys.length <= Math.max(fewKeys, previous.rows / rowsPerKey) ? keys : undefined;
  }
}

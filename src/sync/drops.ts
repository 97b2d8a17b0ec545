import { folderOf, labelOf } from '../replica/names.ts';
import type { ReplicaTable } from '../replica/version.ts';
import type { SyncOptions } from './options.ts';
import type { TablePlan, Target } from './plan.ts';

/** What this run did with the source's relations. Each is named by its folder. */
export interface Coverage {
  readonly existing: ReadonlyMap<string, Target>;
  readonly selected: ReadonlySet<string>;
  readonly synced: ReadonlySet<string>;
  /** The tables whose rows have moved into an archived ancestor. */
  readonly absorbed: ReadonlySet<string>;
}

/** Decides which of the stored tables that this run did not copy are to go. */
export function tablesToDrop(
  stored: readonly ReplicaTable[],
  coverage: Coverage,
  { schemaPrefix, preserveUnsynced, dropArchivedRows }: SyncOptions,
  warn: (message: string) => void,
): ReplicaTable[] {
  const { existing, selected, synced, absorbed } = coverage;
  return stored.filter((table) => {
    const folder = folderOf(table);
    if (table.schemaPrefix !== schemaPrefix || synced.has(folder)) return false;
    if (absorbed.has(folder)) return true;
    // A partition that has been detached must go, or queries on its former parent would still return its rows.
    if (!hasLeftParent(table, coverage)) {
      // A table that failed keeps all its previous rows, and so does a parent.
      const hasFailed = (member: string): boolean => selected.has(member) && !synced.has(member);
      if (preserveUnsynced || [folder, ...table.ancestors].some(hasFailed)) return false;
    }
    if (!table.archive || dropArchivedRows) return true;
    const reason = existing.has(folder) ? 'this run does not cover it' : 'it is gone from the source';
    warn(`The archive ${labelOf(table)} is kept though ${reason}. To discard it, add --drop-archived-rows.`);
    return false;
  });
}

function hasLeftParent(table: ReplicaTable, { existing, synced }: Coverage): boolean {
  const parents = existing.get(folderOf(table))?.ancestors ?? [];
  return table.ancestors.some((ancestor) => synced.has(ancestor) && !parents.includes(ancestor));
}

/**
 * Whether this run's snapshot shows that a table, which a concurrent sync has stored, was since dropped or detached
 * from its parent.
 */
export function isObsolete(table: ReplicaTable, coverage: Coverage, { preserveUnsynced }: SyncOptions): boolean {
  return hasLeftParent(table, coverage) || (!preserveUnsynced && !coverage.existing.has(folderOf(table)));
}

/** The stored tables that were part of an archive in this family and no longer are. */
export function departedFrom(
  family: readonly TablePlan[],
  stored: readonly ReplicaTable[],
  existing: Coverage['existing'],
): ReplicaTable[] {
  const archives = new Set(family.filter(({ archive }) => archive).map(({ folder }) => folder));
  if (archives.size === 0) return [];
  const isUnder = (table: Target | ReplicaTable | undefined): boolean =>
    table?.ancestors.some((ancestor) => archives.has(ancestor)) ?? false;
  return stored.filter((table) => isUnder(table) && !isUnder(existing.get(folderOf(table))));
}

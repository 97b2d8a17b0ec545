import { memoizeWeakly } from '../collections/memoize.ts';
import { tableKey } from './names.ts';
import { isSameState } from './stored/contents.ts';
import type { ReplicaTable, ReplicaVersion } from './version.ts';

/** The first object that was seen for each state of a table. The key is its `iceberg`, which is replaced when it changes. */
const firstSeen = new WeakMap<object, ReplicaTable>();

/**
 * Returns a version's tables by `tableKey`. A table that is unchanged between two versions is the same object in both,
 * so its `moment` may be that of another version.
 */
export const servedTables = memoizeWeakly(
  ({ tables }: ReplicaVersion): ReadonlyMap<string, ReplicaTable> =>
    new Map(tables.map((table) => [tableKey(table), sameObjectAs(table)])),
);

function sameObjectAs(table: ReplicaTable): ReplicaTable {
  const known = firstSeen.get(table.iceberg);
  if (known && isSameState(known, table)) return known;
  firstSeen.set(table.iceberg, table);
  return table;
}

import type { ReplicaTable } from '../replica/version.ts';
import type { SourceColumn } from './source/columns.ts';
import type { SourceSnapshot } from './source/snapshot.ts';

/**
 * How a source table is related to the stored table of the same name. OIDs and column numbers survive renames, but they
 * mean something only within one database. After a dump and restore the same numbers stand for other things, so the
 * tables are `unrelated` and their columns can be matched only by name.
 */
export type Lineage = 'same table' | 'same database' | 'unrelated';

/** `identity` has the form `<database OID>.<relation OID>`. */
export function lineageOf(
  previous: ReplicaTable | undefined,
  { moment, databaseOid }: SourceSnapshot,
  identity: string,
  columns: readonly SourceColumn[],
): Lineage {
  if (!previous?.origin.relation.startsWith(`${databaseOid}.`)) return 'unrelated';
  const lineage = previous.origin.relation === identity ? 'same table' : 'same database';
  if (previous.moment.server === moment.server) return lineage;

  // The server has restarted or is another one. An equal system identifier does not prove that it is the same cluster,
  // because a restored backup or a copied disk image has that too. Such a copy is recognised if it has run fewer
  // transactions, or has a column under the number of one that was dropped.
  const isSameCluster = moment.cluster !== undefined && previous.moment.cluster === moment.cluster;
  const wentBack = moment.transactions < previous.moment.transactions;
  const numbers = previous.columns.map(({ number }) => number);
  const fillsGap = columns.some(({ number }) => number < Math.max(...numbers) && !numbers.includes(number));
  return isSameCluster && !wentBack && !(lineage === 'same table' && fillsGap) ? lineage : 'unrelated';
}

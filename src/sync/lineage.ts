import type { ReplicaTable } from '../replica/version.ts';
import type { SourceColumn } from './source/columns.ts';
import type { SourceSnapshot } from './source/snapshot.ts';

/**
 * What a source table is to the stored table of its name. OIDs and column numbers outlive renames, but they mean something
 * only within one database's life. After a dump and restore the same numbers stand for other things, and only names are left.
 */
export type Lineage = 'same table' | 'same database' | 'unrelated';

/** `identity` is the OIDs of the database and the relation. */
export function lineageOf(
  previous: ReplicaTable | undefined,
  { moment, databaseOid }: SourceSnapshot,
  identity: string,
  columns: readonly SourceColumn[],
): Lineage {
  if (!previous?.origin.relation.startsWith(`${databaseOid}.`)) return 'unrelated';
  const lineage = previous.origin.relation === identity ? 'same table' : 'same database';
  if (previous.moment.server === moment.server) return lineage;

  // A restored backup has its original's identifier, and so has a cluster that was made from the same disk image. They
  // show by having run fewer transactions, or by a column in the place of one that was dropped.
  const isSameCluster = moment.cluster !== undefined && previous.moment.cluster === moment.cluster;
  const wentBack = moment.transactions < previous.moment.transactions;
  const numbers = previous.columns.map(({ number }) => number);
  const fillsGap = columns.some(({ number }) => number < Math.max(...numbers) && !numbers.includes(number));
  return isSameCluster && !wentBack && !(lineage === 'same table' && fillsGap) ? lineage : 'unrelated';
}

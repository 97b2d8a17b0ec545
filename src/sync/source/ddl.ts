/**
 * Notices DDL that has run since the snapshot was taken.
 *
 * A snapshot covers rows, but Postgres resolves names, finds files and prints values by its current catalog. So what was
 * read is of the snapshot only if the objects that it involves have not changed since. The snapshot itself can tell: it
 * still sees their old catalog rows, and a row that was updated or deleted has a committed transaction in its `xmax`.
 * That also shows a change which was undone again.
 */

import type pg from 'pg';
import { Interrupted } from './faults.ts';
import type { SnapshotConnection } from './snapshot.ts';

/** The OIDs of the catalogs. An object's address is `<catalog oid>/<object oid>`. */
const catalogOids = {
  pg_class: 1259,
  pg_type: 1247,
  pg_namespace: 2615,
  pg_proc: 1255,
  pg_operator: 2617,
  pg_collation: 3456,
  pg_ts_config: 3602,
  pg_ts_dict: 3600,
} as const;

type Catalog = keyof typeof catalogOids;

/** The catalogs that hold further parts of an object, and their columns that name it. */
const parts: Partial<Record<Catalog, Record<string, string>>> = {
  pg_class: {
    pg_attribute: 'attrelid',
    pg_attrdef: 'adrelid',
    pg_inherits: 'inhrelid',
    pg_rewrite: 'ev_class',
    pg_policy: 'polrelid',
  },
  pg_type: { pg_enum: 'enumtypid' },
};

/** The objects whose definitions a sync may copy. A table's row type and an array type change only with their owners. */
const definable: Partial<Record<Catalog, string>> = {
  pg_class: `relkind IN ('r', 'p', 'f', 'm', 'v', 'c')`,
  pg_type: 'typrelid = 0 AND typelem = 0',
};

export function addressOf(catalog: Catalog, oid: number): string {
  return `${catalogOids[catalog]}/${oid}`;
}

/** The catalog objects that must stay unchanged while a table's rows are read. */
export interface ReadDependencies {
  readonly addresses: readonly string[];
  /** FROM and WHERE clauses for further rows that must not change, in a catalog that an extension keeps. */
  readonly extensionRows?: string;
}

/**
 * Returns a query for the `owner` of each of these `rows` that a committed transaction has updated or deleted since the
 * snapshot. `pg_xact_status` needs a 64-bit transaction id, but `xmax` has only 32 bits. It is therefore widened by
 * adding its distance from the oldest transaction that was running when the snapshot was taken.
 */
function replacedAmong(rows: readonly string[]): string {
  return `SELECT DISTINCT owner FROM (${rows.join(' UNION ALL ')}) r,
      (SELECT pg_snapshot_xmin(pg_current_snapshot())::text::int8 AS oldest) s,
      LATERAL (SELECT (xmax::text::int8 - oldest) & 4294967295 AS distance) d
    WHERE CASE WHEN xmax <> 0 AND distance < 2147483648 THEN pg_xact_status((oldest + distance)::text::xid8) = 'committed' END`;
}

function catalogRows(catalog: Catalog, isWanted: (column: string) => string): string[] {
  return Object.entries({ [catalog]: 'oid', ...parts[catalog] }).map(
    ([table, column]) => `SELECT ${column} AS owner, xmax FROM ${table} WHERE ${isWanted(column)}`,
  );
}

export function alteredWhileRead(): Interrupted {
  return new Interrupted('it was truncated, rewritten or altered while it was being read', 'table');
}

/** Whether all of these objects are still as the snapshot sees them. */
export async function isUnaltered(
  connection: SnapshotConnection,
  dependencies: readonly ReadDependencies[],
): Promise<boolean> {
  const addresses = [...new Set(dependencies.flatMap((each) => each.addresses))];
  const rows = Object.entries(catalogOids).flatMap(([catalog, oid]) => {
    const oids = addresses.flatMap((address) => (address.startsWith(`${oid}/`) ? address.split('/')[1] : []));
    return oids.length > 0 ? catalogRows(catalog as Catalog, (column) => `${column} = ANY ('{${oids}}')`) : [];
  });
  for (const { extensionRows } of dependencies) if (extensionRows) rows.push(`SELECT 0, xmax FROM ${extensionRows}`);
  const replaced = await connection.query(replacedAmong(rows));
  return replaced.length === 0;
}

/** Throws if any of these objects has changed since the snapshot. */
export async function assertUnaltered(connection: SnapshotConnection, dependencies: ReadDependencies): Promise<void> {
  const isAsInSnapshot = await isUnaltered(connection, [dependencies]);
  if (!isAsInSnapshot) throw alteredWhileRead();
}

/** The addresses of all the users' objects that have changed since the snapshot, temporary ones aside. */
export async function alteredObjects(client: pg.Client): Promise<Set<string>> {
  const queries = (Object.keys(catalogOids) as Catalog[]).map(
    (catalog) => `SELECT tableoid || '/' || oid AS address FROM ${catalog}
      WHERE oid IN (${replacedAmong(catalogRows(catalog, () => 'xmax <> 0'))}) AND ${definable[catalog] ?? 'true'}
        AND NOT EXISTS (SELECT FROM pg_depend JOIN pg_namespace n ON n.oid = refobjid AND n.tableoid = refclassid
          WHERE classid = ${catalog}.tableoid AND objid = ${catalog}.oid AND nspname ~ '^pg_')`,
  );
  const { rows } = await client.query<{ address: string }>(queries.join(' UNION ALL '));
  return new Set(rows.map(({ address }) => address));
}

/**
 * Ends the snapshot, and throws if one of these relations has gained a policy since it was taken. A new policy replaces
 * no catalog row, so only a later snapshot shows it.
 */
export async function assertNoNewPolicy(holder: SnapshotConnection, oids: readonly number[]): Promise<void> {
  if (oids.length === 0) return;
  const policies = (): Promise<{ oid: number; table: string }[]> =>
    holder.query('SELECT oid, polrelid::regclass::text AS table FROM pg_policy WHERE polrelid = ANY ($1)', [oids]);
  const known = new Set((await policies()).map(({ oid }) => oid));
  await holder.renew();
  const added = (await policies()).find(({ oid }) => !known.has(oid));
  if (added) throw new Interrupted(`A policy was added to ${added.table} while it was being read.`, 'run');
}

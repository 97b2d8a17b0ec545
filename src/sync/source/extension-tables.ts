/**
 * TimescaleDB and Citus keep a table's rows outside its heap. Only a plain SELECT of the table finds them all, so such a
 * table is read whole under its own name, and the extensions' internal tables are left out.
 */

import { tableKey } from '../../replica/names.ts';
import type { SourceRelation } from './relation.ts';
import type { SnapshotConnection } from './snapshot.ts';

const internalSchema = /^(_timescaledb_|timescaledb_(information|experimental)$|(citus|columnar)_internal$)/;

export async function withExtensionTables(
  connection: SnapshotConnection,
  all: readonly SourceRelation[],
): Promise<SourceRelation[]> {
  const hypertables = await findHypertables(connection, all);
  const distributed = await findDistributed(connection);
  // A continuous aggregate is a view over an internal hypertable, which comes along if the role may read it.
  const isInternal = ({ schema, name, access }: SourceRelation): boolean =>
    internalSchema.test(schema) && !(name.startsWith('_materialized_hypertable_') && access !== 'none');
  const isChunk = ({ ancestors }: SourceRelation): boolean => ancestors.some((ancestor) => hypertables.has(ancestor));

  for (const [relation, catalogRows] of hypertables) {
    const chunks = all.filter(({ ancestors }) => ancestors.includes(relation)).map(({ oid }) => oid);
    Object.assign(relation, { isHeap: false, hypertable: { chunks, catalogRows } });
  }
  for (const relation of all)
    if (distributed.has(relation.oid)) Object.assign(relation, { isHeap: false, distributed: true });
  return all.filter((relation) => !isInternal(relation) && !isChunk(relation));
}

/** Each hypertable, with its rows in TimescaleDB's catalog of chunks if the role may read that. */
async function findHypertables(
  connection: SnapshotConnection,
  all: readonly SourceRelation[],
): Promise<Map<SourceRelation, string | undefined>> {
  const parentsOfChunks = all
    .filter(({ schema }) => schema === '_timescaledb_internal')
    .map(({ ancestors }) => ancestors[0]);
  const hypertables = new Map<SourceRelation, string | undefined>();
  for (const parent of parentsOfChunks) if (parent) hypertables.set(parent, undefined);

  // Only the catalog knows those that have no chunk yet, or keep their chunks in a schema of the user's.
  const isReadable = (table: string): boolean =>
    all.some(({ schema, name, access }) => schema === '_timescaledb_catalog' && name === table && access === 'table');
  if (!isReadable('hypertable')) return hypertables;
  const listed = await connection.query<{ id: number; schema: string; name: string }>(
    'SELECT id, schema_name AS schema, table_name AS name FROM _timescaledb_catalog.hypertable',
  );
  const ids = new Map(listed.map((row) => [tableKey(row), row.id]));
  for (const relation of all) {
    const id = ids.get(tableKey(relation));
    if (id === undefined) continue;
    const catalogRows = `_timescaledb_catalog.chunk WHERE hypertable_id = ${Number(id)}`;
    hypertables.set(relation, isReadable('chunk') ? catalogRows : undefined);
  }
  return hypertables;
}

/** The OIDs of the tables that Citus has distributed. They may keep stale rows in the coordinator's heap. */
async function findDistributed(connection: SnapshotConnection): Promise<Set<number>> {
  const [citus] = await connection.query(`SELECT FROM pg_class
    WHERE oid = to_regclass('pg_catalog.pg_dist_partition') AND has_table_privilege(oid, 'SELECT')`);
  if (!citus) return new Set();
  const rows = await connection.query<{ oid: number }>('SELECT logicalrelid::oid AS oid FROM pg_dist_partition');
  return new Set(rows.map(({ oid }) => oid));
}

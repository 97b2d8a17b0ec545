import type pg from 'pg';
import { quoteName } from '../../types/quoting.ts';
import { briefly } from './snapshot.ts';
import { type ColumnType, readTypes } from './types.ts';

/** A table, partitioned table, materialized view or foreign table. */
export interface Relation {
  readonly oid: number;
  readonly schema: string;
  readonly name: string;
  /** `pg_class.relkind`. */
  readonly kind: 'r' | 'p' | 'm' | 'f';
  readonly isPartition: boolean;
  /** What it inherits from or is a partition of, nearest first. */
  readonly ancestors: readonly Relation[];
  readonly populated: boolean;
  /** Its rows have a ctid and an xmin that mean what they do in a heap. */
  readonly isHeap: boolean;
  readonly filenode: number;
  readonly access: 'table' | 'columns' | 'none';
}

export interface SourceColumn extends ColumnType {
  readonly name: string;
  readonly number: number;
  /** As SQL, with its modifier. */
  readonly typeName: string;
  readonly inKey: boolean;
  /** The expression of a virtual generated column. */
  readonly computed: string | null;
}

/** How to read a relation's own rows. */
export interface Reading {
  /** What follows FROM; it ends in a condition. */
  readonly from: string;
  readonly columns: readonly SourceColumn[];
  /** Columns that the role may not read. */
  readonly hidden: readonly string[];
  readonly rowSecurity: boolean;
  /** Whether ranges of blocks can be read and fingerprinted. Otherwise it is copied whole. */
  readonly ranged: boolean;
  readonly blocks: number;
  readonly heapBytes: number;
  readonly toastBytes: number;
  readonly shape: string;
}

function qualified({ schema, name }: Relation): string {
  return `${quoteName(schema)}.${quoteName(name)}`;
}

/** SQL for a text that changes when a relation is rewritten, renamed or dropped, or its columns are. */
export function shapeOf(oid: string): string {
  return `(SELECT ROW(s.relfilenode, s.relnamespace, s.relname, ARRAY(
      SELECT ROW(attname, atttypid) FROM pg_catalog.pg_attribute WHERE attrelid = s.oid AND attnum > 0
      ORDER BY attnum))::text
    FROM pg_catalog.pg_class s WHERE s.oid = ${oid}::oid)`;
}

export async function listRelations(client: pg.Client): Promise<Relation[]> {
  const { rows } = await client.query<Relation & { parents: number[] }>(`
    SELECT c.oid, nspname AS schema, relname AS name, relkind AS kind, relispartition AS "isPartition",
      relispopulated AS populated, relfilenode AS filenode,
      -- TimescaleDB keeps a compressed chunk's rows elsewhere.
      relam = (SELECT oid FROM pg_am WHERE amname = 'heap') AND nspname <> '_timescaledb_internal' AS "isHeap",
      CASE WHEN NOT has_schema_privilege(n.oid, 'USAGE') THEN 'none'
        WHEN has_table_privilege(c.oid, 'SELECT') THEN 'table'
        WHEN has_any_column_privilege(c.oid, 'SELECT') THEN 'columns' ELSE 'none' END AS access,
      ARRAY(SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid AND NOT inhdetachpending
        ORDER BY inhseqno) AS parents
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'm', 'f') AND relpersistence <> 't'
      AND nspname !~ '^pg_' AND nspname <> 'information_schema'
    ORDER BY nspname, relname`);
  const relations = new Map(rows.map((row) => [row.oid, { ...row, ancestors: [] as Relation[] }]));
  const ancestorsOf = (oid: number): Relation[] => {
    const parents = relations.get(oid)?.parents.flatMap((parent) => relations.get(parent) ?? []) ?? [];
    return [...new Set([...parents, ...parents.flatMap((parent) => ancestorsOf(parent.oid))])];
  };
  for (const relation of relations.values()) relation.ancestors = ancestorsOf(relation.oid);
  return [...relations.values()];
}

/** A role that was granted only the parent reads a partition through it. */
function entranceOf(relation: Relation): Relation {
  if (relation.access === 'table' || !relation.isPartition) return relation;
  return relation.ancestors.find(({ access }) => access === 'table') ?? relation;
}

/** Reads the relations' columns, and returns a function that works out how to read one, or throws why it cannot. */
export async function prepareReadings(
  client: pg.Client,
  relations: readonly Relation[],
): Promise<(relation: Relation) => Promise<Reading>> {
  const { rows } = await client.query(
    `SELECT attrelid, atttypid, atttypmod, attname AS name, attnum AS number,
      format_type(atttypid, atttypmod) AS "typeName",
      has_column_privilege(attrelid, attnum, 'SELECT') AS readable,
      EXISTS (SELECT FROM pg_constraint WHERE conrelid = attrelid AND contype = 'p' AND attnum = ANY (conkey)) AS "inKey",
      (SELECT adbin::text FROM pg_attrdef WHERE attgenerated = 'v' AND adrelid = attrelid AND adnum = attnum) AS computed
    FROM pg_attribute WHERE attrelid = ANY ($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
    [relations.map(({ oid }) => oid)],
  );
  const describe = await readTypes(
    client,
    rows.map(({ atttypid }) => atttypid),
  );
  const columnsOf = new Map(relations.map(({ oid }) => [oid, [] as (SourceColumn & { readable: boolean })[]]));
  for (const { attrelid, atttypid, atttypmod, ...column } of rows) {
    columnsOf.get(attrelid)?.push({ ...column, ...describe(atttypid, atttypmod) });
  }

  return async (relation) => {
    const entrance = entranceOf(relation);
    if (entrance.access === 'none' && relation.kind !== 'p') throw await forbidden(client, relation);
    const { oid } = relation;
    const { rows } = await briefly(client, () =>
      client.query(`SELECT pg_relation_size(oid)::float8 AS "heapBytes", ${shapeOf('c.oid')} AS shape,
          (pg_relation_size(oid) / current_setting('block_size')::int)::float8 AS blocks,
          coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0)::float8 AS "toastBytes",
          row_security_active(${entrance.oid}::oid) AS "rowSecurity",
          ${entrance === relation ? 'NULL' : 'pg_get_partition_constraintdef(oid)'} AS bounds
        FROM pg_class c WHERE oid = ${oid}::oid`),
    );
    const { bounds, ...facts } = rows[0];
    const all = columnsOf.get(oid) ?? [];
    const columns = all.filter(({ readable }) => readable || entrance !== relation || relation.kind === 'p');
    return {
      ...facts,
      from:
        entrance === relation
          ? `ONLY ${qualified(relation)} WHERE true`
          : `${qualified(entrance)} WHERE tableoid = ${oid}::oid AND ${bounds ?? 'true'}`,
      columns,
      hidden: all.filter((column) => !columns.includes(column)).map(({ name }) => name),
      ranged: relation.isHeap && entrance.access === 'table' && !columns.some(({ namesObjects }) => namesObjects),
    };
  };
}

async function forbidden(client: pg.Client, { schema, name }: Relation): Promise<Error> {
  const { rows } = await client.query(
    `SELECT format('role "%s" may not read it.\nRun %sGRANT SELECT ON %I.%I TO %I, or add it to --pg-exclude-tables',
      current_user, CASE WHEN NOT has_schema_privilege($1::text, 'USAGE')
        THEN format('GRANT USAGE ON SCHEMA %I TO %I; ', $1, current_user) END, $1, $2::text, current_user) AS message`,
    [schema, name],
  );
  return new Error(rows[0].message);
}

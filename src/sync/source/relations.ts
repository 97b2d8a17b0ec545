import { withExtensionTables } from './extension-tables.ts';
import type { SourceRelation } from './relation.ts';
import type { SnapshotConnection } from './snapshot.ts';

/** The source's tables, partitioned tables, materialized views and foreign tables, as the snapshot sees them. */
export async function listRelations(connection: SnapshotConnection): Promise<SourceRelation[]> {
  const rows = await connection.query<SourceRelation & { parents: number[] }>(`
    SELECT c.oid, n.oid AS "schemaOid", nspname AS schema, relname AS name, relkind AS kind,
      relispartition AS "isPartition", relispopulated AS populated, relfilenode AS filenode,
      relam = (SELECT oid FROM pg_am WHERE amname = 'heap') AS "isHeap",
      CASE WHEN NOT has_schema_privilege(n.oid, 'USAGE') THEN 'none'
        WHEN has_table_privilege(c.oid, 'SELECT') THEN 'table'
        WHEN has_any_column_privilege(c.oid, 'SELECT') THEN 'columns' ELSE 'none' END AS access,
      relrowsecurity AND row_security_active(c.oid) AS "rowSecurity",
      ARRAY(SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid AND NOT inhdetachpending
        ORDER BY inhseqno) AS parents
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'm', 'f') AND relpersistence <> 't'
      AND nspname !~ '^pg_' AND nspname <> 'information_schema'
    ORDER BY nspname, relname`);
  const relations = new Map(rows.map((row) => [row.oid, { ...row, ancestors: [] as SourceRelation[] }]));
  const ancestorsOf = (oid: number): SourceRelation[] => {
    const parents = relations.get(oid)?.parents.flatMap((parent) => relations.get(parent) ?? []) ?? [];
    return [...new Set([...parents, ...parents.flatMap((parent) => ancestorsOf(parent.oid))])];
  };
  for (const relation of relations.values()) relation.ancestors = ancestorsOf(relation.oid);
  return withExtensionTables(connection, [...relations.values()]);
}

import type { CatalogQuery, SourceObject } from './graph.ts';
import type { DefinitionScope } from './scope.ts';

/** A comment on an index or constraint belongs to the table or domain, unless that part is an object of its own. */
const commentQuery = `
  SELECT classoid || '/' || objoid AS target, CASE WHEN objsubid > 0 THEN objoid || '/' || objsubid END AS column,
    coalesce(r.tableoid || '/' || r.oid, t.tableoid || '/' || t.oid) AS parent,
    format('COMMENT ON %s %s IS %L', CASE WHEN objsubid > 0 THEN 'column' WHEN k.oid IS NOT NULL THEN 'constraint'
      WHEN o.type = 'foreign table' THEN 'table' ELSE o.type END,
      CASE WHEN t.oid IS NOT NULL THEN format('%I ON DOMAIN %s', conname, t.oid::regtype) ELSE o.identity END,
      description) AS sql
  FROM pg_description CROSS JOIN pg_identify_object(classoid, objoid, objsubid) o
  LEFT JOIN pg_constraint k ON (k.tableoid, k.oid) = (classoid, objoid)
  LEFT JOIN pg_index ON classoid = 'pg_class'::regclass AND indexrelid = objoid
  LEFT JOIN pg_class r ON r.oid = coalesce(conrelid, indrelid) LEFT JOIN pg_type t ON t.oid = contypid
  WHERE (objoid >= 16384 OR classoid = 'pg_namespace'::regclass) AND o.identity IS NOT NULL
    AND contype IS DISTINCT FROM 'n' ORDER BY sql`;

/**
 * Returns each COMMENT statement with the object that it belongs to. Comments on an extension's objects are left out,
 * because the extension creates them, and so are those on excluded columns and on what needs these.
 */
export async function readComments(
  query: CatalogQuery,
  { graph, omitted }: DefinitionScope,
): Promise<[SourceObject, sql: string][]> {
  const rows = await query<{ target: string; column: string | null; parent: string | null; sql: string }>(commentQuery);
  return rows.flatMap(({ target, column, parent, sql }) => {
    if (omitted.neededBy.has(target) || omitted.keys.includes(column ?? '')) return [];
    const object = graph.owner(target) ?? graph.owner(parent ?? '');
    return object && !graph.origin(object).identity.startsWith('extension ') ? [[object, sql]] : [];
  });
}

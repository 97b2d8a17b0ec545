import type { ExcludedColumn } from '../source/excluded-columns.ts';
import type { CatalogQuery } from './graph.ts';

/** The columns that the replica's tables are defined without. */
export interface OmittedColumns {
  /** Each is `<relation oid>/<number>`. */
  readonly keys: readonly string[];
  /** By the address of each default, constraint, index, view's rule or function that uses such a column, its identity. */
  readonly neededBy: ReadonlyMap<string, string>;
}

// Among relations only an index counts, since a sequence or a table can do without the column. The query of a
// materialized view needs that view's own columns too.
const dependentQuery = (keys: readonly string[]): string => `
  WITH omitted AS (
    SELECT attrelid, attnum, format('column %s.%I', attrelid::regclass, attname) AS identity
    FROM unnest('{${keys}}'::text[]) key
    JOIN pg_attribute ON (attrelid, attnum) = (split_part(key, '/', 1)::oid, split_part(key, '/', 2)::int2))
  SELECT classid || '/' || objid AS address, identity
  FROM omitted JOIN pg_depend ON (refclassid, refobjid, refobjsubid) = ('pg_class'::regclass, attrelid, attnum)
  WHERE classid <> refclassid OR objid IN (SELECT indexrelid FROM pg_index)
  UNION SELECT r.tableoid || '/' || r.oid, identity FROM omitted JOIN pg_rewrite r ON ev_class = attrelid
  ORDER BY identity DESC`;

export async function readOmittedColumns(
  query: CatalogQuery,
  excluded: readonly ExcludedColumn[],
): Promise<OmittedColumns> {
  const keys = excluded.map(({ relation, number }) => `${relation}/${number}`);
  const rows = keys.length > 0 ? await query<{ address: string; identity: string }>(dependentQuery(keys)) : [];
  return { keys, neededBy: new Map(rows.map(({ address, identity }) => [address, identity])) };
}

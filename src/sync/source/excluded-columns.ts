import { labelOf } from '../../replica/names.ts';
import type { SourceRelation } from './relation.ts';
import type { SnapshotConnection } from './snapshot.ts';

/** A column that is never read, because a pattern names it or because it holds the values of one that a pattern names. */
export interface ExcludedColumn {
  /** The OID of its relation. */
  readonly relation: number;
  readonly number: number;
  readonly name: string;
  readonly inKey: boolean;
  readonly inPartitionKey: boolean;
}

export interface Exclusions {
  readonly columns: readonly ExcludedColumn[];
  /** The OIDs of the materialized views whose queries read an excluded column, and which may therefore hold its values. */
  readonly derivedViews: ReadonlySet<number>;
}

/** Chooses among the labels of columns, which have the form `schema.table.column`. */
type ColumnFilter = (labels: readonly string[]) => ReadonlySet<string>;

interface ColumnRow extends ExcludedColumn {
  /** For a generated column, the numbers of the columns that it is computed from. */
  readonly inputs: readonly number[];
  /** The OIDs of the relations whose whole rows its type holds, also inside arrays, domains and composite types. */
  readonly rowsOf: readonly number[];
}

// A column of a partition key, also one inside an expression, depends internally on its own table.
const columnQuery = `
  WITH RECURSIVE parts (whole, part) AS (
    SELECT oid, unnest(ARRAY[typelem, typbasetype]) FROM pg_type WHERE oid >= 16384
    UNION ALL SELECT unnest(ARRAY[rngtypid, rngmultitypid]), rngsubtype FROM pg_range
    UNION ALL SELECT reltype, atttypid FROM pg_class c JOIN pg_attribute ON attrelid = c.oid WHERE atttypid >= 16384),
  holders (type, relation) AS (
    SELECT reltype, oid FROM pg_class WHERE oid = ANY ($1)
    UNION SELECT whole, relation FROM holders JOIN parts ON part = type)
  SELECT attrelid AS relation, attnum AS number, attname AS name, coalesce(relations, '{}') AS "rowsOf",
    EXISTS (SELECT FROM pg_constraint WHERE conrelid = attrelid AND contype = 'p' AND attnum = ANY (conkey)) AS "inKey",
    EXISTS (SELECT FROM pg_depend WHERE (classid, objid, objsubid) = ('pg_class'::regclass, attrelid, attnum)
      AND (refclassid, refobjid, deptype) = (classid, attrelid, 'i')) AS "inPartitionKey",
    ARRAY(SELECT found[1]::int FROM pg_attrdef, regexp_matches(adbin::text, ':varattno ([0-9]+)', 'g') found
      WHERE attgenerated <> '' AND (adrelid, adnum) = (attrelid, attnum)) AS inputs
  FROM pg_attribute LEFT JOIN (SELECT type, array_agg(relation) AS relations FROM holders GROUP BY type) h ON type = atttypid
  WHERE attrelid = ANY ($1) AND attnum > 0 AND NOT attisdropped ORDER BY attrelid, attnum`;

// A query that uses a whole row records no dependency on its columns, so its tree is searched for attribute number 0.
// What reads a view or calls a function that reads an excluded column counts as reading that column itself.
const derivedViewQuery = `
  WITH RECURSIVE uses AS (
    SELECT refclassid, refobjid, refobjsubid, r.oid AS rule,
      CASE WHEN r.oid IS NULL THEN classid ELSE 'pg_class'::regclass END AS catalog, coalesce(ev_class, objid) AS reader
    FROM pg_depend LEFT JOIN pg_rewrite r ON (r.tableoid, r.oid, rulename) = (classid, objid, '_RETURN')
    WHERE objid >= 16384 AND (r.oid IS NOT NULL AND ev_class <> refobjid OR classid = 'pg_proc'::regclass)),
  readers (catalog, reader) AS (
    SELECT catalog, reader FROM uses JOIN unnest($1::oid[], $2::int[]) excluded (relation, number)
      ON (refclassid, refobjid) = ('pg_class'::regclass, relation)
    WHERE refobjsubid = number OR strpos(coalesce((SELECT ev_action::text FROM pg_rewrite WHERE oid = rule),
      (SELECT prosqlbody::text FROM pg_proc WHERE (tableoid, oid) = (catalog, reader))), ':varattno 0 ') > 0
    UNION SELECT uses.catalog, uses.reader FROM readers JOIN uses ON (refclassid, refobjid) = (readers.catalog, readers.reader))
  SELECT c.oid FROM readers JOIN pg_class c ON (c.tableoid, c.oid) = (catalog, reader) WHERE relkind = 'm'`;

/** Finds the columns that `filter` chooses among those of `relations`, and all else that holds their values. */
export async function findExclusions(
  connection: SnapshotConnection,
  relations: readonly SourceRelation[],
  filter: ColumnFilter,
): Promise<Exclusions> {
  const byOid = new Map(relations.map((relation) => [relation.oid, relation]));
  const rows = await connection.query<ColumnRow>(columnQuery, [[...byOid.keys()]]);
  const labelOfColumn = ({ relation, name }: ColumnRow): string =>
    `${labelOf(byOid.get(relation) as SourceRelation)}.${name}`;
  const chosen = filter(rows.map(labelOfColumn));
  const named = rows.filter((row) => chosen.has(labelOfColumn(row)));
  const columns = withDerived(named, rows, byOid);
  const values = [columns.map(({ relation }) => relation), columns.map(({ number }) => number)];
  const views = await connection.query<{ oid: number }>(derivedViewQuery, values);
  return { columns, derivedViews: new Set(views.map(({ oid }) => oid)) };
}

/**
 * Adds the columns that are generated from excluded ones, and those that hold whole rows of their tables. A parent and
 * its children share their columns, so such a column is excluded in all of them or in none.
 */
function withDerived(
  named: readonly ColumnRow[],
  all: readonly ColumnRow[],
  relations: ReadonlyMap<number, SourceRelation>,
): ColumnRow[] {
  const byName = new Map(all.map((row) => [`${row.relation} ${row.name}`, row]));
  const byNumber = new Map(all.map((row) => [`${row.relation} ${row.number}`, row]));
  const excluded = new Set<ColumnRow | undefined>(named);
  for (let size = 0; size !== excluded.size; ) {
    size = excluded.size;
    const narrowed = new Set([...excluded].map((row) => row?.relation));
    for (const row of all) {
      const inherited = relations
        .get(row.relation)
        ?.ancestors.flatMap(({ oid }) => byName.get(`${oid} ${row.name}`) ?? []);
      const shared = [row, ...(inherited ?? [])];
      const inputs = row.inputs.map((number) => byNumber.get(`${row.relation} ${number}`));
      const isDerived =
        [...shared, ...inputs].some((each) => excluded.has(each)) || row.rowsOf.some((oid) => narrowed.has(oid));
      if (isDerived) for (const each of shared) excluded.add(each);
    }
  }
  return all.filter((row) => excluded.has(row));
}

import { labelOf } from '../../replica/names.ts';
import { readColumns, type SourceColumn } from './columns.ts';
import { addressOf, type ReadDependencies } from './ddl.ts';
import type { ExcludedColumn } from './excluded-columns.ts';
import { hasRows, qualifiedName, type SourceRelation } from './relation.ts';
import type { RelationSize, SizeReader } from './sizes.ts';
import type { SnapshotConnection } from './snapshot.ts';

/** How to read a relation's own rows. */
export interface Reading extends RelationSize {
  /** The relation whose privileges and policies apply: this one, or an ancestor. */
  readonly through: SourceRelation;
  /** The FROM and WHERE clauses, without the word FROM. More conditions can be appended with AND. */
  readonly from: string;
  readonly columns: readonly SourceColumn[];
  /** The columns that are not read, because the role may not or because they are excluded. */
  readonly hidden: readonly string[];
  readonly excluded: readonly ExcludedColumn[];
  /** Whether ranges of blocks can be read and fingerprinted. Otherwise it is copied whole. */
  readonly ranged: boolean;
  /** Whether `from` names the relation itself, and no policy applies to it. */
  readonly isDirect: boolean;
  readonly dependencies: ReadDependencies;
}

/**
 * Reads the relations' columns, and returns a function that works out how to read one relation under any snapshot that
 * has the same catalog. That function throws if the relation cannot be read.
 * `isReplicated` says which ancestors clients will be able to query in the replica.
 */
export async function prepareReadings(
  catalog: SnapshotConnection,
  relations: readonly SourceRelation[],
  isReplicated: (relation: SourceRelation) => boolean,
  excludedColumns: readonly ExcludedColumn[],
): Promise<(relation: SourceRelation, connection: SnapshotConnection, readSizes: SizeReader) => Promise<Reading>> {
  const involved = new Set(relations.flatMap((relation) => [relation, ...relation.ancestors]));
  const columnsByOid = await readColumns(
    catalog,
    [...involved].map(({ oid }) => oid),
  );
  const columnsOf = ({ oid }: SourceRelation): SourceColumn[] => columnsByOid.get(oid) ?? [];

  return async (relation, connection, readSizes) => {
    const through = hasRows(relation) ? readThrough(relation, isReplicated) : relation;
    if (through.access === 'none' && relation.kind !== 'p') throw await forbidden(connection, relation);
    const all = columnsOf(relation);
    const excluded = excludedColumns.filter((column) => column.relation === relation.oid);
    const granted = all.filter(({ readable }) => readable || through !== relation || relation.kind === 'p');
    const columns = withoutExcluded(granted, excluded);
    const sizes = await readSizes(relation);
    const hasOwnColumns = through !== relation && all.length > columnsOf(through).length;
    // A heap without blocks is empty, or else an extension supplies its rows.
    const inHeap = relation.isHeap && sizes.blocks > 0;
    return {
      ...sizes,
      through,
      from: await fromClause(connection, relation, through, hasOwnColumns),
      columns,
      hidden: all.map(({ name }) => name).filter((name) => !columns.some((column) => column.name === name)),
      excluded,
      ranged: inHeap && through.access === 'table' && !columns.some(({ namesObjects }) => namesObjects),
      isDirect: through === relation && !relation.rowSecurity,
      dependencies: dependenciesOf(relation, through, all),
    };
  };
}

/** What is left of a primary key without one of its columns identifies no row, so the table then has no key. */
function withoutExcluded(columns: readonly SourceColumn[], excluded: readonly ExcludedColumn[]): SourceColumn[] {
  const partitionKey = excluded.find(({ inPartitionKey }) => inPartitionKey);
  if (partitionKey) {
    const cause = `it is partitioned by the excluded column "${partitionKey.name}", whose values its partitions would show`;
    throw new Error(`${cause}. Add it to --pg-exclude-tables, or stop excluding that column`);
  }
  const left = columns.filter(({ number }) => !excluded.some((column) => column.number === number));
  return excluded.some(({ inKey }) => inKey) ? left.map((column) => ({ ...column, inKey: false })) : left;
}

/**
 * A query on a parent obeys the parent's policies and ignores its children's. So wherever policies apply, a child is read
 * through its topmost parent, and the replica's parent has the rows that the role sees there. A role that was granted only
 * the parent also reads a partition through it.
 */
function readThrough(relation: SourceRelation, isReplicated: (relation: SourceRelation) => boolean): SourceRelation {
  const grantedParent = relation.ancestors.find(({ access }) => access === 'table');
  const nearest = relation.access !== 'table' && relation.isPartition ? (grantedParent ?? relation) : relation;
  const parents = relation.ancestors.filter((ancestor) => ancestor.access !== 'none' && isReplicated(ancestor));
  const topmost = parents.filter(({ ancestors }) => !ancestors.some((ancestor) => parents.includes(ancestor)));
  const [top, other] = topmost;
  if (!top || ![nearest, ...topmost].some(({ rowSecurity }) => rowSecurity)) return nearest;
  if (other) {
    const cause = `row-level security can show different rows of it in ${labelOf(top)} and in ${labelOf(other)}`;
    throw new Error(`${cause}. Give the role BYPASSRLS`);
  }
  if (top.access !== 'table') {
    const cause = `under row-level security it is read through ${labelOf(top)}, where the role may read only some columns`;
    throw new Error(`${cause}. Grant the role SELECT on that whole table`);
  }
  return top;
}

async function fromClause(
  connection: SnapshotConnection,
  relation: SourceRelation,
  through: SourceRelation,
  hasOwnColumns: boolean,
): Promise<string> {
  const [own, parent] = [relation, through].map(qualifiedName);
  if (through === relation) return `${relation.hypertable ? '' : 'ONLY '}${own} WHERE true`;
  const isOwn = `tableoid = ${relation.oid}::oid`;
  if (!hasOwnColumns) return `${parent} WHERE ${isOwn} AND ${await partitionBounds(connection, relation)}`;
  if (relation.access !== 'table' || relation.rowSecurity || !relation.isHeap) {
    const cause = `row-level security shows rows of it in ${labelOf(through)} whose other columns the role cannot reach`;
    throw new Error(`${cause}. Give the role SELECT on it and BYPASSRLS`);
  }
  // The parent lacks some of the child's columns, so it only says which rows are visible.
  return `ONLY ${own} child WHERE (SELECT true FROM ${parent} parent WHERE parent.ctid = child.ctid AND parent.${isOwn})`;
}

/**
 * Returns the partition's constraint, with which Postgres prunes the other partitions from a query on the parent.
 *
 * A default partition's constraint excludes its siblings as they are now. If it has gained a sibling since the
 * snapshot, the constraint could exclude rows that the snapshot sees in it, so `true` is returned instead.
 */
async function partitionBounds(connection: SnapshotConnection, relation: SourceRelation): Promise<string> {
  const [row] = await connection.query<{ bounds: string | null }>(
    `WITH printed AS MATERIALIZED (SELECT pg_get_partition_constraintdef($1) AS bounds)
    SELECT bounds FROM printed WHERE NOT EXISTS (
      SELECT FROM pg_partitioned_table, pg_partition_tree(partrelid) sibling
      WHERE partdefid = ANY ($2) AND level = 1 AND bounds IS NOT NULL
        AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = sibling.relid AND inhparent = partrelid))`,
    [relation.oid, [relation, ...relation.ancestors].map(({ oid }) => oid)],
  );
  return row?.bounds ?? 'true';
}

function dependenciesOf(
  relation: SourceRelation,
  through: SourceRelation,
  columns: readonly SourceColumn[],
): ReadDependencies {
  const relations = through === relation ? [relation] : [relation, ...relation.ancestors];
  const addresses = [
    ...relations.flatMap(({ oid, schemaOid }) => [addressOf('pg_class', oid), addressOf('pg_namespace', schemaOid)]),
    ...(relation.hypertable?.chunks ?? []).map((oid) => addressOf('pg_class', oid)),
    ...columns.flatMap(({ addresses }) => addresses),
  ];
  return { addresses: [...new Set(addresses)], extensionRows: relation.hypertable?.catalogRows };
}

async function forbidden(connection: SnapshotConnection, { schema, schemaOid, name }: SourceRelation): Promise<Error> {
  const [row] = await connection.query<{ message: string }>(
    `SELECT format('role "%s" may not read it.\nRun %sGRANT SELECT ON %I.%I TO %I, or add it to --pg-exclude-tables',
      current_user, CASE WHEN NOT has_schema_privilege($3::oid, 'USAGE')
        THEN format('GRANT USAGE ON SCHEMA %I TO %I; ', $1::text, current_user) END, $1, $2::text, current_user) AS message`,
    [schema, name, schemaOid],
  );
  return new Error(row?.message);
}

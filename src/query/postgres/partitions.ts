/**
 * Finds the partitions that the embedded Postgres may attach late. Attaching a partition and building its indexes takes
 * several times as long as creating it, and neither is needed to analyse a query on its parent.
 */

import type { Definition, TableName } from '../../replica/definitions.ts';
import { tableKey } from '../../replica/names.ts';
import type { ReplicaTable } from '../../replica/version.ts';

/** A partitioned table and its direct partitions, by their names in the replica. */
export interface PartitionSet {
  readonly parent: TableName;
  readonly partitions: readonly TableName[];
}

type TableDefinition = Definition & { readonly table: TableName };

/**
 * Returns one source's partition sets, parents before their children, and its definitions with the primary keys of
 * those partitions moved into their details.
 *
 * A tree of partitions is included only if all of it was copied from one snapshot, because the source has then checked
 * that its members fit together. In any other tree, Postgres must check that before the first query.
 */
export function findPartitionSets(
  prefix: string,
  definitions: readonly Definition[],
  stored: ReadonlyMap<string, ReplicaTable>,
): { definitions: Definition[]; sets: PartitionSet[] } {
  const tables = definitions.filter((definition): definition is TableDefinition => definition.table !== undefined);
  const nameOf = ({ table }: TableDefinition): TableName => ({ schema: prefix + table.schema, name: table.name });
  const children = groupByParent(tables);
  const treeOf = (table: TableDefinition): TableDefinition[] => [
    table,
    ...(children.get(table.identity) ?? []).flatMap(treeOf),
  ];
  const isFromOneSnapshot = (tree: readonly TableDefinition[]): boolean =>
    new Set(tree.map((table) => stored.get(tableKey(nameOf(table)))?.moment.at)).size === 1;
  const roots = (children.get(undefined) ?? []).filter(({ identity }) => children.has(identity));
  const members = roots.map(treeOf).filter(isFromOneSnapshot).flat();

  const sets = members.flatMap((parent) => {
    const partitions = children.get(parent.identity)?.map(nameOf);
    return partitions ? { parent: nameOf(parent), partitions } : [];
  });
  // A view may rely on the primary key of a table that it reads, to group by it alone.
  const required = new Set(definitions.flatMap(({ create }) => create.flatMap((step) => step.requires)));
  const partitions = new Set<Definition>(members.flatMap(({ identity }) => children.get(identity) ?? []));
  const canWaitForKey = (definition: Definition): boolean =>
    partitions.has(definition) && !required.has(definition.identity);
  return { sets, definitions: definitions.map((each) => (canWaitForKey(each) ? withKeyAsDetail(each) : each)) };
}

/** Groups tables by the identity of the table that they are a partition of, which is undefined for all others. */
function groupByParent(tables: readonly TableDefinition[]): Map<string | undefined, TableDefinition[]> {
  const groups = new Map<string | undefined, TableDefinition[]>();
  for (const table of tables) {
    const [parent] = table.details.flatMap(({ sql, requires }) =>
      requires.filter((identity) => sql.startsWith(`ALTER TABLE ${sqlNameOf(identity)} ATTACH PARTITION `)),
    );
    const group = groups.get(parent) ?? [];
    group.push(table);
    groups.set(parent, group);
  }
  return groups;
}

/** The qualified name in a table's identity, as SQL writes it. */
export function sqlNameOf(identity: string): string {
  return identity.slice('table '.length);
}

const quoted = /"[^"]*"|'[^']*'/g;
const primaryKey = /, CONSTRAINT \S+ PRIMARY KEY \([^()]*\)(?: INCLUDE \([^()]*\))?[A-Z ]*(?=\))/;

/**
 * Turns `CREATE TABLE t (id integer NOT NULL, CONSTRAINT t_pkey PRIMARY KEY (id))` into
 * `CREATE TABLE t (id integer NOT NULL)` and a first detail, `ALTER TABLE t ADD CONSTRAINT t_pkey PRIMARY KEY (id)`.
 */
function withKeyAsDetail(definition: Definition): Definition {
  const [step, alternative] = definition.create;
  if (!step || alternative) return definition;
  // Quoted names and strings are blanked out, so that nothing in them is taken for a keyword.
  const match = primaryKey.exec(step.sql.replace(quoted, (text) => '_'.repeat(text.length)));
  if (!match) return definition;
  const [start, end] = [match.index, match.index + match[0].length];
  const constraint = step.sql.slice(start + ', '.length, end);
  const addKey = { sql: `ALTER TABLE ${sqlNameOf(definition.identity)} ADD ${constraint}`, requires: [] };
  return {
    ...definition,
    create: [{ ...step, sql: step.sql.slice(0, start) + step.sql.slice(end) }],
    details: [addKey, ...definition.details],
  };
}

/**
 * Returns the relations with the partitions in `sets` among their children, whether or not Postgres has attached those
 * yet. The relations are keyed by OID.
 */
export function withPartitions<Relation extends TableName & { readonly children: readonly number[] }>(
  relations: ReadonlyMap<number, Relation>,
  sets: readonly PartitionSet[],
): Map<number, Relation> {
  const oids = new Map([...relations].map(([oid, relation]) => [tableKey(relation), oid]));
  const completed = new Map(relations);
  for (const { parent, partitions } of sets) {
    const oid = oids.get(tableKey(parent)) ?? 0;
    const relation = relations.get(oid);
    const children = partitions.flatMap((partition) => oids.get(tableKey(partition)) ?? []);
    if (relation) completed.set(oid, { ...relation, children });
  }
  return completed;
}

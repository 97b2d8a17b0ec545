import { loadableExtensions, type TableName } from '../../replica/definitions.ts';
import { tableKey } from '../../replica/names.ts';
import { address, Graph, isTable, type Query, type SourceObject } from './graph.ts';

/** The part of a source that goes with the selected tables. */
export interface Scope {
  readonly graph: Graph;
  readonly tables: ReadonlySet<SourceObject>;
  readonly views: ReadonlySet<SourceObject>;
  /** Those with a selected table, or with no table at all. Their types and functions come along. */
  readonly schemas: ReadonlySet<string | null>;
  /** By address: the types that the replica cannot have, and shows as text. */
  readonly opaque: ReadonlyMap<string, TypeRow>;
}

interface TypeRow {
  readonly address: string;
  readonly oid: number;
  /** Whether SQL alone can define it. */
  readonly definable: boolean;
  readonly subtype: string | null;
}

const typeQuery = `
  SELECT ${address('t')} AS address, t.oid::int8,
    typtype NOT IN ('b', 'p') AND coalesce(rngcanonical::oid, 0) = 0 AS definable,
    t.tableoid || '/' || rngsubtype AS subtype
  FROM pg_type t LEFT JOIN pg_range ON rngtypid = t.oid WHERE t.oid >= 16384`;

export async function readScope(query: Query, selection: readonly TableName[]): Promise<Scope> {
  const names = new Set(selection.map(tableKey));
  const isSelected = (object: SourceObject): boolean =>
    isTable(object) && names.has(tableKey(object.relation as TableName));
  const graph = await Graph.read(query, isSelected);
  const tables = new Set(graph.objects.filter(isSelected));

  const schemas = new Set(graph.objects.map((object) => object.schema));
  for (const table of graph.objects.filter(isTable)) schemas.delete(table.schema);
  for (const table of tables) schemas.add(table.schema);

  const isView = (object: SourceObject): boolean => object.relation?.kind === 'v';
  const wanted = graph.objects.filter(isView).filter((view) => {
    const read = graph.reach(view).filter(isTable);
    return read.length > 0 ? read.some((table) => tables.has(table)) : schemas.has(view.schema);
  });
  const views = new Set([...wanted, ...tables].flatMap((object) => graph.reach(object).filter(isView)));

  const types = new Map((await query<TypeRow>(typeQuery)).map((type) => [type.address, type]));
  const isOpaque = (address: string | null | undefined): boolean => {
    const owner = address ? graph.owner(address) : undefined;
    if (!owner) return false;
    if (owner.relation) return !tables.has(owner);
    const type = types.get(owner.address);
    return type ? !type.definable || isOpaque(type.subtype) : !isLoadable(owner);
  };
  return { graph, tables, views, schemas, opaque: new Map([...types].filter(([address]) => isOpaque(address))) };
}

function isLoadable(extension: SourceObject): boolean {
  return loadableExtensions.some((name) => extension.identity.replaceAll('"', '') === `extension ${name}`);
}

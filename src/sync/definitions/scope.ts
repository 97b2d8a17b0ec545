import type { TableName } from '../../replica/definitions.ts';
import { tableKey } from '../../replica/names.ts';
import type { ExcludedColumn } from '../source/excluded-columns.ts';
import { address, type CatalogQuery, Graph, isLoadable, isTable, type SourceObject } from './graph.ts';
import { type OmittedColumns, readOmittedColumns } from './omitted-columns.ts';
import { rowTypeName } from './sql.ts';

/** The part of a source that goes with the selected tables. */
export interface DefinitionScope {
  readonly graph: Graph;
  readonly tables: ReadonlySet<SourceObject>;
  readonly views: ReadonlySet<SourceObject>;
  /** The schemas that have a selected table, or no table at all. Their types and functions are defined too. */
  readonly schemas: ReadonlySet<string | null>;
  /** The addresses of the types that SQL cannot recreate, and of their arrays. */
  readonly opaque: ReadonlySet<string>;
  /** The composite types that replace the row types of unselected relations, by the address of such a type or array. */
  readonly rowTypes: ReadonlyMap<string, SourceObject>;
  /** The addresses of the casts that give an opaque value's own text, and of their functions. */
  readonly textCasts: ReadonlySet<string>;
  /** The addresses of the tables in a tree of partitions with an opaque key, whose bounds the replica cannot compare. */
  readonly unpartitioned: ReadonlySet<string>;
  readonly omitted: OmittedColumns;
}

interface TypeRow {
  readonly address: string;
  /** Whether SQL alone can define it. An array is judged by its element. */
  readonly definable: boolean;
  readonly element: string | null;
  /** A range's subtype and operator class, or a multirange's range. */
  readonly basis: readonly string[];
  /** For a relation's row type that a column or a domain holds, the name of its replacement. */
  readonly replacement: string | null;
}

const typeQuery = `
  WITH held (oid) AS (
    SELECT atttypid FROM pg_attribute JOIN pg_class c ON c.oid = attrelid WHERE relkind IN ('r', 'p', 'f', 'm', 'c')
    UNION SELECT typbasetype FROM pg_type)
  SELECT ${address('t')} AS address, t.typtype NOT IN ('b', 'p') AND coalesce(r.rngcanonical::oid, 0) = 0 AS definable,
    ${address('e')} AS element,
    array_remove(ARRAY[t.tableoid || '/' || coalesce(r.rngsubtype, m.rngtypid),
      'pg_opclass'::regclass::oid || '/' || r.rngsubopc], NULL) AS basis,
    CASE WHEN relkind <> 'c' AND (t.oid IN (TABLE held) OR t.typarray IN (TABLE held))
      THEN ${rowTypeName('t')} END AS replacement
  FROM pg_type t LEFT JOIN pg_type e ON e.typarray = t.oid LEFT JOIN pg_class c ON c.oid = t.typrelid
  LEFT JOIN pg_range r ON r.rngtypid = t.oid LEFT JOIN pg_range m ON m.rngmultitypid = t.oid WHERE t.oid >= 16384`;

// A cast's function may print a value in another way than the type's output function. PostGIS's does not.
const textCastQuery = `
  SELECT ${address('k')} AS cast, ${address('t')} AS type, ${address('f')} AS function
  FROM pg_cast k JOIN pg_type t ON t.oid = castsource JOIN pg_proc output ON output.oid = typoutput
  LEFT JOIN pg_proc f ON f.oid = castfunc
  WHERE k.oid >= 16384 AND casttarget IN ('text'::regtype, 'varchar'::regtype)
    AND (f.prosrc = 'LWGEOM_to_text' OR castmethod = 'b' AND output.prosrc IN ('textout', 'varcharout'))`;

// The key of an array or a record has one operator class whatever it holds, so the column's own type is listed too.
const partitionKeyQuery = `
  WITH keys AS (
    SELECT pg_partition_root(partrelid) AS root, 'pg_type'::regclass::oid || '/' || type AS type
    FROM pg_partitioned_table, LATERAL (
      SELECT opcintype FROM pg_opclass WHERE oid = ANY (partclass)
      UNION SELECT atttypid FROM pg_attribute WHERE attrelid = partrelid AND attnum = ANY (partattrs)) key (type)
    WHERE type >= 16384)
  SELECT type, array_agg(${address('c')}) AS tables
  FROM keys JOIN pg_class c ON (relispartition OR relkind = 'p') AND pg_partition_root(c.oid) = root GROUP BY type`;

export async function readScope(
  query: CatalogQuery,
  selection: readonly TableName[],
  excluded: readonly ExcludedColumn[],
): Promise<DefinitionScope> {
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

  const types = await query<TypeRow>(typeQuery);
  const opaque = opaqueTypes(graph, types);
  // An opaque multirange must be defined on its own, because creating an opaque range does not create it.
  for (const type of types) if (opaque.has(type.address) && !type.element) graph.separate(type.address);

  const casts = await query<{ cast: string; type: string; function: string | null }>(textCastQuery);
  const textCasts = casts.filter(({ type }) => opaque.has(type)).flatMap((row) => [row.cast, row.function ?? row.cast]);

  const holdsOpaque = (type: string): boolean => {
    const owner = graph.owner(type);
    return owner !== undefined && graph.reach(owner).some((part) => opaque.has(part.address));
  };
  const keys = await query<{ type: string; tables: string[] }>(partitionKeyQuery);
  const unpartitioned = new Set(keys.filter(({ type }) => holdsOpaque(type)).flatMap((key) => key.tables));

  const rowTypes = replacedRowTypes(graph, types, tables);
  const omitted = await readOmittedColumns(query, excluded);
  return { graph, tables, views, schemas, opaque, rowTypes, textCasts: new Set(textCasts), unpartitioned, omitted };
}

function opaqueTypes(graph: Graph, types: readonly TypeRow[]): Set<string> {
  const byAddress = new Map(types.map((type) => [type.address, type]));
  const isOpaque = (type: TypeRow): boolean => {
    const owner = graph.owner(type.address);
    if (!owner || isLoadable(owner)) return false;
    const element = byAddress.get(type.element ?? '');
    return element ? isOpaque(element) : !type.definable || type.basis.some(barsRange);
  };
  /** A range cannot be recreated over an opaque type, a relation's row type or an operator class that is missing. */
  const barsRange = (address: string): boolean => {
    const owner = graph.owner(address);
    if (!owner || isLoadable(owner)) return false;
    if (!byAddress.has(address) || owner.relation) return true;
    const parts = graph.reach(owner).flatMap((part) => byAddress.get(part.address) ?? []);
    return parts.some(isOpaque);
  };
  return new Set(types.filter(isOpaque).map((type) => type.address));
}

function replacedRowTypes(
  graph: Graph,
  types: readonly TypeRow[],
  tables: ReadonlySet<SourceObject>,
): Map<string, SourceObject> {
  const replaced = new Map<string, SourceObject>();
  for (const { address, replacement } of types) {
    const owner = graph.owner(address);
    if (!replacement || !owner || tables.has(owner) || isLoadable(owner)) continue;
    replaced.set(address, { address, identity: `type ${replacement}`, schema: owner.schema, relation: null });
  }
  for (const { address, element } of types) {
    const replacement = replaced.get(element ?? '');
    if (replacement) replaced.set(address, replacement);
  }
  return replaced;
}

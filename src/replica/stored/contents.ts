/**
 * Divides the sources and the tables of a version into parts, and puts them together again.
 *
 *     root ─┬─ a source's definitions ── groups of definitions
 *           └─ groups of tables ── a table ─┬─ its columns
 *                                           └─ each data file and delete file
 */

import { memoize, memoizeWeakly } from '../../collections/memoize.ts';
import type { Definition, Definitions } from '../definitions.ts';
import type { ReplicaTable, ReplicaVersion, SourceMoment } from '../version.ts';
import { idsOf, type Part, type PartReader, partOf, partsByValue } from './parts.ts';

/** The fields of a root that stand for the sources and the tables. Strings other than prefixes are ids of parts. */
export interface StoredContents {
  readonly sources: readonly { readonly schemaPrefix: string; readonly definitions: string }[];
  readonly tableGroups: readonly string[];
  /** Every sync gives its tables a new moment, so those are kept out of the tables' parts. */
  readonly moments: readonly SourceMoment[];
  /** For each stretch of consecutive tables with one moment, the index of that moment and the number of tables. */
  readonly tableMoments: readonly (readonly [number, number])[];
}

type VersionContents = Pick<ReplicaVersion, 'sources' | 'tables'>;

type TableState = Omit<ReplicaTable, 'moment'>;

interface StoredTableState extends Omit<TableState, 'columns' | 'files' | 'deletes'> {
  readonly columns: string;
  readonly files: readonly string[];
  readonly deletes?: readonly string[];
}

interface StoredDefinitions extends Omit<Definitions, 'objects'> {
  readonly objects: readonly string[];
}

const meanGroupSize = 64;

/** The part that each table was last read from or written as. The key is its `iceberg`, which outlasts a new moment. */
const tableParts = new WeakMap<object, { readonly state: TableState; readonly part: Part }>();

/** Returns the root's fields, and the parts that they name. */
export function splitContents({ sources, tables }: VersionContents): { contents: StoredContents; parts: Part[] } {
  const definitions = sources.map(({ schemaPrefix, definitions }) => ({
    schemaPrefix,
    part: definitionsPart(definitions),
  }));
  const groups = groupsOf(tables, ({ schema, name }) => schema + name).map((group) => {
    const members = group.map(tablePart);
    return partOf(idsOf(members), members);
  });
  const contents = {
    sources: definitions.map(({ schemaPrefix, part }) => ({ schemaPrefix, definitions: part.id })),
    tableGroups: idsOf(groups),
    ...momentsOf(tables),
  };
  return { contents, parts: [...definitions.map(({ part }) => part), ...groups] };
}

export function joinContents(contents: StoredContents, reader: PartReader): VersionContents {
  const states = contents.tableGroups.flatMap((group) =>
    reader.read(group, (ids: string[], members) => ids.map((id) => readTable(id, members))),
  );
  const moments = contents.tableMoments.flatMap(([index, count]) => Array(count).fill(contents.moments[index]));
  return {
    sources: contents.sources.map(({ schemaPrefix, definitions }) => ({
      schemaPrefix,
      definitions: reader.read(definitions, (stored: StoredDefinitions, groups) => ({
        ...stored,
        objects: stored.objects.flatMap((id) => groups.leaf<Definition[]>(id)),
      })),
    })),
    tables: states.map((state, index) => ({ ...state, moment: moments[index] })),
  };
}

/**
 * Whether two tables are sure to differ in nothing but their moments. That is so if both were read from the same part,
 * and it takes no time to tell.
 */
export function isSameState(a: TableState, b: TableState): boolean {
  const holdsFieldsOf = (one: TableState, other: TableState): boolean =>
    Object.keys(other).every((field) => field === 'moment' || Reflect.get(one, field) === Reflect.get(other, field));
  return holdsFieldsOf(a, b) && holdsFieldsOf(b, a);
}

function readTable(id: string, reader: PartReader): TableState {
  const state = reader.read(
    id,
    ({ columns, files, deletes, ...rest }: StoredTableState, leaves): TableState => ({
      ...rest,
      columns: leaves.leaf(columns),
      files: files.map((file) => leaves.leaf(file)),
      ...(deletes && { deletes: deletes.map((file) => leaves.leaf(file)) }),
    }),
  );
  tableParts.set(state.iceberg, { state, part: partsByValue.get(state) as Part });
  return state;
}

function tablePart(table: ReplicaTable): Part {
  const known = tableParts.get(table.iceberg);
  if (known && isSameState(known.state, table)) return known.part;
  const { moment: _, ...state } = table;
  const [columns, files, deletes] = [leafPart(state.columns), state.files.map(leafPart), state.deletes?.map(leafPart)];
  const stored: StoredTableState = {
    ...state,
    columns: columns.id,
    files: idsOf(files),
    deletes: deletes && idsOf(deletes),
  };
  // The order of the fields depends on how the table was made, and must not give an unchanged table another part.
  const sorted = Object.entries(stored).sort(([a], [b]) => (a < b ? -1 : 1));
  const part = partOf(Object.fromEntries(sorted), [columns, ...files, ...(deletes ?? [])]);
  tableParts.set(table.iceberg, { state, part });
  return part;
}

function leafPart(value: object): Part {
  const part = partsByValue.get(value) ?? partOf(value);
  partsByValue.set(value, part);
  return part;
}

const definitionGroups = memoizeWeakly((objects: readonly Definition[]): Part[] =>
  groupsOf(objects, ({ identity }) => identity).map((group) => partOf(group)),
);

function definitionsPart(definitions: Definitions): Part {
  const known = partsByValue.get(definitions);
  if (known) return known;
  const groups = definitionGroups(definitions.objects);
  const stored: StoredDefinitions = { ...definitions, objects: idsOf(groups) };
  return partOf(stored, groups);
}

/** Cuts a list into groups. The names decide where a group ends, so adding or removing an item alters only its group. */
function groupsOf<Item>(items: readonly Item[], nameOf: (item: Item) => string): Item[][] {
  const groups: Item[][] = [];
  let start = 0;
  for (const [index, item] of items.entries()) {
    if (index < items.length - 1 && hashOfName(nameOf(item)) >= 2 ** 32 / meanGroupSize) continue;
    groups.push(items.slice(start, index + 1));
    start = index + 1;
  }
  return groups;
}

/** A quick hash of 32 bits, in which every character affects the highest bits. */
function hashOfName(name: string): number {
  let hash = 0;
  for (let at = 0; at < name.length; at++) hash = Math.imul(hash ^ (hash >>> 15) ^ name.charCodeAt(at), 0x9e3779b1);
  return hash >>> 0;
}

function momentsOf(tables: readonly ReplicaTable[]): Pick<StoredContents, 'moments' | 'tableMoments'> {
  const moments: SourceMoment[] = [];
  const indexes = new Map<string, number>();
  const indexOf = memoize((moment: SourceMoment): number => {
    const text = JSON.stringify(moment);
    if (!indexes.has(text)) indexes.set(text, moments.push(moment) - 1);
    return indexes.get(text) as number;
  });
  const tableMoments: [number, number][] = [];
  for (const { moment } of tables) {
    const [index, last] = [indexOf(moment), tableMoments.at(-1)];
    if (last?.[0] === index) last[1]++;
    else tableMoments.push([index, 1]);
  }
  return { moments, tableMoments };
}

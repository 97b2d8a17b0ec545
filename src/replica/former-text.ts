/**
 * The first release of format 1 declared a column as `text` if it could not load the column's type. A table that is
 * synced again gets a new definition. This mends those of the tables that are only kept.
 */

import { createHash } from 'node:crypto';
import { quoteName, quoteText } from '../types/quoting.ts';
import {
  type Definition,
  type Definitions,
  type FormerText,
  type Step,
  type TableName,
  withRequirements,
} from './definitions.ts';
import { tableKey } from './names.ts';

export interface KeptTable extends TableName {
  readonly columns?: readonly { readonly name: string; readonly typeHash: string }[];
}

interface ColumnDeclaration {
  readonly sql: string;
  /** What it requires, with all that this needs in turn. */
  readonly definitions: readonly Definition[];
}

/** As that release made a column's `typeHash`, which is the only trace of the real type. */
function typeHashOf(printing: string): string {
  return createHash('sha256').update(JSON.stringify(printing)).digest('base64url').slice(0, 16);
}

/** Of `text` and `text[]`. */
const textHashes = ['[-1,[[25,0,null,null]]]', '[-1,[[1009,1,null,null],[25,0,null,null]]]'].map(typeHashOf);

const mostDimensions = 16_000;

/** Matches a column's declaration in CREATE TABLE, or in the bare query of a materialized view, or else a quoted name. */
const name = String.raw`"(?:[^"]|"")*"|[\w$]+`;
const textColumn = new RegExp(
  String.raw`(?<=\(|, )(${name}) text(\[\])?(?=[ ,)])|NULL::text(\[\])? AS (${name})|"(?:[^"]|"")*"`,
  'g',
);

/** `previous`, in which each column of a kept table has the type that it had at the source, or else an opaque one. */
export function withRealTypes(previous: Definitions, kept: readonly KeptTable[], source?: FormerText): Definition[] {
  const tables = new Map(kept.map((table) => [tableKey(table), table]));
  const identify = identifier(source ?? { types: [], objects: [] });
  const added: Definition[] = [];

  const mended = previous.objects.map((definition) => {
    const table = definition.table && tables.get(tableKey(definition.table));
    // A materialized view's other step is its own query, which takes the types from its tables.
    const step = definition.create.at(-1);
    if (!table || !step) return definition;
    const hashes = new Map(table.columns?.map((column) => [column.name, column.typeHash]));
    const requires = new Set(step.requires);
    const sql = step.sql.replace(textColumn, (match, column, brackets, viewBrackets, viewColumn) => {
      const hash = hashes.get(unquote(column ?? viewColumn ?? ''));
      if (hash === undefined || textHashes.includes(hash)) return match;
      const declaration = identify(hash, true) ?? unknownType(table.schema, step, brackets ?? viewBrackets);
      added.push(...declaration.definitions);
      for (const { identity } of declaration.definitions) requires.add(identity);
      return column ? `${column} ${declaration.sql}` : `NULL::${declaration.sql} AS ${viewColumn}`;
    });
    // A domain or a composite keeps its name, but had text inside.
    for (const hash of hashes.values()) added.push(...(identify(hash, false)?.definitions ?? []));
    return { ...definition, create: [...definition.create.slice(0, -1), { sql, requires: [...requires].sort() }] };
  });
  return [...new Map([...mended, ...added].map((definition) => [definition.identity, definition])).values()];
}

/** Finds the type behind a hash. A vector's dimensions may be those of no column that is left, so they can be guessed. */
function identifier({ types, objects }: FormerText): (hash: string, guess: boolean) => ColumnDeclaration | undefined {
  const known = new Map(types.map((type) => [typeHashOf(type.printing), type]));
  let hasGuessed = false;
  return (hash, guess) => {
    if (guess && !hasGuessed && !known.has(hash)) {
      hasGuessed = true;
      for (const type of types.filter(({ takesDimensions }) => takesDimensions)) {
        for (let dimensions = 1; dimensions <= mostDimensions; dimensions++) {
          const sql = type.sql.replace(/(\[\])?$/, `(${dimensions})$1`);
          known.set(typeHashOf(type.printing.replace('-1', String(dimensions))), { ...type, sql });
        }
      }
    }
    const type = known.get(hash);
    const roots = objects.filter(({ identity }) => identity === type?.identity);
    return type && { sql: type.sql, definitions: withRequirements(roots, objects) };
  };
}

/** For a type that the source no longer has. It lives in the table's schema, which the table's step requires. */
function unknownType(schema: string, { requires }: Step, brackets = ''): ColumnDeclaration {
  const name = `${quoteName(schema)}."unknown type"`;
  const cause = 'An earlier sync stored these values without their type, which the source no longer shows.';
  const sql = `SELECT tarndb.create_opaque_type(${quoteText(name)}, ',', false, NULL, ${quoteText(cause)})`;
  const create = [{ sql, requires: requires.filter((identity) => identity.startsWith('schema ')) }];
  return { sql: name + brackets, definitions: [{ identity: `type ${name}`, create, details: [] }] };
}

function unquote(name: string): string {
  return name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name;
}

/**
 * The first release of format 1 declared a column as `text` if it could not load the column's type. A table that is
 * synced again gets a new definition. This file corrects the definitions of the tables that are only kept.
 */

import { createHash } from 'node:crypto';
import { quoteName, quoteText, unquoteName } from '../types/quoting.ts';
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
  /** The definitions that the declaration requires, directly or not. */
  readonly definitions: readonly Definition[];
}

/**
 * Hashes a type as the first release did for a column's `typeHash`, which is the only trace of the column's real type.
 */
function typeHashOf(printing: string): string {
  return createHash('sha256').update(JSON.stringify(printing)).digest('base64url').slice(0, 16);
}

/** The hashes of columns that really are `text` or `text[]`. */
const textHashes = ['[-1,[[25,0,null,null]]]', '[-1,[[1009,1,null,null],[25,0,null,null]]]'].map(typeHashOf);

const mostDimensions = 16_000;

const name = String.raw`"(?:[^"]|"")*"|[\w$]+`;
/**
 * Matches a column that is declared as text: `c text` in CREATE TABLE, or `NULL::text AS c` in the stand-in query of a
 * materialized view. It also matches any other quoted name, so that nothing inside one is taken for a column.
 */
const textColumn = new RegExp(
  String.raw`(?<=\(|, )(${name}) text(\[\])?(?=[ ,)])|NULL::text(\[\])? AS (${name})|"(?:[^"]|"")*"`,
  'g',
);

/**
 * Returns the objects of `previous`, with each column of a kept table declared as the type that it had at the source.
 * If that type cannot be identified, the column gets an opaque one.
 */
export function withRealTypes(previous: Definitions, kept: readonly KeptTable[], source?: FormerText): Definition[] {
  const tables = new Map(kept.map((table) => [tableKey(table), table]));
  const findType = typeFinder(source ?? { types: [], objects: [] });
  const added: Definition[] = [];

  const corrected = previous.objects.map((definition) => {
    const table = definition.table && tables.get(tableKey(definition.table));
    // A materialized view's other step is its own query, which takes the types from its tables.
    const step = definition.create.at(-1);
    if (!table || !step) return definition;
    const hashes = new Map(table.columns?.map((column) => [column.name, column.typeHash]));
    const requires = new Set(step.requires);
    const sql = step.sql.replace(textColumn, (match, column, brackets, viewBrackets, viewColumn) => {
      const hash = hashes.get(unquoteName(column ?? viewColumn ?? ''));
      if (hash === undefined || textHashes.includes(hash)) return match;
      const declaration = findType(hash, true) ?? unknownType(table.schema, step, brackets ?? viewBrackets);
      added.push(...declaration.definitions);
      for (const { identity } of declaration.definitions) requires.add(identity);
      return column ? `${column} ${declaration.sql}` : `NULL::${declaration.sql} AS ${viewColumn}`;
    });
    // A domain or a composite keeps its name, but had text inside.
    for (const hash of hashes.values()) added.push(...(findType(hash, false)?.definitions ?? []));
    return { ...definition, create: [...definition.create.slice(0, -1), { sql, requires: [...requires].sort() }] };
  });
  return [...new Map([...corrected, ...added].map((definition) => [definition.identity, definition])).values()];
}

/**
 * Returns a function that finds the type with a given hash. The source may no longer have a vector column with the same
 * number of dimensions, so with `guess` the function tries every number.
 */
function typeFinder({ types, objects }: FormerText): (hash: string, guess: boolean) => ColumnDeclaration | undefined {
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

/**
 * Declares an opaque type in place of one that the source no longer has. It is created in the table's own schema, which
 * is sure to exist because the table requires it.
 */
function unknownType(schema: string, { requires }: Step, brackets = ''): ColumnDeclaration {
  const name = `${quoteName(schema)}."unknown type"`;
  const cause = 'An earlier sync stored these values without their type, which the source no longer shows.';
  const sql = `SELECT tarndb.create_opaque_type(${quoteText(name)}, ',', false, NULL, ${quoteText(cause)})`;
  const create = [{ sql, requires: requires.filter((identity) => identity.startsWith('schema ')) }];
  return { sql: name + brackets, definitions: [{ identity: `type ${name}`, create, details: [] }] };
}

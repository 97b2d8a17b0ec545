/**
 * Reads parts of a jsonb document as Postgres prints them. Each function tries up to three ways, fastest first:
 *
 * 1. DuckDB's JSON parser. It turns `1.50` into `1.5`, drops the spaces in containers and writes `\u001f` in upper case,
 *    so its result is used only where none of that can have happened or it is easy to undo.
 * 2. Cutting the part out of the document's text, which takes about twice as long.
 * 3. Postgres, for documents that nest too deeply to be cut, and to raise errors.
 */

import { quoteText } from '../../../types/quoting.ts';
import type { Context } from '../context.ts';
import { literal, type Sql, sql } from '../sql.ts';
import { bridgeText } from './bridge.ts';
import { duckArguments, exists, type JsonLocation } from './json-path.ts';
import { sliceAt, splitContainer, unquoted } from './json-text.ts';
import { once, transform } from './lambdas.ts';
import { precomputed } from './precomputed.ts';
import { outOfLine } from './sharing.ts';
import type { PostgresSql } from './value.ts';

/** `[` and `{` differ in one bit. */
export function startsAsContainer(text: Sql): Sql {
  return sql`ascii(${text}) | 32 = ascii('{')`;
}

function looksLikeFraction(text: Sql): Sql {
  return sql`CASE WHEN ${text} >= '-' AND ${text} < ':' AND (contains(${text}, '.') OR contains(${text}, 'e'))
    THEN TRY_CAST(${text} AS DOUBLE) IS NOT NULL ELSE false END`;
}

/** Whether a result of `json_extract_string` may differ from that of `->>`. Strings, integers and booleans never do. */
export function mayBeInexact(text: Sql): Sql {
  return sql`(${looksLikeFraction(text)} OR ${startsAsContainer(text)})`;
}

/**
 * Matches a container without fractions, in which every `,` and `":` is punctuation and not part of a string. Outside
 * strings, an `e` is an exponent unless it ends `true` or `false`.
 */
const simpleContainer = literal(String.raw`(?:[^".e]|[us]e|"(?:[^"\\,:][^"\\,]*)?")*`);

/** Turns DuckDB's text of a JSON value into Postgres's, or into null if that cannot be done with certainty. */
function restored(json: Sql): Sql {
  return sql`CASE WHEN starts_with(${json}, '"') THEN CASE WHEN NOT contains(${json}, '\u00') THEN ${json} END
    WHEN ${startsAsContainer(json)} THEN CASE WHEN regexp_full_match(${json}, ${simpleContainer})
      THEN replace(replace(${json}, ',', ', '), '":', '": ') END
    WHEN NOT ${looksLikeFraction(json)} THEN ${json} END`;
}

/** DuckDB's text of the value at a location. It is valid JSON, and only its fractions may have changed in value. */
export function parsedAt(location: JsonLocation): Sql {
  return location.path.length > 0
    ? sql`CAST(json_extract(${duckArguments(location)}) AS VARCHAR)`
    : location.document.sql;
}

/** The same for each element of the array at a location. The list is empty if there is no array. */
export function parsedElementsAt(location: JsonLocation): Sql {
  return sql`CAST(json_extract(${duckArguments(location, '[*]')}) AS VARCHAR[])`;
}

/** The text of an expression that Postgres evaluates on the value at a location, for the rare rows that need it. */
export function askPostgres(context: Context, location: JsonLocation, expression: (json: string) => string): Sql {
  const { document, path } = location;
  const steps = path.map((step) => ` -> ${typeof step === 'string' ? quoteText(step) : step}`).join('');
  const remote: PostgresSql = (pass) => expression(`(${pass(document)}${steps})`);
  return bridgeText(context, { name: `${document.type.name} access`, type: context.type('text'), rare: true, remote });
}

/** The same for a query of one text column, whose rows become a list. */
export function listByPostgres(context: Context, location: JsonLocation, query: (json: string) => string): Sql {
  return sql`from_json(${askPostgres(context, location, (json) => `to_json(ARRAY(${query(json)}))`)}, '["VARCHAR"]')`;
}

/** Wraps one of the slow ways, so that it is skipped for the documents that lack the path's last key altogether. */
function ifKeyOccurs(context: Context, { document, path }: JsonLocation, slowWay: Sql): Sql {
  const key = path.at(-1);
  const result = outOfLine(context, [document], slowWay);
  return typeof key === 'string'
    ? sql`CASE WHEN contains(${document}, ${literal(`${key}": `)}) THEN ${result} END`
    : result;
}

function slicedPart(context: Context, location: JsonLocation): Sql {
  const byPostgres = askPostgres(context, location, (json) => json);
  const sliced = sliceAt(context, location.document.sql, location.path);
  return sql`coalesce(${sliced}, CASE WHEN ${exists(location)} THEN ${byPostgres} END)`;
}

/** The jsonb at a location, as `#>` gives it. */
export function partAt(context: Context, location: JsonLocation): Sql {
  if (location.path.length === 0) return location.document.sql;
  const parsed = once(context, parsedAt(location), restored);
  return sql`coalesce(${parsed}, ${ifKeyOccurs(context, location, slicedPart(context, location))})`;
}

/** The text at a location, as `#>>` gives it. */
export function textAt(context: Context, location: JsonLocation): Sql {
  const ifExact = (text: Sql): Sql => sql`CASE WHEN NOT ${mayBeInexact(text)} THEN ${text} END`;
  const parsed = once(context, sql`json_extract_string(${duckArguments(location)})`, ifExact);
  return sql`coalesce(${parsed}, ${ifKeyOccurs(context, location, once(context, slicedPart(context, location), unquoted))})`;
}

/** The table cache's column for what `read` gives at a location, if it has one. */
export function precomputedAt(
  { document, path }: JsonLocation,
  read: (context: Context, location: JsonLocation) => Sql,
  replaces: Sql,
): Sql | undefined {
  return precomputed(document, (context, column) => read(context, { document: column, path }), replaces);
}

/** The values in an object, from the list of its keys and values in turn. */
export function everySecond(list: Sql): Sql {
  return sql`list_slice(${list}, 2, -1, 2)`;
}

/**
 * The list of the jsonb values in the array or the object at a location. It is null if the location is empty. For a
 * value of another kind, `query` must raise Postgres's error; otherwise it must return the same list.
 */
export function childrenAt(
  context: Context,
  location: JsonLocation,
  kind: 'ARRAY' | 'OBJECT',
  query: (json: string) => string,
): Sql {
  const children = sql`CAST(json_extract(${duckArguments(location, kind === 'ARRAY' ? '[*]' : '.*')}) AS VARCHAR[])`;
  const parsed = once(
    context,
    transform(context, children, restored),
    (list) => sql`CASE WHEN len(${list}) > 0 AND list_position(${list}, NULL) IS NULL THEN ${list} END`,
  );
  const pieces = splitContainer(sliceAt(context, location.document.sql, location.path, kind));
  const sliced = ifKeyOccurs(context, location, kind === 'ARRAY' ? pieces : everySecond(pieces));
  const byPostgres = ifKeyOccurs(
    context,
    location,
    sql`CASE WHEN ${exists(location)} THEN ${listByPostgres(context, location, query)} END`,
  );
  return sql`coalesce(${parsed}, ${sliced}, ${byPostgres})`;
}

export function elementsAt(context: Context, location: JsonLocation): Sql {
  return childrenAt(context, location, 'ARRAY', (json) => `SELECT jsonb_array_elements(${json})::text`);
}

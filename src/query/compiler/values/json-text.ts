/**
 * JSON is carried as the text that Postgres prints. This module cuts parts out of that text with regular expressions,
 * which keeps their numbers, spaces and escapes exactly as they are written.
 *
 * A regular expression cannot count brackets, so the patterns spell out a fixed number of levels. On a document that
 * nests deeper they fail to match, and never match wrongly.
 */

import type { Context } from '../context.ts';
import { literal, type Sql, type SqlPart, sql } from '../sql.ts';
import type { Path } from './json-path.ts';
import { nullIfEmpty } from './lambdas.ts';

const maxDepth = 8;

export const stringPattern = String.raw`"(?:[^"\\]|\\.)*"`;

function tokenOfDepth(depth: number): string {
  const container = depth > 0 ? String.raw`|[[{]${tokenOfDepth(depth - 1)}*[\]}]` : '';
  return String.raw`(?:[^"[\]{}]|${stringPattern}${container})`;
}

/** A whole string, a whole container, or any other character. A run of them stays on one level of a document. */
export const tokenPattern = tokenOfDepth(maxDepth);

const patterns = {
  any: String.raw`(?:${stringPattern}|[[{]${tokenPattern}*[\]}]|[^"[\]{},:\s]+)`,
  ARRAY: String.raw`\[${tokenPattern}*\]`,
  OBJECT: String.raw`\{${tokenPattern}*\}`,
};

/** A pattern that matches exactly this text. */
export function escapeRegex(text: string): string {
  return text.replace(/[!-/:-@[-^`{-~]/g, '\\$&');
}

export function isTooDeep(document: SqlPart): Sql {
  return sql`NOT regexp_full_match(${document}, ${literal(`${tokenPattern}*`)})`;
}

/** The text that follows a match of `prefix` at its start, or an empty string if there is no match. */
export function after(text: SqlPart, prefix: string): Sql {
  return sql`regexp_replace(${text}, ${literal(`(?s)^(?:${prefix}|.*)`)}, '')`;
}

/** The JSON value that a text starts with, or null if it starts with none of this kind. */
export function leadingValue(context: Context, text: Sql, kind: keyof typeof patterns = 'any'): Sql {
  return nullIfEmpty(context, sql`regexp_extract(${text}, ${literal(`^${patterns[kind]}`)})`);
}

/** The list of an array's elements, or of an object's keys and values in turn. It must not nest too deeply. */
export function splitContainer(container: Sql): Sql {
  return sql`regexp_extract_all(substr(${container}, 2), ${literal(patterns.any)})`;
}

/**
 * Cuts the value at a path out of a jsonb's text. For the path `a`, the text `{"a": [1.50], "b": 2}` first loses its
 * prefix `{"a": `, and then all that follows `[1.50]`. Two matches without groups are faster than one with a group.
 */
export function sliceAt(context: Context, document: Sql, path: Path, kind: keyof typeof patterns = 'any'): Sql {
  const position = path.findLastIndex((step) => typeof step === 'number');
  const index = path[position];
  const element = (number: number): Sql => {
    const array = sliceAt(context, document, path.slice(0, position), 'ARRAY');
    return sql`${splitContainer(array)}[${number < 0 ? number : number + 1}]`;
  };
  const parent = typeof index === 'number' ? element(index) : document;
  const labels = path.slice(position + 1).map((key) => String.raw`\{${tokenPattern}*?"${escapeRegex(String(key))}": `);
  return leadingValue(context, labels.length > 0 ? after(parent, labels.join('')) : parent, kind);
}

/** What `->>` makes of a JSON value: a string loses its quotes and escapes, and JSON's null becomes SQL's. */
export function unquoted(json: Sql): Sql {
  return sql`CASE WHEN NOT starts_with(${json}, '"') THEN nullif(${json}, 'null')
    WHEN contains(${json}, '\') THEN json_extract_string(${json}, '$') ELSE ${json}[2:-2] END`;
}

/** Whether a jsonb may hold a fraction of more than 15 digits, which would change on its way through a float. */
export function hasLongFraction(document: SqlPart): Sql {
  return sql`CASE WHEN contains(${document}, '.') THEN regexp_matches(${document}, '[\d.]{17}') ELSE false END`;
}

/** Two jsonb values are equal exactly if their texts are, once `1.50` and `2.0` have become `1.5` and `2`. */
export function withoutTrailingZeros(document: SqlPart): Sql {
  const pattern = literal(String.raw`(${stringPattern})|(\.\d*[1-9])0*|\.0+`);
  return sql`CASE WHEN contains(${document}, '.') THEN regexp_replace(${document}, ${pattern}, '\1\2', 'g')
    ELSE ${document} END`;
}

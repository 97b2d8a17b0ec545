import { literal, type Sql, sql } from '../sql.ts';
import type { Value } from './value.ts';

/** Object keys and array indexes. An index counts from 0, and a negative one from the end. */
export type Path = readonly (string | number)[];

/** A place in a jsonb document. The document may have no value there. */
export type JsonLocation = NonNullable<Value['origin']>;

/** Whether a key is written without escapes, both in DuckDB's paths and in a document's text. */
export function isPlainKey(key: string): boolean {
  return /^[^"\\*\p{Cc}]+$/u.test(key);
}

/** The first two arguments of DuckDB's JSON functions: the document, and a path such as `'$."lines"[0]'`. */
export function duckArguments({ document, path }: JsonLocation, wildcard: '' | '[*]' | '.*' = ''): Sql {
  const steps = path.map((step) => (typeof step === 'string' ? `."${step}"` : step < 0 ? `[#${step}]` : `[${step}]`));
  return sql`${document}, ${literal(`$${steps.join('')}${wildcard}`)}`;
}

/**
 * Finds a value, or the part of it at `steps`, in the document that it was taken from. So `doc -> 'a' ->> 'b'` parses
 * `doc` once and never builds the text of `doc -> 'a'`.
 *
 * In Postgres, `-> 0` and `-> -1` of a scalar give the scalar, where a path gives nothing. The origin of such a value
 * is used only to look up a key, since a scalar has none.
 */
export function locate(json: Value, ...steps: Path): JsonLocation {
  const last = json.origin?.path.at(-1);
  const isUsable = (last !== 0 && last !== -1) || typeof steps[0] === 'string';
  const { document, path } = json.origin && isUsable ? json.origin : { document: json, path: [] };
  return { document, path: [...path, ...steps] };
}

export function exists(location: JsonLocation): Sql {
  return location.path.length > 0
    ? sql`json_exists(${duckArguments(location)})`
    : sql`${location.document} IS NOT NULL`;
}

/** Whether there is a value at the location, and it is not of this kind. */
export function isNot(kind: 'ARRAY' | 'OBJECT', location: JsonLocation): Sql {
  return location.path.length > 0
    ? sql`json_type(${duckArguments(location)}) <> ${literal(kind)}`
    : sql`NOT starts_with(${location.document}, ${literal(kind === 'ARRAY' ? '[' : '{')})`;
}

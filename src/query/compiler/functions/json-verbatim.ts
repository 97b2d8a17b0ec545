/**
 * The type `json`, which keeps its text as it was written: with any spacing, with repeated keys, and with needless
 * escapes. Its parts are cut out of that text.
 */

import type { Context } from '../context.ts';
import {
  type Call,
  constantStrings,
  each,
  knownNumber,
  type Translation,
  type Translations,
} from '../expressions/translation.ts';
import { any, literal, type Sql, sql } from '../sql.ts';
import { mayBeInexact } from '../values/json-parts.ts';
import { duckArguments, isPlainKey } from '../values/json-path.ts';
import {
  after,
  escapeRegex,
  isTooDeep,
  leadingValue,
  splitContainer,
  tokenPattern,
  unquoted,
} from '../values/json-text.ts';
import { once } from '../values/lambdas.ts';
import type { Value } from '../values/value.ts';
import { kindOfText } from './json-access.ts';

export function withoutLeadingSpace(json: Value): Sql {
  return sql`CASE WHEN ${json} < '!' THEN ltrim(${json}, ${literal(' \t\r\n')}) ELSE ${json} END`;
}

/** Postgres may refuse the escapes of NUL and of surrogates, and an escape in a key would hide the key from a search. */
export function hasUnusualEscape(json: Value): Sql {
  return sql`CASE WHEN contains(${json}, '\u') THEN regexp_matches(${json}, '\\u(?:0000|[dD][89a-fA-F]|[^"]*"\s*:)') ELSE false END`;
}

/** Whether Postgres has to read this json. */
export function isUnusualJson(json: Value): Sql {
  return sql`(${hasUnusualEscape(json)} OR ${isTooDeep(json)})`;
}

/** A slash may be written as `\/`. */
const isSearchable = (key: string): boolean => isPlainKey(key) && !key.includes('/');

function finish({ context, type }: Call, part: Sql): Sql {
  return type.name === 'text' ? once(context, part, unquoted) : part;
}

/** The greedy `*` finds the last of several equal keys, which is the one that Postgres takes. */
function member(context: Context, json: Sql, key: string): Sql {
  return leadingValue(context, after(json, String.raw`\s*\{${tokenPattern}*"${escapeRegex(key)}"\s*:\s*`));
}

const byKey: Translation = ([json, { constant: key }], call) => {
  if (typeof key !== 'string' || !isSearchable(key)) return undefined;
  const sliced = call.unless(isUnusualJson(json), finish(call, member(call.context, json.sql, key)));
  if (call.type.name !== 'text') return sliced;
  // DuckDB's parser is faster. It takes the first of several equal keys, and reads `-0` as `0`.
  const isRepeated = sql`len(string_split(${json}, ${literal(`"${key}"`)})) > 2`;
  const parsed = sql`json_extract_string(${duckArguments({ document: json, path: [key] })})`;
  const isExact = (text: Sql): Sql => sql`CASE WHEN ${text} <> '0' AND NOT ${mayBeInexact(text)} THEN ${text} END`;
  return sql`CASE WHEN ${hasUnusualEscape(json)} OR ${isRepeated} THEN ${sliced}
    WHEN contains(${json}, ${literal(`"${key}"`)}) THEN coalesce(${once(call.context, parsed, isExact)}, ${sliced}) END`;
};

const byIndex: Translation = ([json, index], call) => {
  const number = knownNumber(index);
  if (number === undefined || Math.abs(number) > 1e6) return undefined;
  const elements = splitContainer(leadingValue(call.context, withoutLeadingSpace(json), 'ARRAY'));
  return call.unless(isUnusualJson(json), finish(call, sql`${elements}[${number < 0 ? number : number + 1}]`));
};

/**
 * With repeated keys, `#>` takes the last match of the whole path, which may lie in an earlier object than the last. So
 * Postgres gets the documents that repeat a key of the path, as well as the paths whose steps may be indexes.
 */
const byPath: Translation = ([json, list], call) => {
  const keys = constantStrings(list);
  if (!keys?.length || !keys.every((key) => isSearchable(key) && !/^\s*[+-]?\d/.test(key))) return undefined;
  const part = keys.reduce((parent, key) => member(call.context, parent, key), json.sql);
  const repeats = keys.slice(0, -1).map((key) => sql`len(string_split(${json}, ${literal(`"${key}"`)})) > 2`);
  return call.unless(any([isUnusualJson(json), ...repeats]), finish(call, part));
};

export const verbatimJsonFunctions: Translations = {
  ...each('-> ->>(json,text)', byKey),
  ...each('-> ->>(json,int4)', byIndex),
  ...each('#> #>> json_extract_path json_extract_path_text(json,_text)', byPath),
  'json_typeof(json)': ([json], { context }) => once(context, withoutLeadingSpace(json), kindOfText),
  'json_array_length(json)': ([json], { unless }) =>
    unless(
      sql`NOT starts_with(${withoutLeadingSpace(json)}, '[') OR ${hasUnusualEscape(json)}`,
      sql`CAST(json_array_length(${json}) AS INTEGER)`,
    ),
};

/** The functions that turn the elements or the members of a JSON value into rows. */

import { defaultCollation, type Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { type SetTranslation, setOf, type Translations } from '../expressions/translation.ts';
import { literal, type Sql, sql } from '../sql.ts';
import { listOf, rowOf } from '../values/composites.ts';
import { childrenAt, everySecond, listByPostgres } from '../values/json-parts.ts';
import { duckArguments, isNot, locate } from '../values/json-path.ts';
import { splitContainer, unquoted } from '../values/json-text.ts';
import { transform } from '../values/lambdas.ts';
import { typed, type Value } from '../values/value.ts';
import { hasUnusualEscape, isUnusualJson, withoutLeadingSpace } from './json-verbatim.ts';

/** The list of the JSON values in an array or an object. Postgres raises the error for a value of another kind. */
export function children(context: Context, json: Value, kind: 'ARRAY' | 'OBJECT'): Sql {
  const name = `${json.type.name}_${kind === 'ARRAY' ? 'array_elements' : 'each'}`;
  const query = (container: string): string => `SELECT value::text FROM ${name}(${container})`;
  if (json.type.name === 'jsonb') return childrenAt(context, locate(json), kind, query);
  const text = withoutLeadingSpace(json);
  const isOther = sql`NOT starts_with(${text}, ${literal(kind === 'ARRAY' ? '[' : '{')})`;
  return sql`CASE WHEN ${isOther} OR ${isUnusualJson(json)} THEN ${listByPostgres(context, locate(json), query)}
    ELSE ${kind === 'ARRAY' ? splitContainer(text) : everySecond(splitContainer(text))} END`;
}

/** DuckDB lists an object's keys in the order of its text, repeated ones too. */
function keys(context: Context, json: Value): Sql {
  const location = locate(json);
  const byPostgres = listByPostgres(context, location, (object) => `SELECT ${json.type.name}_object_keys(${object})`);
  const isOther =
    json.type.name === 'jsonb'
      ? isNot('OBJECT', location)
      : sql`NOT starts_with(${withoutLeadingSpace(json)}, '{') OR contains(${json}, '\u')`;
  return sql`CASE WHEN ${isOther} THEN ${byPostgres} ELSE json_keys(${duckArguments(location)}) END`;
}

/** Postgres unescapes the strings of a json only for the functions that return text, and may then refuse them. */
function childTexts(context: Context, json: Value, kind: 'ARRAY' | 'OBJECT'): Sql {
  const texts = transform(context, children(context, json, kind), unquoted);
  if (json.type.name === 'jsonb') return texts;
  const name = kind === 'ARRAY' ? 'json_array_elements_text' : 'json_each_text';
  const byPostgres = listByPostgres(context, locate(json), (container) => `SELECT value FROM ${name}(${container})`);
  return sql`CASE WHEN ${hasUnusualEscape(json)} THEN ${byPostgres} ELSE ${texts} END`;
}

const members =
  (asText: boolean): SetTranslation =>
  ([json], { context, type }) => {
    const values = (asText ? childTexts : children)(context, json, 'OBJECT');
    return pairsOf(context, type, keys(context, json), values, asText ? 'text' : json.type.name);
  };

/** A set of rows with the columns `key` and `value`, from a list of each. */
export function pairsOf(context: Context, type: Type, keyList: Sql, valueList: Sql, valueType: string): Value {
  const row = (pair: Sql): Value =>
    rowOf(type, [
      { ...typed(context, 'text', sql`${pair}[1]`), name: 'key', collation: defaultCollation },
      { ...typed(context, valueType, sql`${pair}[2]`), name: 'value', collation: defaultCollation },
    ]);
  const rows = transform(context, sql`list_zip(${keyList}, ${valueList})`, (pair) => row(pair).sql);
  return listOf(type, row(sql`NULL`), rows);
}

export const jsonSets: Translations<SetTranslation> = Object.assign(
  {},
  ...['json', 'jsonb'].map(
    (name): Translations<SetTranslation> => ({
      [`${name}_array_elements(${name})`]: ([json], call) => setOf(call, children(call.context, json, 'ARRAY')),
      [`${name}_array_elements_text(${name})`]: ([json], call) => setOf(call, childTexts(call.context, json, 'ARRAY')),
      [`${name}_object_keys(${name})`]: ([json], call) => setOf(call, keys(call.context, json)),
      [`${name}_each(${name})`]: members(false),
      [`${name}_each_text(${name})`]: members(true),
    }),
  ),
);

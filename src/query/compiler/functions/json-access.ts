import {
  type Call,
  constantStrings,
  each,
  knownNumber,
  type Translation,
  type Translations,
} from '../expressions/translation.ts';
import { any, literal, type Sql, sql } from '../sql.ts';
import { decode } from '../values/decode.ts';
import { plainForm } from '../values/form.ts';
import { askPostgres, childrenAt, partAt, precomputedAt, textAt } from '../values/json-parts.ts';
import { duckArguments, isNot, isPlainKey, locate, type Path } from '../values/json-path.ts';
import { unquoted } from '../values/json-text.ts';
import { once } from '../values/lambdas.ts';
import { using } from '../values/sharing.ts';
import { type Value, withSql } from '../values/value.ts';
import { castTo } from './integer.ts';
import { withFastNumberCast } from './json-fields.ts';

/** `->` and `->>` differ only in their result type, as do `#>` and `#>>`. */
function access(json: Value, steps: Path, { context, type }: Call): Value | undefined {
  if (steps.some((step) => typeof step === 'string' && !isPlainKey(step))) return undefined;
  const origin = locate(json, ...steps);
  const read = type.name === 'text' ? textAt : partAt;
  const part = using(context, origin.document, (document) => read(context, { ...origin, document }));
  const result = { type, form: plainForm(type), sql: precomputedAt(origin, read, part) ?? part };
  return part.volatile ? result : { ...result, origin };
}

/** A key that is not a constant is looked up in the list of the object's keys. */
function accessByExpression(json: Value, key: Value, { context, type }: Call): Sql {
  const location = locate(json);
  const values = childrenAt(context, location, 'OBJECT', (object) => `SELECT value::text FROM jsonb_each(${object})`);
  const position = sql`list_position(json_keys(${duckArguments(location)}), ${key})`;
  const part = sql`CASE WHEN NOT (${isNot('OBJECT', location)}) THEN ${values}[${position}] END`;
  return type.name === 'text' ? once(context, part, unquoted) : part;
}

const byKey: Translation = ([json, key], call) =>
  (typeof key.constant === 'string' ? access(json, [key.constant], call) : undefined) ??
  accessByExpression(json, key, call);

/** Postgres treats a jsonb scalar as an array of one element here, so it gets the rows where that matters. */
const byIndex: Translation = ([json, index], call) => {
  const number = knownNumber(index);
  const result = number === undefined || Math.abs(number) > 1e6 ? undefined : access(json, [number], call);
  if (!result || (number !== 0 && number !== -1)) return result;
  const location = locate(json);
  const isScalar = sql`json_type(${duckArguments(location)}) NOT IN ('ARRAY', 'OBJECT')`;
  const ofScalar = askPostgres(
    call.context,
    location,
    (scalar) => `${scalar} ${call.type.name === 'text' ? '->>' : '->'} 0`,
  );
  return { ...result, sql: sql`coalesce(${result}, CASE WHEN ${isScalar} THEN ${ofScalar} END)` };
};

/**
 * A step such as `'0'` is an index in an array and a key in an object. It is taken as an index, and Postgres gets the
 * documents that have such a key anywhere.
 */
const byPath: Translation = ([json, list], call) => {
  const steps = constantStrings(list)?.map((step) => (/^(0|-?[1-9]\d{0,5})$/.test(step) ? Number(step) : step));
  // Postgres also reads `+1`, ` 1` and `01` as indexes.
  if (!steps?.length || steps.some((step) => typeof step === 'string' && /^\s*[+-]?\d+$/.test(step))) return undefined;
  const result = access(json, steps, call);
  const indexes = steps.filter((step) => typeof step === 'number');
  if (!result || indexes.length === 0) return result;
  const { document } = locate(json);
  return call.unless(any(indexes.map((index) => sql`contains(${document}, ${literal(`"${index}": `)})`)), result);
};

/** The name of a JSON value's kind, from its first character. */
export function kindOfText(json: Sql): Sql {
  return sql`CASE ascii(${json}) WHEN ascii('{') THEN 'object' WHEN ascii('[') THEN 'array' WHEN ascii('"') THEN 'string'
    WHEN ascii('n') THEN 'null' WHEN ascii('t') THEN 'boolean' WHEN ascii('f') THEN 'boolean'
    ELSE CASE WHEN ${json} IS NOT NULL THEN 'number' END END`;
}

const typeOf: Translation = ([json], { context }) => {
  const location = locate(json);
  if (location.path.length === 0) return kindOfText(json.sql);
  return once(
    context,
    sql`json_type(${duckArguments(location)})`,
    (kind) => sql`CASE WHEN ${kind} = 'OBJECT' THEN 'object' WHEN ${kind} = 'ARRAY' THEN 'array'
      WHEN ${kind} = 'VARCHAR' THEN 'string' WHEN ${kind} = 'BOOLEAN' THEN 'boolean' WHEN ${kind} = 'NULL' THEN 'null'
      WHEN ${kind} IS NOT NULL THEN 'number' END`,
  );
};

/** DuckDB gives 0 for what is not an array, where Postgres raises an error. */
const arrayLength: Translation = ([json], { context }) => {
  const location = locate(json);
  const failure = askPostgres(context, location, (other) => `jsonb_array_length(${other})`);
  const length = sql`CAST(json_array_length(${duckArguments(location)}) AS INTEGER)`;
  const isOther = isNot('ARRAY', location);
  return sql`coalesce(${once(context, length, (count) => sql`nullif(${count}, 0)`)},
    CAST(CASE WHEN ${isOther} THEN ${failure} WHEN NOT (${isOther}) THEN '0' END AS INTEGER))`;
};

/** A jsonb number or boolean that matches `pattern` is written just as the target type reads it. */
const scalarCast =
  (pattern: string): Translation =>
  ([json], { context, type, unless, apply }) => {
    if (json.origin) return withFastNumberCast(json, apply(`${type.name}(jsonb)`, withSql(json, json.sql)));
    const read = type.name === 'numeric' ? decode(context, type, json.sql) : castTo(type, json);
    return unless(sql`NOT regexp_full_match(${json}, ${literal(pattern)})`, read);
  };

export const jsonAccess: Translations = {
  ...each('-> ->>(jsonb,text)', byKey),
  ...each('-> ->>(jsonb,int4)', byIndex),
  ...each('#> #>> jsonb_extract_path jsonb_extract_path_text(jsonb,_text)', byPath),
  'jsonb_typeof(jsonb)': typeOf,
  'jsonb_array_length(jsonb)': arrayLength,
  'bool(jsonb)': scalarCast('true|false'),
  'int2(jsonb)': scalarCast(String.raw`-?\d{1,4}`),
  'int4(jsonb)': scalarCast(String.raw`-?\d{1,9}`),
  'int8(jsonb)': scalarCast(String.raw`-?\d{1,18}`),
  ...each('float4 float8 numeric(jsonb)', scalarCast(String.raw`-?\d{1,30}(\.\d{1,30})?`)),
};

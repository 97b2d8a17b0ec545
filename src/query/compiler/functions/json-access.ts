import type { Context } from '../context.ts';
import { type Call, each, knownNumber, type Translation, type Translations } from '../expressions/translation.ts';
import { all, any, literal, nothing, Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { decode } from '../values/decode.ts';
import { plainForm } from '../values/form.ts';
import { isPlainKey, locate, type Path, pathOf } from '../values/json-path.ts';
import { hasControlEscape, hideFractions, restoreJsonb, withoutTrailingZeros } from '../values/json-text.ts';
import { named, using } from '../values/sharing.ts';
import { typed, type Value } from '../values/value.ts';
import { castTo } from './integer.ts';
import { shortNumber } from './json-fields.ts';

/** The jsonb text at a path. */
function exactPiece(document: Value, path: Path): Sql {
  return restoreJsonb(sql`CAST(json_extract(${hideFractions(document)}, ${pathOf(path)}) AS VARCHAR)`);
}

/** DuckDB gives strings, integers and the words as Postgres does. This finds, among its results, any that may be more. */
function mayBeInexact(text: Sql | Value): Sql {
  const isFraction = sql`${text} >= '-' AND ${text} < ':' AND (contains(${text}, '.') OR contains(${text}, 'e'))`;
  // The two kinds of bracket differ in one bit.
  return sql`(${isFraction} OR ascii(${text}) | 32 = ascii('{'))`;
}

function access(json: Value, steps: Path, asString: boolean, call: Call): Value | undefined {
  const { context, type } = call;
  if (steps.some((step) => typeof step === 'string' && !isPlainKey(step))) return undefined;
  const { document, path } = locate(json, ...steps);
  const extracted = (input: Value): Sql =>
    asString
      ? sql`json_extract_string(${input}, ${pathOf(path)})`
      : sql`CAST(json_extract(${input}, ${pathOf(path)}) AS VARCHAR)`;
  if (json.type.name === 'json') return asString ? verbatimString(json, steps, call) : undefined;

  // Postgres gives the whole answer if the document has an escape that DuckDB writes differently.
  const careful = (input: Value): Sql => {
    const isInexact = sql`json_type(${input}, ${pathOf(path)}) IN ('OBJECT', 'ARRAY', 'DOUBLE')`;
    const exact = sql`CASE WHEN ${isInexact} THEN ${exactPiece(input, path)} ELSE ${extracted(input)} END`;
    return call.unless(hasControlEscape(input), exact).sql;
  };
  // DuckDB sets a lambda's body up anew for each vector, so all that is long stays outside it.
  const piece = (input: Value): Sql => {
    const quick = named(context, [typed(context, 'text', extracted(input))], (variables) => {
      const text = at(variables, 0);
      return sql`CASE WHEN NOT (${mayBeInexact(text)}${asString ? nothing : sql` OR ${hasControlEscape(text)}`}) THEN ${text} END`;
    });
    const key = path.at(-1);
    if (typeof key !== 'string') return sql`coalesce(${quick}, ${careful(input)})`;
    const label = literal(`"${key}": `);
    const slow = sql`coalesce(${numberAfter(context, input, label, path)}, ${careful(input)})`;
    return sql`coalesce(${quick}, CASE WHEN contains(${input}, ${label}) THEN ${slow} END)`;
  };
  const result = { type, form: plainForm(type), sql: using(context, document, piece) };
  return result.sql.volatile ? result : { ...result, origin: { document, path } };
}

/** The number at a path as it is written, if the path's last key is in the document only once. */
function numberAfter(context: Context, document: Value, label: Sql, path: Path): Sql {
  const written = named(context, [typed(context, 'text', sql`string_split(${document}, ${label})`)], (variables) => {
    const rest = sql`${at(variables, 0)}[2]`;
    return sql`CASE WHEN len(${at(variables, 0)}) = 2 AND ${rest} >= '-' AND ${rest} < ':'
      THEN left(${rest}, strpos(replace(${rest}, '}', ','), ',') - 1) END`;
  });
  return sql`CASE WHEN json_exists(${document}, ${pathOf(path)}) THEN ${written} END`;
}

/** A json keeps its spacing and its repeated keys, so only a string or an integer under a key that is there once is sure. */
function verbatimString(json: Value, [key, ...rest]: Path, { unless }: Call): Value | undefined {
  if (typeof key !== 'string' || rest.length > 0 || key.includes('/')) return undefined;
  const isRepeated = sql`len(string_split(${json}, ${literal(`"${key}"`)})) > 2 OR contains(${json}, '\u')`;
  const text = sql`json_extract_string(${json}, ${pathOf([key])})`;
  return unless(sql`${isRepeated} OR ${text} = '0' OR ${mayBeInexact(text)}`, text);
}

const byKey =
  (asString: boolean): Translation =>
  ([json, key], call) =>
    typeof key.constant === 'string' ? access(json, [key.constant], asString, call) : undefined;

/** To an index, a jsonb scalar is an array of itself. */
const byIndex =
  (asString: boolean): Translation =>
  ([json, index], call) => {
    const number = knownNumber(index);
    const result = number === undefined || Math.abs(number) > 1e6 ? undefined : access(json, [number], asString, call);
    if (!result || (number !== 0 && number !== -1)) return result;
    const { document, path } = locate(json);
    return call.unless(sql`json_type(${document}, ${pathOf(path)}) NOT IN ('ARRAY', 'OBJECT')`, result);
  };

/** A step that looks like a number is a key or an index, by what it meets, so those go to Postgres. */
const byPath =
  (asString: boolean): Translation =>
  ([json, path], call) => {
    const keys = constantKeys(path);
    return keys?.length && keys.every((key) => !/^\s*[+-]?\d/.test(key))
      ? access(json, keys, asString, call)
      : undefined;
  };

function constantKeys({ items }: Value): string[] | undefined {
  const keys = items?.map((item) => item.constant);
  return keys?.every((key): key is string => typeof key === 'string' && isPlainKey(key)) ? keys : undefined;
}

/** True of an object's key, an array's string, and a string itself. */
function hasKey(json: Value, key: string): Sql {
  const { document, path } = locate(json);
  return sql`CASE json_type(${document}, ${pathOf(path)})
    WHEN 'OBJECT' THEN json_exists(${document}, ${pathOf([...path, key])})
    WHEN 'ARRAY' THEN ${hasElement(document, path, key)}
    ELSE CAST(json_extract(${document}, ${pathOf(path)}) AS VARCHAR) = ${literal(JSON.stringify(key))} END`;
}

function hasElement(document: Value, path: Path, scalar: unknown): Sql {
  return sql`list_contains(CAST(json_extract(${document}, ${pathOf(path, '[*]')}) AS VARCHAR[]), ${literal(JSON.stringify(scalar))})`;
}

const hasKeys =
  (combine: typeof all): Translation =>
  ([json, list]) => {
    const keys = constantKeys(list);
    return keys?.length ? combine(keys.map((key) => hasKey(json, key))) : undefined;
  };

/** Whether the value at a path contains `wanted`: objects of scalars, and arrays of strings and booleans. */
function containsAt(document: Value, path: Path, wanted: unknown): Sql | undefined {
  const isKind = (kind: string): Sql => sql`json_type(${document}, ${pathOf(path)}) = ${literal(kind)}`;
  const isPlain = (scalar: unknown): boolean => typeof scalar !== 'number' && !/^[[{]|\\u/.test(JSON.stringify(scalar));
  const piece = sql`CAST(json_extract(${document}, ${pathOf(path)}) AS VARCHAR)`;
  if (Array.isArray(wanted)) {
    return wanted.every(isPlain)
      ? all([isKind('ARRAY'), ...wanted.map((item) => hasElement(document, path, item))])
      : undefined;
  }
  if (wanted && typeof wanted === 'object') {
    const terms = Object.entries(wanted).map(
      ([key, item]) => isPlainKey(key) && containsAt(document, [...path, key], item),
    );
    return terms.every((term) => term instanceof Sql) ? all(terms.length > 0 ? terms : [isKind('OBJECT')]) : undefined;
  }
  if (typeof wanted !== 'number')
    return isPlain(wanted) ? sql`${piece} = ${literal(JSON.stringify(wanted))}` : undefined;
  const exact = withoutTrailingZeros(exactPiece(document, path));
  return sql`CASE WHEN TRY_CAST(${piece} AS DOUBLE) = ${wanted} THEN ${exact} = ${literal(String(wanted))} END`;
}

const contains: Translation = ([json, wanted]) => {
  // JavaScript reads short numbers exactly.
  if (!/^[[{]/.test(wanted.constant ?? '') || /[\d.]{15}|\.0{6}/.test(wanted.constant ?? '')) return undefined;
  const { document, path } = locate(json);
  const test = containsAt(document, path, JSON.parse(wanted.constant ?? ''));
  const exists = path.length > 0 ? sql`json_exists(${document}, ${pathOf(path)})` : sql`${document} IS NOT NULL`;
  return test && sql`CASE WHEN ${exists} THEN coalesce(${test}, false) END`;
};

/** A jsonb number or boolean is written as the type reads it. */
const scalar =
  (pattern: string): Translation =>
  ([json], call) => {
    const isOther = sql`NOT regexp_full_match(${json}, ${literal(pattern)})`;
    const read = call.type.name === 'numeric' ? decode(call.context, call.type, json.sql) : castTo(call.type, json);
    return shortNumber(json, call.unless(isOther, read));
  };

export const jsonAccess: Translations = {
  '->(jsonb,text)': byKey(false),
  ...each('->>(json|jsonb,text)', byKey(true)),
  '->(jsonb,int4)': byIndex(false),
  '->>(jsonb,int4)': byIndex(true),
  '#>(jsonb,_text)': byPath(false),
  ...each('#>>(json|jsonb,_text)', byPath(true)),
  'jsonb_extract_path(jsonb,_text)': byPath(false),
  'jsonb_extract_path_text(jsonb,_text)': byPath(true),

  '?(jsonb,text)': ([json, { constant: key }]) => (key && isPlainKey(key) ? hasKey(json, key) : undefined),
  '?|(jsonb,_text)': hasKeys(any),
  '?&(jsonb,_text)': hasKeys(all),
  '@>(jsonb,jsonb)': contains,

  'jsonb_typeof(jsonb)': ([json]) => sql`CASE WHEN ${json} IS NOT NULL THEN CASE left(${json}, 1) WHEN '{' THEN 'object'
    WHEN '[' THEN 'array' WHEN '"' THEN 'string' WHEN 'n' THEN 'null' WHEN 't' THEN 'boolean' WHEN 'f' THEN 'boolean'
    ELSE 'number' END END`,
  'jsonb_array_length(jsonb)': ([json], { unless }) =>
    unless(sql`NOT starts_with(${json}, '[')`, sql`CAST(json_array_length(${json}) AS INTEGER)`),
  'bool(jsonb)': scalar('true|false'),
  'int4(jsonb)': scalar(String.raw`-?\d{1,9}`),
  'int8(jsonb)': scalar(String.raw`-?\d{1,18}`),
  ...each('float8 numeric(jsonb)', scalar(String.raw`-?\d{1,30}(\.\d{1,30})?`)),
};

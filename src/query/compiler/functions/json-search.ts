/** The jsonb operators that test for keys and for containment. */

import { quoteText } from '../../../types/quoting.ts';
import { type Call, constantStrings, each, type Translation, type Translations } from '../expressions/translation.ts';
import { all, any, literal, type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { askPostgres, parsedAt, parsedElementsAt, partAt, precomputedAt } from '../values/json-parts.ts';
import { duckArguments, exists, isPlainKey, locate, type Path } from '../values/json-path.ts';
import { escapeRegex, isTooDeep, stringPattern, tokenPattern } from '../values/json-text.ts';
import { once } from '../values/lambdas.ts';
import { precomputed } from '../values/precomputed.ts';
import { type Value, withSql } from '../values/value.ts';

/** `?` finds an object's key, a string in an array, and a string itself. All three have the key in quotes. */
function hasKey(document: Value, key: string): Sql {
  const quoted = literal(`"${key}"`);
  return sql`CASE WHEN NOT contains(${document}, ${quoted}) THEN false
    WHEN starts_with(${document}, '{') THEN ${exists({ document, path: [key] })}
    WHEN starts_with(${document}, '[') THEN list_contains(${parsedElementsAt({ document, path: [] })}, ${quoted})
    ELSE ${document} = ${quoted} END`;
}

function hasKeys(
  json: Value,
  keys: readonly string[] | undefined,
  combine: typeof all,
  { context }: Call,
): Sql | undefined {
  if (!keys?.length || !keys.every(isPlainKey)) return undefined;
  const test = (text: Sql): Sql => combine(keys.map((key) => hasKey(withSql(json, text), key)));
  const location = locate(json);
  const { document, path } = location;
  if (path.length === 0) return test(json.sql);
  // Most documents are decided by one parse: those that lack the keys, and those in which an object has them.
  const occurs = combine(keys.map((key) => sql`contains(${document}, ${literal(`${key}"`)})`));
  return sql`CASE WHEN NOT ${occurs} THEN CASE WHEN ${exists(location)} THEN false END
    WHEN ${combine(keys.map((key) => exists({ document, path: [...path, key] })))} THEN true
    ELSE ${once(context, parsedAt(location), test)} END`;
}

const hasOneKey: Translation = ([json, key], call) => {
  if (typeof key.constant === 'string') return hasKeys(json, [key.constant], all, call);
  const location = duckArguments(locate(json));
  return call.unless(sql`json_type(${location}) <> 'OBJECT'`, sql`list_contains(json_keys(${location}), ${key})`);
};

/** A jsonb constant. Scalars and keys keep their text, so that no number is rounded. */
type JsonTree = string | { readonly elements: readonly JsonTree[] } | { readonly members: readonly Member[] };
type Member = readonly [key: string, value: JsonTree];

function parseJson(text: string): JsonTree {
  const tokens = text.match(new RegExp(String.raw`${stringPattern}|[[\]{}]|[^\s"[\]{},:]+`, 'gs')) ?? [];
  let position = 0;
  const next = (): string => at(tokens, position++);
  const until = <Item>(end: string, item: () => Item): Item[] => {
    const items: Item[] = [];
    while (tokens[position] !== end) items.push(item());
    position++;
    return items;
  };
  const value = (): JsonTree => {
    const token = next();
    if (token === '[') return { elements: until(']', value) };
    return token === '{' ? { members: until('}', (): Member => [next(), value()]) } : token;
  };
  return value();
}

const isNumber = (scalar: string): boolean => /^[-\d]/.test(scalar);
const shortest = (scalar: string): string =>
  isNumber(scalar) ? scalar.replace(/(\.\d*[1-9])0*$|\.0+$/, '$1') : scalar;

/** Texts that occur in every document that contains `wanted`. */
function requiredTexts(wanted: JsonTree, label = ''): string[] {
  if (typeof wanted === 'string') return [label + shortest(wanted)];
  if ('elements' in wanted) return wanted.elements.flatMap((element) => requiredTexts(element));
  // DuckDB searches for a text's first character, so the frequent opening quote is left out.
  return wanted.members.flatMap(([key, value]) => requiredTexts(value, `${key.slice(1)}: `));
}

const earlier = `(?:${tokenPattern}*, )?`;
const later = `(?:, ${tokenPattern}*)?`;

/**
 * Patterns that all match the text of a value that contains `wanted`. With `…` for other members or elements,
 * `{"a": [1.5], "b": true}` gives `{…"a": […1\.50*…], …"b": true…}`, since every jsonb sorts its keys alike. Elements
 * may come in any order, so each element of an array needs a pattern of its own.
 */
function containmentPatterns(wanted: JsonTree): string[] {
  if (typeof wanted === 'string') {
    const scalar = shortest(wanted);
    const zeros = scalar.includes('.') ? '0*' : String.raw`(?:\.0+)?`;
    return [escapeRegex(scalar) + (isNumber(scalar) ? zeros : '')];
  }
  if ('elements' in wanted) {
    const elements = wanted.elements.flatMap(containmentPatterns);
    if (elements.length === 0) return [String.raw`\[${tokenPattern}*\]`];
    return elements.map((element) => String.raw`\[${earlier}${element}${later}\]`);
  }
  if (wanted.members.length === 0) return [String.raw`\{${tokenPattern}*\}`];
  const members = wanted.members.map(([key, value]) =>
    containmentPatterns(value).map((pattern) => `${earlier}${escapeRegex(key)}: ${pattern}`),
  );
  return Array.from({ length: Math.max(...members.map(({ length }) => length)) }, (_, index) => {
    const chosen = members.flatMap((patterns) => patterns[index] ?? []);
    return String.raw`\{${chosen.join(', ')}${later}\}`;
  });
}

/** The patterns are not enough if one element needs several, because each might match another element. */
function patternsDecide(wanted: JsonTree): boolean {
  if (typeof wanted === 'string') return true;
  if ('members' in wanted) return wanted.members.every(([, value]) => patternsDecide(value));
  return wanted.elements.every((element) => containmentPatterns(element).length === 1);
}

/** The patterns grow by hundreds of characters for each value in the constant, so large constants are bridged. */
const maxConstantValues = 30;

function contains(json: Value, { constant }: Value, { context }: Call): Sql | undefined {
  if (typeof constant !== 'string' || constant.split(/[,[{]/).length > maxConstantValues) return undefined;
  const tree = parseJson(constant);
  // `doc -> 'a' @> '[1]'` is tested as `doc @> '{"a": [1]}'`.
  const found = locate(json);
  const isFolded = typeof tree !== 'string' && found.path.every((step) => typeof step === 'string');
  const location = isFolded ? found : { document: json, path: [] };
  const wanted = location.path.reduceRight<JsonTree>((value, key) => ({ members: [[`"${key}"`, value]] }), tree);
  const { document } = location;
  const matchesAll = (value: JsonTree): Sql =>
    all(containmentPatterns(value).map((pattern) => sql`regexp_full_match(${document}, ${literal(pattern)})`));

  // At the top level only, an array also contains each of its scalars.
  const matches = typeof tree === 'string' ? any([tree, { elements: [tree] }].map(matchesAll)) : matchesAll(wanted);
  const answer = askPostgres(context, location, (value) => `${value} @> ${quoteText(constant)}::pg_catalog.jsonb`);
  const byPostgres = sql`CAST(${answer} AS BOOLEAN)`;
  const verdict = sql`CASE WHEN ${matches} THEN ${patternsDecide(wanted) ? sql`true` : byPostgres}
    WHEN ${isTooDeep(document)} THEN ${byPostgres} END`;
  const mayMatch = all(requiredTexts(wanted).map((text) => sql`contains(${document}, ${literal(text)})`));
  const direct = sql`coalesce(CASE WHEN ${mayMatch} THEN ${verdict} END, CASE WHEN ${exists(location)} THEN false END)`;
  return (location.path.length === 0 ? containsByFields(document, wanted, direct) : undefined) ?? direct;
}

/** The scalars in nested objects, each with its path. It is undefined if there is anything else, such as an array. */
function scalarsOf(tree: JsonTree, path: Path = []): (readonly [path: Path, scalar: string])[] | undefined {
  if (typeof tree === 'string') return path.length > 0 ? [[path, tree]] : undefined;
  if ('elements' in tree || tree.members.length === 0) return undefined;
  const nested = tree.members.map(([quoted, value]) => {
    const key = quoted.slice(1, -1);
    return isPlainKey(key) ? scalarsOf(value, [...path, key]) : undefined;
  });
  return nested.every((each) => each !== undefined) ? nested.flat() : undefined;
}

/**
 * Tests `doc @> '{"plan": "team"}'` as `doc -> 'plan' = '"team"'`, if the table cache has that field as a column. One
 * column then serves every value that is searched for.
 */
function containsByFields(document: Value, wanted: JsonTree, replaces: Sql): Sql | undefined {
  const tests = scalarsOf(wanted)?.map(([path, scalar]) => {
    const field = precomputedAt({ document, path }, partAt, replaces);
    if (!field || !isNumber(scalar)) return field && sql`${field} = ${literal(scalar)}`;
    return sql`regexp_full_match(${field}, ${literal(at(containmentPatterns(scalar), 0))})`;
  });
  const otherwise =
    tests && precomputed(document, (_, column) => sql`CASE WHEN ${column} IS NOT NULL THEN false END`, replaces);
  return otherwise && tests.every((test) => test !== undefined)
    ? sql`coalesce(${all(tests)}, ${otherwise})`
    : undefined;
}

export const jsonSearches: Translations = {
  ...each('? jsonb_exists(jsonb,text)', hasOneKey),
  ...each('?| jsonb_exists_any(jsonb,_text)', ([json, keys], call) => hasKeys(json, constantStrings(keys), any, call)),
  ...each('?& jsonb_exists_all(jsonb,_text)', ([json, keys], call) => hasKeys(json, constantStrings(keys), all, call)),
  '@>(jsonb,jsonb)': ([json, wanted], call) => contains(json, wanted, call),
  '<@(jsonb,jsonb)': ([wanted, json], call) => contains(json, wanted, call),
};

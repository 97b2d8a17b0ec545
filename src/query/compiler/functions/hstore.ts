/**
 * The extension hstore. A value is carried as its text, such as `"size"=>"M", "color"=>NULL`, in which only `"` and `\`
 * are escaped. Without a backslash every quote delimits a key or a value, so plain searches find them. Postgres gets the
 * values that have one.
 */

import {
  constantStrings,
  each,
  type SetTranslation,
  type Translation,
  type Translations,
} from '../expressions/translation.ts';
import { all, any, literal, type Sql, sql } from '../sql.ts';
import { listOf } from '../values/composites.ts';
import { native } from '../values/form.ts';
import { transform } from '../values/lambdas.ts';
import type { Value } from '../values/value.ts';
import { pairsOf } from './json-sets.ts';

/** A key that starts like the text between two strings could be found there. */
const isSearchable = (key: string): boolean => !/["\\]|^=>|^, /.test(key);

const hasEscape = (store: Value): Sql => sql`contains(${store}, '\')`;
const hasKey = (store: Value, key: string): Sql => sql`contains(${store}, ${literal(`"${key}"=>`)})`;
const hasValue = (store: Value, key: string): Sql => sql`contains(${store}, ${literal(`"${key}"=>"`)})`;

function valueAt(store: Value, key: string): Sql {
  const rest = sql`string_split(${store}, ${literal(`"${key}"=>"`)})[2]`;
  return sql`string_split(${rest}, '"')[1]`;
}

const withKey =
  (build: (store: Value, key: string) => Sql): Translation =>
  ([store, { constant: key }], { unless }) =>
    typeof key === 'string' && isSearchable(key) ? unless(hasEscape(store), build(store, key)) : undefined;

const hasKeys =
  (combine: typeof all): Translation =>
  ([store, list], { unless }) => {
    const keys = constantStrings(list);
    if (!keys?.length || !keys.every(isSearchable)) return undefined;
    return unless(hasEscape(store), combine(keys.map((key) => hasKey(store, key))));
  };

const pairPattern = '"([^"]*)"=>("[^"]*"|NULL)';

const contains: Translation = ([store, { constant: wanted }], { unless }) => {
  const pairs = wanted && !wanted.includes('\\') ? [...wanted.matchAll(new RegExp(pairPattern, 'g'))] : [];
  if (pairs.length === 0 || !pairs.every(([, key = '']) => isSearchable(key))) return undefined;
  return unless(hasEscape(store), all(pairs.map(([pair]) => sql`contains(${store}, ${literal(pair)})`)));
};

/** The keys or the values, in the order of the text. */
const listed =
  (group: 1 | 2): Translation =>
  ([store], { context, type, unless }) => {
    const texts = sql`regexp_extract_all(${store}, ${literal(pairPattern)}, ${group})`;
    const unquoted = (text: Sql): Sql => sql`CASE WHEN ${text} <> 'NULL' THEN ${text}[2:-2] END`;
    const list = group === 1 ? texts : transform(context, texts, unquoted);
    return unless(hasEscape(store), listOf(type, { type: context.type('text'), form: native }, list));
  };

export const hstoreFunctions: Translations = {
  ...each('-> fetchval(hstore,text)', withKey(valueAt)),
  ...each('? exist(hstore,text)', withKey(hasKey)),
  'defined(hstore,text)': withKey(hasValue),
  '?|(hstore,_text)': hasKeys(any),
  '?&(hstore,_text)': hasKeys(all),
  '@>(hstore,hstore)': contains,
  'akeys(hstore)': listed(1),
  'avals(hstore)': listed(2),
};

export const hstoreSets: Translations<SetTranslation> = {
  'skeys(hstore)': ([store], { apply }) => apply('akeys(hstore)', store),
  'svals(hstore)': ([store], { apply }) => apply('avals(hstore)', store),
  'each(hstore)': ([store], { context, type, apply }) => {
    const [keys, values] = [apply('akeys(hstore)', store), apply('avals(hstore)', store)];
    return keys.form.kind === 'list' ? pairsOf(context, type, keys.sql, values.sql, 'text') : undefined;
  },
};

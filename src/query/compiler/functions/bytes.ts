/** Encodings and hashes of `bytea`. */

import { call, each, type Translation, type Translations } from '../expressions/translation.ts';
import { raw, type Sql, sql } from '../sql.ts';
import type { Value } from '../values/value.ts';

const encode: Translation = ([bytes, { constant: format }]) => {
  if (format === 'hex') return sql`lower(hex(${bytes}))`;
  // Postgres ends each full line of 76 characters with a line feed.
  return format === 'base64' ? sql`regexp_replace(to_base64(${bytes}), '[^=]{76}', '\0' || chr(10), 'g')` : undefined;
};

/** Postgres also accepts white space in both formats, and raises the errors. */
const decode: Translation = ([text, { constant: format }], { unless }) => {
  if (format === 'hex') return unless(sql`NOT regexp_full_match(${text}, '([[:xdigit:]]{2})*')`, sql`unhex(${text})`);
  const isOther = sql`strlen(${text}) % 4 <> 0 OR NOT regexp_full_match(${text}, '[A-Za-z0-9+/]*={0,2}')`;
  return format === 'base64' ? unless(isOther, sql`from_base64(${text})`) : undefined;
};

/** DuckDB's hashes return hexadecimal text. */
const hash = (name: string, input: Value): Sql => sql`unhex(${raw(name)}(${input}))`;

const isUtf8 = ({ constant }: Value): boolean => /^utf-?8$/i.test(constant ?? '');

export const byteFunctions: Translations = {
  'encode(bytea,text)': encode,
  'decode(text,text)': decode,
  'convert_to(text,name)': ([text, encoding]) => (isUtf8(encoding) ? sql`encode(${text})` : undefined),
  '||(bytea,bytea)': ([left, right]) => sql`${left} || ${right}`,
  ...each('md5(text|bytea)', call('md5')),
  'sha256(bytea)': ([bytes]) => hash('sha256', bytes),
  // This one is pgcrypto's.
  ...each('digest(text|bytea,text)', ([input, { constant: name }]) =>
    name && ['md5', 'sha1', 'sha256'].includes(name) ? hash(name, input) : undefined,
  ),
  'to_hex(int4)': ([number]) => sql`lower(hex(CAST(${number} AS BIGINT) & 4294967295))`,
  'to_hex(int8)': ([number]) => sql`lower(hex(${number}))`,
};

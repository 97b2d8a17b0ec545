import type { Context } from '../context.ts';
import { anyForm, each, type Translation, type Translations } from '../expressions/translation.ts';
import { join, literal, type Sql, type SqlPart, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { bridgeText, isDefault } from '../values/bridge.ts';
import { fieldsOf, mapList } from '../values/composites.ts';
import { encode, joinList } from '../values/encode.ts';
import { isString } from '../values/form.ts';
import { canonical, withOffset } from '../values/print.ts';
import { unlessNull, using } from '../values/sharing.ts';
import type { PostgresSql, Value } from '../values/value.ts';
import { sessionZone } from '../values/zones.ts';
import { isOutsideCommonEra } from './datetime-fields.ts';

export type Flavour = 'json' | 'jsonb';

/** The text of `to_json(value)` or `to_jsonb(value)`. An SQL null stays an SQL null. */
export function toJson(context: Context, value: Value, flavour: Flavour): Sql {
  const { type, form } = value;
  if (type.name === flavour || type.name === 'jsonb') return value.sql;
  if (form.kind === 'decimal' || (form.kind === 'native' && /^int\d$/.test(type.name))) return encode(context, value);
  if (type.name === 'bool') return sql`CAST(${value} AS VARCHAR)`;
  if (form.kind === 'list') {
    const items = (list: Value): Sql => mapList(context, list, (item) => jsonOrNull(context, item, flavour));
    return unlessNull(
      context,
      value,
      (list) => sql`'[' || ${joinList(items(list), flavour === 'json' ? ',' : ', ')} || ']'`,
    );
  }
  if (form.kind === 'row') {
    const members = (row: Value): Member[] => fieldsOf(row).map((field) => [field.name, field]);
    return unlessNull(context, value, (row) => object(context, members(row), flavour, [':', ',']));
  }
  return using(context, value, (shared) => {
    const fast = scalar(context, shared);
    const remote: PostgresSql = (pass) => `to_${flavour}(${pass(shared)})`;
    const byPostgres = bridgeText(context, { name: `to_${flavour}(${type.name})`, type, rare: Boolean(fast), remote });
    return fast ? sql`CASE WHEN ${fast.unless} THEN ${byPostgres} ELSE ${fast.json} END` : byPostgres;
  });
}

/** The same for a member of an object or an array, where an SQL null becomes JSON's `null`. */
export function jsonOrNull(context: Context, value: Value, flavour: Flavour): Sql {
  return sql`coalesce(${toJson(context, value, flavour)}, 'null')`;
}

/** DuckDB's JSON for a scalar, and the condition under which it may differ from Postgres's. */
function scalar(context: Context, value: Value): { json: Sql; unless: Sql } | undefined {
  const { name } = value.type;
  if (isString(value.type) || (name === 'anyenum' && !value.type.hasOwnJson) || name === 'uuid') {
    const text = encode(context, value);
    // DuckDB escapes these control characters with upper-case hexadecimal digits, and Postgres with lower-case ones.
    return { json: sql`CAST(to_json(${text}) AS VARCHAR)`, unless: sql`regexp_matches(${text}, '[\x0b\x0e-\x1f]')` };
  }
  if (value.form.kind !== 'native') return undefined;
  const iso = (datetime: Value, offset: SqlPart = sql`''`): Sql =>
    sql`'"' || replace(CAST(${datetime} AS VARCHAR), ' ', 'T') || ${offset} || '"'`;
  const zone = name === 'timestamptz' ? sessionZone(context) : undefined;
  if (zone)
    return {
      json: withOffset(context, zone, value, (local, offset) => iso(local, offset), { minutes: true }),
      unless: isOutsideCommonEra(value),
    };
  if (name === 'date' || name === 'timestamp') return { json: iso(value), unless: isOutsideCommonEra(value) };
  if (!name.startsWith('float') || !isDefault(context, 'extra_float_digits')) return undefined;
  return { json: canonical(context, value), unless: sql`abs(${value}) NOT BETWEEN 1e-3 AND 1e5` };
}

type Member = readonly [key: string, value: Value];

/**
 * The text of an object. A jsonb keeps only the last value of a repeated key, and sorts its keys by length and then by
 * bytes. A json keeps its members as they are given, with the spacing of the function that builds it.
 */
function object(
  context: Context,
  members: readonly Member[],
  flavour: Flavour,
  jsonSpacing: readonly [string, string],
): Sql {
  const [colon, comma] = flavour === 'json' ? jsonSpacing : [': ', ', '];
  const byKey = ([left]: Member, [right]: Member): number =>
    Buffer.byteLength(left) - Buffer.byteLength(right) || Buffer.compare(Buffer.from(left), Buffer.from(right));
  const kept = flavour === 'json' ? members : [...new Map(members)].sort(byKey);
  const parts = kept.flatMap(([key, value], index) => [
    literal(`${index > 0 ? comma : ''}${JSON.stringify(key)}${colon}`),
    jsonOrNull(context, value, flavour),
  ]);
  return sql`concat(${[literal('{'), ...parts, literal('}')]})`;
}

const buildObject = anyForm((args, { context, type }) => {
  const keys = args
    .filter((_arg, index) => index % 2 === 0)
    .map((key) => (isString(key.type) ? key.constant : undefined));
  if (args.length % 2 > 0 || !keys.every((key) => typeof key === 'string')) return undefined;
  const members = keys.map((key, index): Member => [key, at(args, 2 * index + 1)]);
  return object(context, members, type.name as Flavour, [' : ', ', ']);
});

const buildArray = anyForm((args, { context, type }) => {
  const items = args.map((arg) => jsonOrNull(context, arg, type.name as Flavour));
  return sql`concat('[', ${join(items, ", ', ', ")}, ']')`;
});

const convert: Translation = anyForm(([value], { context, type }) => toJson(context, value, type.name as Flavour));

export const jsonBuilders: Translations = {
  ...each('to_json to_jsonb(anyelement)', convert),
  'row_to_json(record)': convert,
  'array_to_json(anyarray)': convert,
  ...each('json_build_object jsonb_build_object(any)', buildObject),
  ...each('json_build_array jsonb_build_array(any)', buildArray),
};

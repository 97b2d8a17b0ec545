import { type Collation, defaultCollation, type Type } from '../../catalog/catalog.ts';
import { type Context, refute } from '../context.ts';
import { literal, raw, type Sql, sql } from '../sql.ts';
import { Unsupported } from '../unsupported.ts';
import { encodedKey } from './byte-order.ts';
import { components } from './components.ts';
import { mapList, mapRow } from './composites.ts';
import { intervalTime } from './encode.ts';
import { isString } from './form.ts';
import { withoutTrailingZeros } from './json-text.ts';
import { changeCase } from './letters.ts';
import { isNetwork, networkOrderKey } from './networks.ts';
import { numericKey, sameScaleKey } from './numeric-key.ts';
import { isReadableRange, rangeOrderKey } from './ranges.ts';
import { unlessNull, using } from './sharing.ts';
import { tidFromText } from './tid.ts';
import { typed, type Value, withSql } from './value.ts';

/** Whether a key must sort as its value does, or only be equal when it is. More types have the cheaper equality key. */
export type Purpose = 'equality' | 'order';

/** Two values of one of these types are equal exactly if their texts are. */
const equalAsText = new Set(
  `anyenum bit char cid cidr date daterange hstore inet int4range int8range macaddr macaddr8 money pg_lsn regclass
   regtype time timestamp timetz tsrange tsvector varbit xid xid8`.split(/\s+/),
);

/**
 * Returns an expression that DuckDB compares as Postgres compares the value. Often that is the value itself; for a citext
 * it is `lower(value)`. Throws `Unsupported` if the type has no such key.
 */
export function key(context: Context, value: Value, purpose: Purpose, collation: number): Sql {
  const { type, form } = value;
  if (type.hasOwnOrder) throw new Unsupported(`the operator class of ${type.reference}`);
  if (form.kind === 'list') return mapList(context, value, (item) => key(context, item, purpose, collation));
  if (form.kind === 'row') return mapRow(context, value, (field) => key(context, field, purpose, field.collation));
  if (isString(type) || type.name === 'citext') return stringKey(context, value, purpose, collation);
  if (type.name === 'interval' && form.kind === 'native') return using(context, value, intervalKey);
  if (form.kind !== 'text') return value.sql;

  if (form.displayScale !== undefined) return purpose === 'equality' ? value.sql : using(context, value, sameScaleKey);
  if (type.name === 'numeric') return using(context, value, numericKey);
  if (type.name === 'tid') return using(context, value, tidFromText);
  if (purpose === 'equality' && type.name === 'jsonb') return using(context, value, withoutTrailingZeros);
  if (purpose === 'equality' && equalAsText.has(type.name)) return value.sql;
  if (type.name === 'jsonb' && context.assumes('scalar'))
    return unlessNull(context, value, (json) => jsonKey(context, json));
  if (isNetwork(type)) return using(context, value, (text) => networkOrderKey(context, text));
  if (isReadableRange(context, type)) return using(context, value, (range) => rangeOrderKey(context, range));
  if (type.name === 'vector') return components(value);
  if (type.name === 'money') return sql`CAST(regexp_replace(${value}, '[^-0-9]', '', 'g') AS BIGINT)`;
  if (type.labels) return sql`list_position([${type.labels.map(literal)}], ${value})`;
  throw new Unsupported(`${purpose === 'order' ? 'ordering' : 'grouping or matching'} by ${type.reference} values`);
}

/**
 * A key for DuckDB to sort or partition by. DuckDB rebuilds a sorted column from its key, in which -0 has become 0, so a
 * value that holds floats must not be its own key.
 */
export function sortKey(context: Context, value: Value, purpose: Purpose, collation: number): Sql {
  const { type, form } = value;
  if (form.kind === 'list') return mapList(context, value, (item) => sortKey(context, item, purpose, collation));
  if (form.kind === 'row') return mapRow(context, value, (field) => sortKey(context, field, purpose, field.collation));
  const isFloat = form.kind === 'native' && type.name.startsWith('float');
  return isFloat ? sql`(${value} + 0)` : key(context, value, purpose, collation);
}

/**
 * Whether -0 may become 0 when DuckDB picks one of several values of this type, as in DISTINCT ON or `least`. It does
 * that by comparing encoded keys, which have only one zero, and then decodes the winner. Only a plain double is spared.
 */
export function losesSignOfZero({ base }: Type): boolean {
  const holdsFloat = ({ base: { name, element, attributes } }: Type): boolean =>
    ['float4', 'float8', 'record'].includes(name) ||
    (element !== undefined && holdsFloat(element)) ||
    (attributes ?? []).some(({ type }) => holdsFloat(type));
  return base.name !== 'float8' && holdsFloat(base);
}

/** Runs `build`, and returns nothing if it asks for the key of a type that has none. */
export function ifKeyed<Result>(build: () => Result): Result | undefined {
  try {
    return build();
  } catch (error) {
    if (error instanceof Unsupported) return undefined;
    throw error;
  }
}

/** Whether DuckDB compares the value itself as Postgres does. */
export function isOwnKey(context: Context, value: Value, purpose: Purpose, collation: number): boolean {
  return ifKeyed(() => key(context, withSql(value, value.sql), purpose, collation))?.text === value.sql.text;
}

/** Postgres counts a month as 30 days and a day as 24 hours. */
function intervalKey(span: Value): Sql {
  const days = sql`year(${span}) * 360 + month(${span}) * 30 + day(${span})`;
  return sql`(CAST(${days} AS HUGEINT) * 86400000000 + ${intervalTime(span)})`;
}

/** Postgres sorts jsonb scalars by kind first: null, strings, numbers, booleans. A container refutes `scalar`. */
function jsonKey(context: Context, json: Value): Sql {
  const string = typed(context, 'text', sql`json_extract_string(${json}, '$')`);
  return sql`CASE left(${json}, 1) WHEN 'n' THEN '0' WHEN '"' THEN '1' || ${stringKey(context, string, 'order', defaultCollation)}
    WHEN 'f' THEN '3' WHEN 't' THEN '4'
    ELSE CASE WHEN left(${json}, 1) IN ('[', '{') THEN CAST(${refute('scalar', sql`INTEGER`)} AS VARCHAR) ELSE '2' || ${numericKey(json)} END END`;
}

function stringKey(context: Context, value: Value, purpose: Purpose, collationId: number): Sql {
  const collation = context.catalog.collation(collationId);
  if (!collation.deterministic || (purpose === 'order' && collation.order === 'other')) {
    throw new Unsupported(`comparing text by the collation ${collation.reference}`);
  }
  const text =
    value.type.name === 'citext'
      ? changeCase(context, 'lower', value, context.catalog.collation(defaultCollation))
      : unpadded(value);
  if (purpose === 'equality' || (collation.order === 'bytes' && !collation.encoding)) return text;
  return using(context, typed(context, 'text', text), (shared) => collationKey(shared, collation));
}

/** A string without the trailing spaces that `char(n)` ignores. */
export function unpadded(value: Value): Sql {
  if (value.type.name !== 'bpchar' || value.form.kind === 'trimmed') return value.sql;
  return typeof value.constant === 'string' ? literal(value.constant.replace(/ +$/, '')) : sql`rtrim(${value}, ' ')`;
}

/**
 * A text whose bytes sort as `text` does under the collation. ICU's sort key comes first. It is hexadecimal, so the space
 * after it sorts before any longer key. The text itself follows, because Postgres breaks ties by comparing bytes.
 */
function collationKey(text: Value, collation: Collation): Sql {
  const { order, language, encoding } = collation;
  if (order === 'bytes' && encoding) return encodedKey(text, encoding, collation);
  const collate = raw(`icu_collate_${language}`);
  if (order === 'icu') return sql`(${collate}(${text}) || ' ' || ${text})`;
  // glibc ignores punctuation and spaces at first, and breaks ties by their positions among the letters.
  const letters = sql`regexp_replace(${text}, '[^\pL\pM\pN\p{Sc}]+', '', 'g')`;
  const punctuation = sql`regexp_replace(${text}, '[\pL\pM\pN\p{Sc}]\pM*', chr(65535), 'g')`;
  return sql`(${collate}(${letters}) || ' ' || ${punctuation} || chr(0) || ${text})`;
}

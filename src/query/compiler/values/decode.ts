import type { Type } from '../../catalog/catalog.ts';
import { type Assumption, type Context, refute } from '../context.ts';
import { literal, raw, type Sql, sql } from '../sql.ts';
import { listOf, mapList } from './composites.ts';
import { asDecimal, commonDecimal, decimal, maxPrecision, narrowPrecision, unit } from './decimal.ts';
import { asText, duckType, hasNativeType, isDatetime, isString, native } from './form.ts';
import { using } from './sharing.ts';
import { tidFromText } from './tid.ts';
import { type Value, withSql } from './value.ts';

/** These types have values that DuckDB cannot hold. Each is decoded under the assumption that none turns up. */
const assumptions: Readonly<Record<string, Assumption>> = {
  numeric: 'decimal',
  timestamp: 'time',
  timestamptz: 'time',
  interval: 'time',
};

/** Whether DuckDB is assumed to hold every value of this type that the query meets. */
export function fits(context: Context, type: Type): boolean {
  const assumption = assumptions[type.name];
  return !assumption || context.assumes(assumption);
}

/** Converts canonical text to the form that DuckDB computes with. Arrays stay text. */
export function decode(context: Context, type: Type, text: Sql, modifier = -1): Value {
  const carried: Value = { type, form: asText, sql: text };
  if (!fits(context, type)) return carried;
  const value =
    type.name === 'numeric'
      ? (decodeSized(carried, modifier) ?? decodeNumeric(context, carried, 'decimal'))
      : decodeNative(context, carried);
  const keepsText = type.name in assumptions || type.name === 'money';
  return keepsText && !text.volatile ? { ...value, text: () => text } : value;
}

/** Decodes a list of canonical texts. */
export function decodeList(context: Context, type: Type, element: Type, texts: Sql, modifier = -1): Value {
  const list = listOf(type, { type: element, form: asText }, texts);
  const decoded = mapList(context, list, (item) => decode(context, element, item.sql, modifier).sql);
  return listOf(type, decode(context, element, texts, modifier), decoded);
}

/** Decodes a `numeric(precision, scale)` that fits a DECIMAL. The cast fails for NaN, which refutes `decimal`. */
function decodeSized(text: Value, modifier: number): Value | undefined {
  // A modifier is `(precision << 16 | scale) + 4`. A negative scale reads as a large one here, and so is declined.
  const [precision, scale] = [(modifier - 4) >> 16, (modifier - 4) & 0x7ff];
  const form = decimal(precision, scale, false);
  return modifier < 0 || form.precision > maxPrecision ? undefined : asDecimal(text.type, form, text);
}

/** Decodes a numeric of unknown scale. A value with too many digits refutes the assumption, so nothing is rounded. */
export function decodeNumeric(context: Context, text: Value, assumption: 'narrow' | 'decimal'): Value {
  const [precision, scale] = assumption === 'narrow' ? [narrowPrecision, 6] : [maxPrecision, 20];
  const shape = { type: text.type, form: decimal(precision, scale, true) };
  const pattern = literal(`-?\\d{1,${precision - scale}}(\\.\\d{1,${scale}}0*)?`);
  const read = (shared: Value): Sql => {
    const plainly = sql`CAST(${shared} AS ${duckType(shape)})`;
    if (assumption === 'narrow') return plainly;
    // DuckDB takes microseconds to read a wide decimal, so short ones are read as integers and scaled.
    const digits = sql`CAST(TRY_CAST(replace(${shared}, '.', '') AS BIGINT) AS HUGEINT)`;
    const powers = Array.from({ length: scale + 1 }, (_, places) => raw(`1${'0'.repeat(scale - places)}::HUGEINT`));
    const scaled = sql`${digits} * [${powers}][1 + length(split_part(${shared}, '.', 2))]`;
    return sql`coalesce(CAST(${scaled} AS DECIMAL(${precision}, 0)) * ${unit(scale)}, ${plainly})`;
  };
  const checked = (shared: Value): Sql =>
    sql`CASE WHEN NOT regexp_full_match(${shared}, ${pattern}) THEN ${refute(assumption, duckType(shape))} ELSE ${read(shared)} END`;
  return withSql(shape, using(context, text, checked));
}

/** Reads `-$1,234.50` as -123450. Replacing is slow, and an amount from $0.00 to $999.99 can do without. */
function centsOf(money: Value): Sql {
  return sql`CASE WHEN strlen(${money}) <= 7 AND starts_with(${money}, '$') THEN CAST(CAST(substr(${money}, 2) AS DOUBLE) * 100 AS BIGINT)
    ELSE CAST(replace(replace(replace(${money}, '$', ''), ',', ''), '.', '') AS BIGINT) END`;
}

/**
 * DuckDB cannot read the plus sign that follows a negative field of an interval. Looking for it is faster than
 * replacing it.
 */
function withoutPlusSigns(interval: Value): Sql {
  return sql`CASE WHEN contains(${interval}, '+') THEN replace(${interval}, '+', '') ELSE ${interval} END`;
}

function decodeNative(context: Context, text: Value): Value {
  const { type } = text;
  if (!hasNativeType(type)) return text;
  const shape = { type, form: native };
  const cast = (input: Sql): Value => withSql(shape, sql`CAST(${input} AS ${duckType(shape)})`);
  if (isString(type)) return withSql(shape, text.sql);
  if (type.name === 'bytea') return withSql(shape, sql`unhex(substr(${text}, 3))`);
  if (type.name === 'money') return withSql(shape, using(context, text, centsOf));
  if (type.name === 'tid') return withSql(shape, tidFromText(text));
  if (type.name === 'interval') return cast(using(context, text, withoutPlusSigns));
  const mayBeBC = text.constant === undefined || text.constant?.endsWith('BC');
  if (mayBeBC && isDatetime(type)) return cast(sql`regexp_replace(${text}, '^(\S+)(.*) BC$', '\1 (BC)\2')`);
  return cast(text.sql);
}

/** Compiles a constant from its canonical text. */
export function constant(context: Context, type: Type, text: string | null): Value {
  // A list may have 100,000 constants, and spreading an object takes V8 several microseconds.
  return Object.assign(constantValue(context, type, text), { constant: text });
}

function constantValue(context: Context, type: Type, text: string | null): Value {
  const carried: Value = { type, form: asText, sql: text === null ? sql`CAST(NULL AS VARCHAR)` : literal(text) };
  if (type.name === 'numeric') {
    const [, whole, fraction = ''] = /^-?(\d+)(?:\.(\d+))?$/.exec(text ?? '0') ?? [];
    if (!whole || whole.length + fraction.length > maxPrecision) return carried;
    const shape = { type, form: decimal(whole.length + fraction.length, fraction.length, false) };
    return withSql(shape, sql`CAST(${carried} AS ${duckType(shape)})`);
  }
  if (type.element) {
    const elementType = type.element.base;
    const items = arrayItems(text ?? '{}', elementType.delimiter)?.map((item) => constant(context, elementType, item));
    const element = items && widest([constant(context, elementType, null), ...items]);
    if (!items || !element) return carried;
    const list = listOf(
      type,
      element,
      text === null ? sql`NULL` : sql`[${items.map((item) => recast(item, element))}]`,
    );
    return {
      ...withSql(list, sql`CAST(${list} AS ${duckType(list)})`),
      text: () => carried.sql,
      items: text === null ? undefined : items,
    };
  }
  return fits(context, type)
    ? decodeNative(context, { type, form: asText, sql: carried.sql, constant: text })
    : carried;
}

function recast(item: Value, shape: Value): Sql {
  return item.form.kind === 'decimal' ? sql`CAST(${item} AS ${duckType(shape)})` : item.sql;
}

/** Finds a shape that holds all of these constants, provided that their forms are of one kind. */
function widest(items: readonly [Value, ...Value[]]): Value | undefined {
  const [first] = items;
  if (items.some((item) => item.form.kind !== first.form.kind)) return undefined;
  const form = commonDecimal(items);
  return form && form.precision > maxPrecision ? undefined : { ...first, form: form ?? first.form };
}

/** Splits an array's text into its elements. Returns undefined unless it has one dimension that starts at 1. */
export function arrayItems(text: string, delimiter: string): (string | null)[] | undefined {
  if (!/^\{(?!\{)/.test(text)) return undefined;
  if (!/"|NULL|^\{\}/.test(text)) return text.slice(1, -1).split(delimiter);
  const item = new RegExp(`"((?:[^"\\\\]|\\\\.)*)"|[^${delimiter}]+`, 'gs');
  return [...text.slice(1, -1).matchAll(item)].map(([bare, quoted]) => {
    if (quoted !== undefined) return quoted.replace(/\\(.)/gs, '$1');
    return bare === 'NULL' ? null : bare;
  });
}

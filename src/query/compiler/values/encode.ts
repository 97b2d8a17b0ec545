import type { Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { join, literal, raw, type Sql, sql } from '../sql.ts';
import { fieldsOf, mapList } from './composites.ts';
import { type DecimalValue, narrowly, padding } from './decimal.ts';
import { isString } from './form.ts';
import { isPadded, whereNarrow } from './narrowing.ts';
import { unlessNull, using } from './sharing.ts';
import { tidText } from './tid.ts';
import { typed, type Value } from './value.ts';

/** Returns text that Postgres reads back as the same value. It is the canonical text, except for floats. */
export function encode(context: Context, value: Value): Sql {
  if (value.text) return value.text();
  const { form } = value;
  switch (form.kind) {
    case 'text':
      return value.sql;
    case 'trimmed':
      return padded(value, form.width);
    case 'decimal':
      return using(context, value, (shared) => decimalText(context, { ...shared, form }));
    case 'list':
    case 'row':
      return containerText(context, value, (item) => encode(context, item));
    case 'native':
      return isString(value.type) ? value.sql : using(context, value, (shared) => nativeText(context, shared));
  }
}

/** Postgres cannot read the text that it prints for the smallest time of an interval, but can read this instead. */
const smallestTime = { printed: '-2562047788:00:54.775808', readable: '-9223372036854775808us' };

function holdsIntervals(type: Type): boolean {
  return (type.element?.base ?? type).name === 'interval';
}

/** Replaces that unreadable interval in a constant's canonical text. */
export function readableConstant(type: Type, text: string): string {
  return holdsIntervals(type) ? text.replaceAll(smallestTime.printed, smallestTime.readable) : text;
}

/** Replaces that unreadable interval in a value's text. */
export function readable(type: Type, text: Sql): Sql {
  return holdsIntervals(type)
    ? sql`replace(${text}, ${literal(smallestTime.printed)}, ${literal(smallestTime.readable)})`
    : text;
}

/** Pads text to `width`. Appending spaces and cutting the result takes half the time of `rpad`. */
function padded(text: Value, width: number): Sql {
  return width > 100
    ? sql`rpad(${text}, ${width}, ' ')`
    : sql`left(${text} || ${literal(' '.repeat(width))}, ${width})`;
}

function nativeText(context: Context, value: Value): Sql {
  switch (value.type.name) {
    case 'bool':
      return sql`CASE WHEN ${value} THEN 't' WHEN NOT ${value} THEN 'f' END`;
    case 'bytea':
      return sql`('\x' || lower(hex(${value})))`;
    case 'date':
    case 'timestamp':
      return calendarText(value.sql, sql`CAST(${value} AS VARCHAR)`);
    case 'timestamptz':
      return calendarText(
        value.sql,
        sql`coalesce(CAST(make_timestamp(epoch_us(${value})) AS VARCHAR) || '+00', CAST(${value} AS VARCHAR))`,
      );
    case 'money':
      return sql`(CASE WHEN ${value} < 0 THEN '-$' ELSE '$' END || format('{:,}.{:02d}', abs(${value} // 100), abs(${value} % 100)))`;
    case 'tid':
      return tidText(value);
    case 'interval':
      return intervalText(context, value);
    default:
      return sql`CAST(${value} AS VARCHAR)`;
  }
}

/** Moves the era to the end: DuckDB prints `0044-03-15 (BC) 12:00:00`, and Postgres `0044-03-15 12:00:00 BC`. */
export function calendarText(datetime: Sql, text: Sql): Sql {
  return sql`CASE WHEN ${datetime} < '0001-01-03' THEN regexp_replace(${text}, ' \(BC\)(.*)', '\1 BC') ELSE ${text} END`;
}

function decimalText(context: Context, value: DecimalValue): Sql {
  const { form } = value;
  const digits = (input: Value): Sql => sql`CAST(${input} AS VARCHAR)`;
  const withZeros = (text: Sql, zeros: string): Sql => (zeros ? sql`(${text} || ${literal(zeros)})` : text);
  if (isPadded(form) && value.constant === undefined)
    return whereNarrow(context, value, (input) => withZeros(digits(input), padding(input.form)));
  const text = narrowly(value, digits);
  return form.mixedScale && form.scale > 0 ? sql`rtrim(rtrim(${text}, '0'), '.')` : withZeros(text, padding(form));
}

/** The hours, minutes and seconds of an interval, in microseconds. */
export function intervalTime(span: Value): Sql {
  return sql`(hour(${span}) * 3600000000 + minute(${span}) * 60000000 + microsecond(${span}))`;
}

/** Prints an interval in the `postgres` style, where a field after a negative one shows its sign: `-1 days +02:00:00`. */
function intervalText(context: Context, span: Value): Sql {
  const [years, months, days] = [sql`year(${span})`, sql`month(${span})`, sql`day(${span})`];
  const calendar = sql`(${years} * 12 + ${months})`;
  const field = (count: Sql, unit: string, previous: Sql): Sql =>
    sql`CASE WHEN ${count} <> 0 THEN CASE WHEN ${previous} < 0 AND ${count} > 0 THEN '+' ELSE '' END
      || ${count} || CASE WHEN ${count} = 1 THEN ' ${raw(unit)}' ELSE ' ${raw(unit)}s' END END`;
  const time = using(
    context,
    typed(context, 'int8', intervalTime(span)),
    (micros) => sql`CASE WHEN ${micros} <> 0 OR ${calendar} = 0 AND ${days} = 0 THEN
      CASE WHEN ${micros} > 0 AND coalesce(nullif(${days}, 0), ${calendar}) < 0 THEN '+' ELSE '' END
      || CAST(to_microseconds(${micros}) AS VARCHAR) END`,
  );
  const fields = [field(years, 'year', years), field(months, 'mon', years), field(days, 'day', calendar), time];
  return sql`nullif(concat_ws(' ', ${fields}), '')`;
}

/** Writes an array or a row as Postgres does, given the text of its items. */
export function containerText(context: Context, container: Value, itemText: (item: Value) => Sql): Sql {
  const quoted = (item: Value, special: string, escaped: string): Sql => {
    if (item.form.kind === 'decimal' || /^(int\d|bool|uuid)$/.test(item.type.name)) return itemText(item);
    return using(
      context,
      typed(context, 'text', itemText(item)),
      (text) => sql`CASE WHEN regexp_matches(${text}, ${literal(special)})
        THEN '"' || regexp_replace(${text}, '["\\]', ${literal(escaped)}, 'g') || '"' ELSE ${text} END`,
    );
  };
  return unlessNull(context, container, (shared) => {
    if (shared.form.kind === 'list') {
      const { delimiter } = shared.form.element.type;
      const special = `^$|^(?i:null)$|["\\\\{}${delimiter}[:space:]]`;
      const items = mapList(context, shared, (item) => sql`coalesce(${quoted(item, special, '\\\\\\0')}, 'NULL')`);
      return sql`'{' || ${joinList(items, delimiter)} || '}'`;
    }
    const items = fieldsOf(shared).map((item) => quoted(item, '^$|["\\\\(),[:space:]]', '\\0\\0'));
    return sql`concat('(', ${join(items, ", ',', ")}, ')')`;
  });
}

/** Joins a list of strings, skipping nulls. A null list gives an empty string. */
export function joinList(list: Sql, separator: string): Sql {
  return sql`coalesce(list_aggregate(${list}, 'string_agg', ${literal(separator)}), '')`;
}

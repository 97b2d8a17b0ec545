import { type Call, each, type Translation, type Translations } from '../expressions/translation.ts';
import { literal, raw, type Sql, sql } from '../sql.ts';
import { asDecimal, decimal, unit } from '../values/decimal.ts';
import { intervalTime } from '../values/encode.ts';
import { atNamedZone } from '../values/named-zones.ts';
import { using } from '../values/sharing.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { castDatetime, findZone, fromLocal, sessionZone, toLocal } from '../values/zones.ts';
import { truncateInterval } from './interval.ts';

/**
 * How to extract a field as an integer. With a scale, it counts fractions: seconds are microseconds with the scale 6.
 */
interface Field {
  readonly count: (value: Value) => Sql;
  readonly scale?: number;
  /** Computes the field as a float, where Postgres does so in steps that round otherwise than one division. */
  readonly float?: (value: Value) => Sql;
}

const part = (name: string): Field => ({ count: (value) => sql`${raw(name)}(${value})` });

const seconds = (scale: number): Field => ({
  ...part('microsecond'),
  scale,
  float: (value) => sql`second(${value}) * 1e${6 - scale} + microsecond(${value}) % 1000000 / 1e${scale}`,
});

const dateFields: Readonly<Record<string, Field>> = {
  ...Object.fromEntries(
    ['year', 'quarter', 'month', 'week', 'day', 'isodow', 'isoyear'].map((name) => [name, part(name)]),
  ),
  decade: { count: (value) => sql`year(${value}) // 10` },
  century: { count: (value) => sql`(year(${value}) + 99) // 100` },
  dow: part('dayofweek'),
  doy: part('dayofyear'),
};

const timeFields: Readonly<Record<string, Field>> = {
  hour: part('hour'),
  minute: part('minute'),
  second: seconds(6),
  millisecond: seconds(3),
  microsecond: part('microsecond'),
  epoch: { ...part('epoch_us'), scale: 6 },
};

const fields: Readonly<Record<string, Readonly<Record<string, Field>>>> = {
  date: { ...dateFields, epoch: { count: (date) => sql`(${date} - DATE '1970-01-01') * 86400` } },
  time: timeFields,
  timestamp: { ...dateFields, ...timeFields },
  timestamptz: { ...dateFields, ...timeFields },
  interval: {
    ...timeFields,
    ...Object.fromEntries(['year', 'month', 'day'].map((name) => [name, part(name)])),
    // In an interval's epoch, Postgres counts 365.25 days for a year and 30 for a month. The sum is in quarter days.
    epoch: {
      count: (interval) =>
        sql`(year(${interval}) * 1461 + month(${interval}) * 120 + day(${interval}) * 4) * 21600000000 + ${intervalTime(interval)}`,
      scale: 6,
      float: (interval) =>
        sql`${intervalTime(interval)} / 1e6 + year(${interval}) * 31557600e0 + month(${interval}) * 2592000e0 + day(${interval}) * 86400e0`,
    },
  },
};

/** Normalises the name of a unit: `Months` becomes `month`. */
function unitOf({ constant }: Value): string {
  return constant?.toLowerCase().replace(/(?<=year|month|week|day|hour|minute|second)s$/, '') ?? '';
}

/**
 * Tests for the values that are left to Postgres. DuckDB numbers the years before 1 differently, and has no fields for
 * the infinities.
 */
export function isOutsideCommonEra(datetime: Value): Sql {
  return sql`${datetime} NOT BETWEEN '0002-01-01' AND '9998-12-31'`;
}

const extraction =
  (finish: (field: Field, value: Value, call: Call) => Sql | Value): Translation =>
  ([field, value], call) => {
    const name = unitOf(field);
    const known = fields[value.type.name] ?? {};
    const isZoned = value.type.name === 'timestamptz' && name !== 'epoch';
    const local = isZoned ? castDatetime(call.context, value, 'timestamp') : value;
    const found = Object.hasOwn(known, name) ? known[name] : undefined;
    if (!found || !local || !call.context.assumes('time')) return undefined;
    const result = finish(found, local, call);
    if (value.type.name === 'time') return result;
    return call.unless(
      value.type.name === 'interval' ? sql`abs(epoch(${value})) > 9e11` : isOutsideCommonEra(value),
      result,
    );
  };

const extractNumeric = extraction(({ count, scale = 0 }, value, call) => {
  const whole = asDecimal(call.type, decimal(18, 0, false), count(value));
  const form = decimal(18, scale, false);
  return scale === 0 ? whole : withSql({ ...whole, form }, sql`(${whole} * ${unit(scale)})`);
});

const extractFloat = extraction(
  ({ count, scale = 0, float }, value) => float?.(value) ?? sql`CAST(${count(value)} AS DOUBLE) / 1e${scale}`,
);

const calendarUnits = ['year', 'quarter', 'month', 'week', 'day'];
const clockUnits = ['hour', 'minute', 'second', 'millisecond'];

const truncation: Translation = ([field, datetime, zoneName], { context, unless }) => {
  const name = unitOf(field);
  if (![...calendarUnits, ...clockUnits].includes(name)) return undefined;
  const truncated = (local: Value): Value => typed(context, 'timestamp', sql`date_trunc(${literal(name)}, ${local})`);
  if (datetime.type.name === 'timestamp') return unless(isOutsideCommonEra(datetime), truncated(datetime));
  if (zoneName && zoneName.constant === undefined && calendarUnits.includes(name)) {
    // This function reads some abbreviations otherwise than `AT TIME ZONE` does.
    const isAbbreviation = sql`NOT contains(${zoneName}, '/') AND ${zoneName} <> 'UTC'`;
    const start = atNamedZone(context, zoneName, truncated(atNamedZone(context, zoneName, datetime)));
    return unless(sql`${isOutsideCommonEra(datetime)} OR ${isAbbreviation}`, start);
  }
  const zone = zoneName ? findZone(context, zoneName.constant) : sessionZone(context);
  if (!zone) return undefined;
  const local = toLocal(context, zone, datetime);
  if (calendarUnits.includes(name))
    return unless(isOutsideCommonEra(datetime), fromLocal(context, zone, truncated(local)));
  // An hour that the clock shows twice keeps its own offset.
  const excess = using(context, local, (shared) => sql`epoch_us(${shared}) - epoch_us(${truncated(shared)})`);
  return unless(isOutsideCommonEra(datetime), sql`make_timestamptz(epoch_us(${datetime}) - (${excess}))`);
};

const bin: Translation = ([stride, datetime, origin], { unless }) => {
  if (!/^(\d{1,5} days? ?)?(\d{2,6}:[\d:.]+)?$/.test(stride.constant ?? '?') || stride.constant === '00:00:00')
    return undefined;
  const step = sql`epoch_us(${stride})`;
  const excess = sql`((epoch_us(${datetime}) - epoch_us(${origin})) % ${step} + ${step}) % ${step}`;
  return unless(
    sql`${isOutsideCommonEra(datetime)} OR ${isOutsideCommonEra(origin)}`,
    sql`make_${raw(datetime.type.name)}(epoch_us(${datetime}) - ${excess})`,
  );
};

export const fieldFunctions: Translations = {
  ...each('extract(text,date|time|timestamp|timestamptz|interval)', extractNumeric),
  ...each('date_part(text,date|time|timestamp|timestamptz|interval)', extractFloat),
  ...each('date_trunc(text,timestamp|timestamptz)', truncation),
  'date_trunc(text,interval)': ([field, interval]) => truncateInterval(interval, unitOf(field)),
  'date_trunc(text,timestamptz,text)': truncation,
  'date_bin(interval,timestamp,timestamp)': bin,
  'date_bin(interval,timestamptz,timestamptz)': bin,
};

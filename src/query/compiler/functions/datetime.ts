import type { Context } from '../context.ts';
import {
  type Arguments,
  type Call,
  call,
  each,
  type Translation,
  type Translations,
} from '../expressions/translation.ts';
import { any, raw, type Sql, sql } from '../sql.ts';
import { constant } from '../values/decode.ts';
import { intervalTime } from '../values/encode.ts';
import { using } from '../values/sharing.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { castDatetime, findZone, fromLocal, sessionZone, toLocal, type Zone } from '../values/zones.ts';

export function currentTimestamp(context: Context, what: 'transaction' | 'statement'): Value {
  const iso = new Date(context.environment.startOf(what)).toISOString();
  return constant(context, context.type('timestamptz'), iso.replace('T', ' ').replace(/\.?0*Z$/, '+00'));
}

/** Postgres's calendar starts in 4714 BC. DuckDB's starts earlier, and raises its own error a little before the end. */
function inRange(datetime: Sql | Value, { unless }: Call): Value {
  return unless(sql`${datetime} < '4712-01-01 (BC)'`, datetime);
}

const cast: Translation = ([value], { context, type }) => castDatetime(context, value, type.name);

const addDays =
  (sign: string): Translation =>
  (args, { unless }) => {
    const [date, days] = args[0].type.name === 'date' ? args : [args[1], args[0]];
    const isUnusual = sql`${date} NOT BETWEEN '0001-01-01' AND '9999-01-01' OR ${days} NOT BETWEEN -1000000 AND 1000000`;
    return unless(isUnusual, sql`${date} ${raw(sign)} ${days}`);
  };

const addInterval =
  (sign: string): Translation =>
  (args, call) => {
    const { context } = call;
    const [datetime, interval] = args[0].type.name === 'interval' ? [args[1], args[0]] : args;
    if (datetime.type.name !== 'timestamptz') return inRange(sql`(${datetime} ${raw(sign)} ${interval})`, call);
    const zone = sessionZone(context);
    if (!zone) return undefined;
    const shift = (each: Zone, start: Value, step: Sql): Value =>
      fromLocal(
        context,
        each,
        typed(context, 'timestamp', sql`(${toLocal(context, each, start)} ${raw(sign)} ${step})`),
      );
    if ('offset' in zone) return inRange(shift(zone, datetime, interval.sql), call);

    // Months and then days move the wall clock, and the rest is elapsed time.
    const steps: [RegExp, Sql][] = [
      [/year|mon/, sql`to_months(CAST(year(${interval}) * 12 + month(${interval}) AS INTEGER))`],
      [/day/, sql`to_days(CAST(day(${interval}) AS INTEGER))`],
    ];
    const moved = steps.reduce((start, [unit, step]) => {
      if (interval.constant) return unit.test(interval.constant) ? shift(zone, start, step) : start;
      const ifAny = (shared: Value): Sql =>
        sql`CASE WHEN ${step} = INTERVAL 0 DAY THEN ${shared} ELSE ${shift(zone, shared, step)} END`;
      return withSql(start, using(context, start, ifAny));
    }, datetime);
    return inRange(shift({ offset: 0 }, moved, sql`to_microseconds(${intervalTime(interval)})`), call);
  };

const whenFinite = (left: Value, right: Value, result: Sql, { unless }: Call): Value =>
  unless(sql`NOT (isfinite(${left}) AND isfinite(${right}))`, result);

const difference: Translation = ([left, right], call) =>
  whenFinite(left, right, sql`make_timestamp(epoch_us(${left})) - make_timestamp(epoch_us(${right}))`, call);

const age: Translation = ([left, right], call) => {
  const [later, earlier] = [left, right].map((datetime) => castDatetime(call.context, datetime, 'timestamp'));
  return later && earlier && whenFinite(left, right, sql`age(${later}, ${earlier})`, call);
};

/**
 * Tests for a field past half of its range. Adding two such fields may overflow, for which DuckDB raises a different
 * error.
 */
function isHuge(interval: Value): Sql {
  return sql`greatest(abs(year(${interval})) * 12, abs(day(${interval})), abs(hour(${interval}))) > 1000000000`;
}

const onIntervals =
  (translate: (args: Arguments) => Sql): Translation =>
  (args, { unless }) =>
    unless(any(args.map(isHuge)), translate(args));

/** Whole multiples need no rounding, which Postgres does field by field. */
const scaled: Translation = (args, { unless }) => {
  const [interval, factor] = args[0].type.name === 'interval' ? args : [args[1], args[0]];
  const calendar = sql`greatest(abs(year(${interval})) * 12 + 12, abs(day(${interval})))`;
  const isUnusual = sql`${factor} <> trunc(${factor}) OR abs(${factor}) * abs(${intervalTime(interval)}) > 9e15
    OR abs(${factor}) * ${calendar} > 2e9`;
  return unless(isUnusual, sql`${interval} * CAST(${factor} AS BIGINT)`);
};

export const datetimeFunctions: Translations = {
  ...each('now transaction_timestamp()', (_args, { context }) => currentTimestamp(context, 'transaction')),
  'statement_timestamp()': (_args, { context }) => currentTimestamp(context, 'statement'),

  ...each('date(timestamp|timestamptz)', cast),
  ...each('timestamp(date|timestamptz)', cast),
  ...each('timestamptz(date|timestamp)', cast),
  ...each('time(timestamp|timestamptz)', ([datetime], { context }) => {
    const local = context.assumes('time') ? castDatetime(context, datetime, 'timestamp') : undefined;
    return local && sql`CASE WHEN isfinite(${datetime}) THEN CAST(${local} AS TIME) END`;
  }),
  ...each('timezone(text,timestamp|timestamptz)', ([name, datetime], call) => {
    const convert = datetime.type.name === 'timestamp' ? fromLocal : toLocal;
    const zone = findZone(call.context, name.constant);
    return zone && convert(call.context, zone, datetime);
  }),
  'to_timestamp(float8)': ([seconds], { unless }) =>
    unless(
      sql`abs(${seconds}) > 1e11`,
      sql`make_timestamptz(CAST((${seconds} - 946684800) * 1e6 AS BIGINT) + 946684800000000)`,
    ),
  'make_date(int4,int4,int4)': ([year, month, day], { unless }) => {
    const date = sql`try(make_date(${year}, ${month}, ${day}))`;
    return unless(sql`${year} NOT BETWEEN 1 AND 9999 OR ${date} IS NULL`, date);
  },
  ...each('isfinite(date|timestamp|timestamptz)', call('isfinite')),

  '+(date,int4)': addDays('+'),
  '+(int4,date)': addDays('+'),
  '-(date,int4)': addDays('-'),
  '-(date,date)': ([left, right], call) => whenFinite(left, right, sql`CAST(${left} - ${right} AS INTEGER)`, call),
  '+(date,time)': ([date, time], { unless }) => unless(sql`NOT isfinite(${date})`, sql`${date} + ${time}`),
  ...each('+(date|timestamp|timestamptz,interval)', addInterval('+')),
  ...each('+(interval,date|timestamp|timestamptz)', addInterval('+')),
  ...each('-(date|timestamp|timestamptz,interval)', addInterval('-')),
  '-(timestamp,timestamp)': difference,
  '-(timestamptz,timestamptz)': difference,
  '+(interval,interval)': onIntervals(([left, right]) => sql`${left} + ${right}`),
  '-(interval,interval)': onIntervals(([left, right]) => sql`${left} - ${right}`),
  '-(interval)': onIntervals(([interval]) => sql`- ${interval}`),
  '*(interval,float8)': scaled,
  '*(float8,interval)': scaled,
  'age(timestamp,timestamp)': age,
  'age(timestamptz,timestamptz)': age,
};

import type { Context } from '../context.ts';
import { type Call, call, each, knownNumber, type Translation, type Translations } from '../expressions/translation.ts';
import { all, raw, type Sql, sql } from '../sql.ts';
import { constant } from '../values/decode.ts';
import { intervalTime } from '../values/encode.ts';
import { atNamedZone } from '../values/named-zones.ts';
import { using } from '../values/sharing.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { castDatetime, findZone, fromLocal, sessionZone, toLocal, type Zone } from '../values/zones.ts';
import { roundMicroseconds } from './interval.ts';

export function currentTimestamp(context: Context, what: 'transaction' | 'statement'): Value {
  const iso = new Date(context.environment.startOf(what)).toISOString();
  return constant(context, context.type('timestamptz'), iso.replace('T', ' ').replace(/\.?0*Z$/, '+00'));
}

/**
 * Postgres's calendar starts in 4714 BC, and DuckDB's earlier, so Postgres gets the sums that could come near that. At the
 * other end DuckDB raises its own error a little before Postgres would.
 */
function mayLeaveCalendar(datetime: Value, interval: Value): Sql {
  return sql`${datetime} < '0001-01-01' OR abs(year(${interval})) > 1500 OR abs(day(${interval})) > 500000
    OR abs(hour(${interval})) > 12000000`;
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
    const inRange = (result: Sql | Value): Value => call.unless(mayLeaveCalendar(datetime, interval), result);
    if (datetime.type.name !== 'timestamptz') return inRange(sql`(${datetime} ${raw(sign)} ${interval})`);
    const zone = sessionZone(context);
    if (!zone) return undefined;
    const shift = (each: Zone, start: Value, step: Sql): Value =>
      fromLocal(
        context,
        each,
        typed(context, 'timestamp', sql`(${toLocal(context, each, start)} ${raw(sign)} ${step})`),
      );
    if ('offset' in zone) return inRange(shift(zone, datetime, interval.sql));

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
    return inRange(shift({ offset: 0 }, moved, sql`to_microseconds(${intervalTime(interval)})`));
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
 * Postgres takes a period's earlier end for its start, and a single end that is not null too. Two periods overlap if the
 * later start comes before the other's end. Equal starts overlap, and any answer that a missing end could change is null.
 */
const overlaps: Translation = ([a, b, c, d]) => {
  const period = (from: Value, to: Value): { start: Sql; end: Sql } => ({
    start: sql`least(${from}, ${to})`,
    end: sql`CASE WHEN ${from} > ${to} THEN ${from} WHEN ${from} <= ${to} THEN ${to} END`,
  });
  const [first, second] = [period(a, b), period(c, d)];
  return sql`CASE WHEN ${a} < ${b} AND ${c} < ${d} THEN ${a} < ${d} AND ${c} < ${b}
    WHEN ${first.start} > ${second.start} AND ${first.start} < ${second.end}
      OR ${second.start} > ${first.start} AND ${second.start} < ${first.end} THEN true
    WHEN ${all([a, b, c, d].map((end) => sql`${end} IS NOT NULL`))} THEN ${first.start} = ${second.start} END`;
};

/** A cast such as `::timestamp(0)`. Postgres rounds away from the year 2000, and gets the values before it. */
const withPrecision: Translation = ([datetime, precision], { type, unless }) => {
  const places = knownNumber(precision) ?? -1;
  if (places < 0 || places > 6) return undefined;
  return unless(
    sql`${datetime} NOT BETWEEN '2000-01-01' AND '9998-12-31'`,
    sql`make_${raw(type.name)}(${roundMicroseconds(sql`epoch_us(${datetime})`, places)})`,
  );
};

/** `AT TIME ZONE`, where the zone is a name or an interval east of UTC. */
const atTimeZone: Translation = ([name, datetime], { context }) => {
  const convert = datetime.type.name === 'timestamp' ? fromLocal : toLocal;
  const zone = name.type.name === 'interval' ? zoneOfInterval(name.constant) : findZone(context, name.constant);
  if (zone) return convert(context, zone, datetime);
  return name.type.name === 'text' && datetime.constant === undefined
    ? atNamedZone(context, name, datetime)
    : undefined;
};

function zoneOfInterval(interval: string | null | undefined): Zone | undefined {
  const [, sign, hours, minutes] = /^(-?)(\d\d):(\d\d):00$/.exec(interval ?? '') ?? [];
  return hours ? { offset: (sign ? -60 : 60) * (Number(hours) * 60 + Number(minutes)) } : undefined;
}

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
  'timestamp(timestamp,int4)': withPrecision,
  'timestamptz(timestamptz,int4)': withPrecision,
  ...each('timezone(text|interval,timestamp|timestamptz)', atTimeZone),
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
  'overlaps(timestamp,timestamp,timestamp,timestamp)': overlaps,
  'overlaps(timestamptz,timestamptz,timestamptz,timestamptz)': overlaps,
  'overlaps(time,time,time,time)': overlaps,
  'age(timestamp,timestamp)': age,
  'age(timestamptz,timestamptz)': age,
};

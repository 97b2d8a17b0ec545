import type { Call, Translation, Translations } from '../expressions/translation.ts';
import { any, join, type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { typed, type Value } from '../values/value.ts';
import { findZone, fromLocal, sessionZone } from '../values/zones.ts';
import { intervalOf } from './interval.ts';

/**
 * A value that DuckDB builds, and the test for the rows whose fields are out of range or that it would read otherwise.
 */
interface Built {
  readonly result: Sql;
  readonly isUnusual: Sql;
}

function date(fields: readonly Value[]): Built {
  const result = sql`try(make_date(${fields}))`;
  return { result, isUnusual: sql`${at(fields, 0)} NOT BETWEEN 1 AND 9999 OR ${result} IS NULL` };
}

/** Gives the microseconds since midnight. */
function clock(fields: readonly Value[]): Built {
  const [hour, minute, second] = [at(fields, 0), at(fields, 1), at(fields, 2)];
  return {
    result: sql`((CAST(${hour} AS BIGINT) * 60 + ${minute}) * 60000000 + CAST(${second} * 1e6 AS BIGINT))`,
    isUnusual: sql`${hour} NOT BETWEEN 0 AND 23 OR ${minute} NOT BETWEEN 0 AND 59 OR ${second} NOT BETWEEN 0 AND 59.999999e0`,
  };
}

function timestamp(fields: readonly Value[]): Built {
  const [day, time] = [date(fields.slice(0, 3)), clock(fields.slice(3, 6))];
  return {
    result: sql`make_timestamp(epoch_us(${day.result}) + ${time.result})`,
    isUnusual: any([day.isUnusual, time.isUnusual]),
  };
}

function checked({ result, isUnusual }: Built, { unless }: Call): Value {
  return unless(isUnusual, result);
}

const makeTimestamptz: Translation = (args, call) => {
  const { context } = call;
  const name = args[6];
  // Unlike `AT TIME ZONE`, this function counts an offset such as `+05` eastwards.
  if (name && !/^[a-z]/i.test(name.constant ?? '')) return undefined;
  const zone = name ? findZone(context, name.constant) : sessionZone(context);
  const local = timestamp(args);
  return zone && call.unless(local.isUnusual, fromLocal(context, zone, typed(context, 'timestamp', local.result)));
};

/** Its arguments are years, months, weeks, days, hours, minutes and seconds. Most calls leave all but one at zero. */
const makeInterval: Translation = (args, { unless }) => {
  const isUsed = (arg: Value): boolean => arg.constant !== '0';
  const total = (first: number, factors: readonly number[]): Sql => {
    const terms = factors.flatMap((factor, index) => {
      const arg = at(args, first + index);
      if (!isUsed(arg)) return [];
      return arg.type.name === 'float8'
        ? sql`CAST(${arg} * ${factor} AS BIGINT)`
        : sql`CAST(${arg} AS BIGINT) * ${factor}`;
    });
    return join([sql`0`, ...terms], ' + ');
  };
  const isLarge = (arg: Value): Sql => {
    const limit = arg.type.name === 'float8' ? 1e12 : 1e8;
    return sql`${arg} NOT BETWEEN ${-limit} AND ${limit}`;
  };
  const fields = { months: total(0, [12, 1]), days: total(2, [7, 1]), micros: total(4, [3.6e9, 6e7, 1e6]) };
  return unless(any(args.filter(isUsed).map(isLarge)), intervalOf(fields));
};

export const makeFunctions: Translations = {
  'make_date(int4,int4,int4)': (args, call) => checked(date(args), call),
  'make_time(int4,int4,float8)': (args, { unless }) => {
    const { result, isUnusual } = clock(args);
    return unless(isUnusual, sql`CAST(make_timestamp(${result}) AS TIME)`);
  },
  'make_timestamp(int4,int4,int4,int4,int4,float8)': (args, call) => checked(timestamp(args), call),
  'make_timestamptz(int4,int4,int4,int4,int4,float8)': makeTimestamptz,
  'make_timestamptz(int4,int4,int4,int4,int4,float8,text)': makeTimestamptz,
  'make_interval(int4,int4,int4,int4,int4,int4,float8)': makeInterval,
  'to_timestamp(float8)': ([seconds], { unless }) =>
    unless(
      sql`abs(${seconds}) > 1e11`,
      sql`make_timestamptz(CAST((${seconds} - 946684800) * 1e6 AS BIGINT) + 946684800000000)`,
    ),
};

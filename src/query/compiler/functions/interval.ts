import type { Context } from '../context.ts';
import {
  type Arguments,
  knownNumber,
  orByPostgres,
  type Translation,
  type Translations,
} from '../expressions/translation.ts';
import { any, nothing, raw, type Sql, sql } from '../sql.ts';
import { intervalTime } from '../values/encode.ts';
import { letIn } from '../values/sharing.ts';
import type { Value } from '../values/value.ts';

const microsecondsInDay = 86_400_000_000;

/** The three counts that an interval is made of, in both DuckDB and Postgres. */
export type IntervalFields = Readonly<Record<'months' | 'days' | 'micros', Sql>>;

export function intervalFields(interval: Value): IntervalFields {
  return {
    months: sql`(year(${interval}) * 12 + month(${interval}))`,
    days: sql`day(${interval})`,
    micros: intervalTime(interval),
  };
}

export function intervalOf({ months, days, micros }: IntervalFields): Sql {
  return sql`(to_months(CAST(${months} AS INTEGER)) + to_days(CAST(${days} AS INTEGER)) + to_microseconds(${micros}))`;
}

/** Rounds to `places` digits of a second, with halves away from zero. */
export function roundMicroseconds(micros: Sql, places: number): Sql {
  const step = 10 ** (6 - places);
  return sql`(${micros} + sign(${micros}) * ${Math.floor(step / 2)}::BIGINT) // ${step} * ${step}`;
}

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

/**
 * Multiplies or divides each field as a float, in the same steps as Postgres so that it rounds alike. The fraction of a
 * month becomes days, and the fraction of a day becomes time: `1 mon 1 day` / 4 is `7 days 18:00:00`.
 */
const scaled =
  (operator: '*' | '/'): Translation =>
  (args, call) => {
    const { context } = call;
    const [interval, factor] = args[0].type.name === 'interval' ? args : [args[1], args[0]];
    const fields = intervalFields(interval);
    const apply = (field: Sql): Sql => sql`(CAST(${field} AS DOUBLE) ${raw(operator)} ${factor})`;
    const floats = { months: apply(fields.months), days: apply(fields.days), micros: apply(fields.micros) };
    const general = letIn(context, floats, (each) => {
      const fits = sql`abs(${each.months}) + abs(${each.days}) < 2e9 AND abs(${each.micros}) < 9e18`;
      return sql`CASE WHEN NOT (${fits}) THEN NULL
        ELSE ${cascade(context, each)} END`;
    });
    // Most intervals are short, and either have no days or are multiplied by a whole number. Nothing then carries over.
    const isModest = sql`abs(${factor}) BETWEEN 0.001 AND 1000 AND abs(hour(${interval})) < 2000`;
    const isTimeOnly = sql`year(${interval}) = 0 AND month(${interval}) = 0 AND day(${interval}) = 0`;
    const isWhole = sql`${factor} = trunc(${factor}) AND abs(year(${interval})) < 100000 AND abs(day(${interval})) < 1000000`;
    const multiple = sql` WHEN ${isModest} AND ${isWhole} THEN ${interval} * CAST(${factor} AS BIGINT)`;
    const usual = sql`CASE WHEN ${isTimeOnly} AND ${isModest}
      THEN to_microseconds(CAST(${apply(sql`epoch_us(${interval})`)} AS BIGINT))${operator === '*' ? multiple : nothing}
      ELSE ${general} END`;
    return orByPostgres(usual, args, call);
  };

function cascade(context: Context, { months, days, micros }: IntervalFields): Sql {
  // DuckDB's cast of a float to an integer rounds halves to even, as Postgres does here.
  const toSixPlaces = (float: Sql): Sql => sql`(CAST((${float}) * 1e6 AS BIGINT) / 1e6)`;
  return letIn(context, { monthDays: toSixPlaces(sql`(${months} - trunc(${months})) * 30`) }, ({ monthDays }) => {
    const seconds = toSixPlaces(sql`(${days} - trunc(${days}) + ${monthDays} - trunc(${monthDays})) * 86400`);
    const wholeDays = sql`trunc(${seconds} / 86400)`;
    return intervalOf({
      months: sql`trunc(${months})`,
      days: sql`trunc(${days}) + trunc(${monthDays}) + ${wholeDays}`,
      micros: sql`CAST(${micros} + (${seconds} - ${wholeDays} * 86400) * 1e6 AS BIGINT)`,
    });
  });
}

type Carry = (fields: IntervalFields) => IntervalFields;

const carryHours: Carry = ({ months, days, micros }) => ({
  months,
  days: sql`(${days} + ${micros} // ${microsecondsInDay})`,
  micros: sql`${micros} % ${microsecondsInDay}`,
});

const carryDays: Carry = ({ months, days, micros }) => ({
  months: sql`${months} + ${days} // 30`,
  days: sql`${days} % 30`,
  micros,
});

/** Postgres also borrows between fields of different signs, so it gets those intervals. */
const justified =
  (carry: Carry): Translation =>
  ([interval], { unless }) => {
    const fields = intervalFields(interval);
    const all = Object.values(fields);
    return unless(sql`${isHuge(interval)} OR least(${all}) < 0 AND greatest(${all}) > 0`, intervalOf(carry(fields)));
  };

/** The microseconds in each unit that an interval's time can be cut to. */
const timeUnits = new Map([
  ['hour', 3_600_000_000],
  ['minute', 60_000_000],
  ['second', 1_000_000],
  ['millisecond', 1000],
]);

/** Sets the fields below a unit to zero, for `date_trunc`. */
export function truncateInterval(interval: Value, unit: string): Sql | undefined {
  const { months, days, micros } = intervalFields(interval);
  const step = timeUnits.get(unit);
  if (step) return intervalOf({ months, days, micros: sql`${micros} // ${step} * ${step}` });
  if (unit === 'day') return intervalOf({ months, days, micros: sql`0` });
  if (unit === 'month') return intervalOf({ months, days: sql`0`, micros: sql`0` });
  return unit === 'year' ? sql`to_years(CAST(year(${interval}) AS INTEGER))` : undefined;
}

/**
 * A cast such as `::interval(0)`. The modifier's upper half lists the fields to keep, and its lower half is the
 * precision.
 */
const withPrecision: Translation = ([interval, modifier], { unless }) => {
  const places = (knownNumber(modifier) ?? 0) - (0x7fff << 16);
  if (places < 0 || places > 6) return undefined;
  const fields = intervalFields(interval);
  return unless(isHuge(interval), intervalOf({ ...fields, micros: roundMicroseconds(fields.micros, places) }));
};

/** The time of day that is so many microseconds after a midnight, or before it. */
function timeOfDay(micros: Sql): Sql {
  return sql`CAST(make_timestamp((${micros}) % ${microsecondsInDay} + ${microsecondsInDay}) AS TIME)`;
}

const addToTime =
  (sign: string): Translation =>
  ([time, interval]) =>
    timeOfDay(sql`epoch_us(${time}) ${raw(sign)} ${intervalTime(interval)} % ${microsecondsInDay}`);

export const intervalFunctions: Translations = {
  '+(interval,interval)': onIntervals(([left, right]) => sql`${left} + ${right}`),
  '-(interval,interval)': onIntervals(([left, right]) => sql`${left} - ${right}`),
  '-(interval)': onIntervals(([interval]) => sql`- ${interval}`),
  '*(interval,float8)': scaled('*'),
  '*(float8,interval)': scaled('*'),
  '/(interval,float8)': scaled('/'),
  'justify_hours(interval)': justified(carryHours),
  'justify_days(interval)': justified(carryDays),
  'justify_interval(interval)': justified((fields) => carryDays(carryHours(fields))),
  'interval(interval,int4)': withPrecision,

  'interval(time)': ([time]) => sql`to_microseconds(epoch_us(${time}))`,
  'time(interval)': ([interval]) => timeOfDay(intervalTime(interval)),
  '+(time,interval)': addToTime('+'),
  '-(time,interval)': addToTime('-'),
  '-(time,time)': ([left, right]) => sql`to_microseconds(epoch_us(${left}) - epoch_us(${right}))`,
};

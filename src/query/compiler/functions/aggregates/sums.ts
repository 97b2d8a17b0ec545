import { refute } from '../../context.ts';
import { type Sql, sql } from '../../sql.ts';
import { at } from '../../unsupported.ts';
import { bridge } from '../../values/bridge.ts';
import { decimal, maxPrecision, unit } from '../../values/decimal.ts';
import { duckType } from '../../values/form.ts';
import { isCramped, narrowed, withHeadroom } from '../../values/narrowing.ts';
import { withinDuckDB } from '../../values/unify.ts';
import { type PostgresSql, typed, type Value, withSql } from '../../values/value.ts';
import { castTo, integers, largest } from '../integer.ts';
import { intervalFields, intervalOf } from '../interval.ts';
import { type Aggregates, type AggregateTranslation, eachAggregate, type Group } from './group.ts';
import { longSum } from './long-sum.ts';

/** A sum has at most this many more digits than its terms: a table has fewer than a trillion rows. */
const sumDigits = 12;

/**
 * Checks that a float result is finite. If it is not, DuckDB and Postgres may differ, and the query is compiled again.
 */
export function finite(result: Sql): Sql {
  return sql`CASE WHEN NOT isfinite(${result}) THEN ${refute('float', sql`FLOAT`)} ELSE ${result} END`;
}

/** The exact sum of integers or decimals, as a numeric. */
function exactSum(argument: Value, group: Group): Value | undefined {
  const { context, fold } = group;
  const value = argument.form.kind === 'text' ? narrowed(context, argument) : at(withHeadroom(context, [argument]), 0);
  if (value.form.kind === 'text' || (isCramped(value.form) && !context.assumes('headroom')))
    return longSum(value, group);
  const term = value.form.kind === 'decimal' ? value.form : decimal(String(largest(value.type)).length, 0, false);
  const form = withinDuckDB(context, { ...term, precision: term.precision + sumDigits });
  if (!form) return longSum(value, group);
  const shape = { type: context.type('numeric'), form };
  const summand = value.summand?.();
  const sum = sql`CAST(${fold('sum', summand ?? value)} AS DECIMAL(${maxPrecision}, ${term.scale}))`;
  if (!summand) return withSql(shape, sum);
  // The digits that a tiny quotient loses matter only if the group has no larger one.
  const isTiny = sql`${fold('max', sql`abs(${summand})`)} BETWEEN ${unit(term.scale)} AND ${unit(8)}`;
  return withSql(shape, sql`CASE WHEN ${isTiny} THEN ${refute('decimal', duckType(shape))} ELSE ${sum} END`);
}

function countOf(value: Value, group: Group): Value {
  return group.apply(
    'numeric(int8)',
    typed(group.context, 'int8', sql`nullif(${group.fold('count', value.summand?.() ?? value)}, 0)`),
  );
}

const floatFold =
  (name: string): AggregateTranslation =>
  (args, { context, type, fold }) =>
    context.assumes('float') ? finite(castTo(type, fold(name, args))) : undefined;

const exactAverage: AggregateTranslation = ([value], group) => {
  const sum = exactSum(value, group);
  return sum && group.apply('/(numeric,numeric)', sum, countOf(value, group));
};

/**
 * Computes a variance as Postgres does: (n * sum(x * x) - sum(x) * sum(x)) / (n * n), or / (n * (n - 1)) for a sample.
 */
const exactVariance =
  ({ isSample, isRoot }: { isSample: boolean; isRoot: boolean }): AggregateTranslation =>
  ([value], group) => {
    const { context, apply } = group;
    const operate = (operator: string, left: Value, right: Value): Value =>
      apply(`${operator}(numeric,numeric)`, left, right);
    const number = value.type.name === 'numeric' ? value : apply(`numeric(${value.type.name})`, value);
    const sum = exactSum(number, group);
    const squares = sum && !group.distinct ? exactSum(operate('*', number, number), group) : undefined;
    if (!sum || !squares) return undefined;
    const count = countOf(value, group);
    const others = apply('numeric(int8)', typed(context, 'int8', sql`nullif(${group.fold('count', value)} - 1, 0)`));
    const spread = operate('-', operate('*', count, squares), operate('*', sum, sum));
    const divisor = operate('*', count, isSample ? others : count);
    const variance = operate('/', spread, divisor);
    if (!isRoot) return variance;
    // Postgres rounds a standard deviation to the scale of the variance, which leaves a large one few places.
    const remote: PostgresSql = (pass) => {
      const quotient = `${pass(spread)} / ${pass(divisor)}`;
      const places = `coalesce(scale(${quotient}), 0)`;
      return `round(sqrt(round(${quotient}, ${places} + 20)), ${places})`;
    };
    const root = bridge(context, { name: 'sqrt(numeric)', type: group.type, remote });
    const { estimate } = variance;
    return { ...root, estimate: estimate && sql`CASE WHEN ${estimate} < 1e8 THEN sqrt(${estimate}) END` };
  };

/**
 * Adds months, days and microseconds separately. A total near its field's limit makes the query start again without
 * this translation.
 */
function intervalSum(interval: Value, { context, fold }: Group): Value {
  const field = (term: Sql, type: Sql, limit: Sql): Sql => {
    const sum = fold('sum', term);
    return sql`CASE WHEN abs(${sum}) > ${limit} THEN ${refute('time', type)} ELSE CAST(${sum} AS ${type}) END`;
  };
  const { months, days, micros } = intervalFields(interval);
  const sum = intervalOf({
    months: field(months, sql`INTEGER`, sql`2e9`),
    days: field(days, sql`INTEGER`, sql`2e9`),
    micros: field(micros, sql`BIGINT`, sql`9e18`),
  });
  return typed(context, 'interval', sum);
}

const onIntervals =
  (finish: (sum: Value, interval: Value, group: Group) => Value): AggregateTranslation =>
  ([interval], group) =>
    interval.form.kind === 'native' && !group.distinct
      ? finish(intervalSum(interval, group), interval, group)
      : undefined;

const exact = `${integers}|numeric`;

export const sums: Aggregates = {
  ...eachAggregate('sum(int2|int4|money)', ([value], { fold }) => sql`CAST(${fold('sum', value)} AS BIGINT)`),
  ...eachAggregate('sum(int8|numeric)', ([value], group) => exactSum(value, group)),
  ...eachAggregate('sum(float4|float8)', floatFold('sum')),
  'sum(interval)': onIntervals((sum) => sum),

  ...eachAggregate(`avg(${exact})`, exactAverage),
  ...eachAggregate('avg(float4|float8)', floatFold('avg')),
  'avg(interval)': onIntervals((sum, interval, { context, apply, fold }) =>
    apply('/(interval,float8)', sum, typed(context, 'float8', sql`CAST(${fold('count', interval)} AS DOUBLE)`)),
  ),

  ...eachAggregate(`stddev stddev_samp(${exact})`, exactVariance({ isSample: true, isRoot: true })),
  ...eachAggregate(`stddev_pop(${exact})`, exactVariance({ isSample: false, isRoot: true })),
  ...eachAggregate(`variance var_samp(${exact})`, exactVariance({ isSample: true, isRoot: false })),
  ...eachAggregate(`var_pop(${exact})`, exactVariance({ isSample: false, isRoot: false })),
};

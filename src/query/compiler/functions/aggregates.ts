import { raise, refute } from '../context.ts';
import { type Arguments, type Call, each, knownNumber, type Translations } from '../expressions/translation.ts';
import { literal, type Part, raw, type Sql, sql } from '../sql.ts';
import { bridge } from '../values/bridge.ts';
import { decimal, maxPrecision } from '../values/decimal.ts';
import { encode, intervalTime } from '../values/encode.ts';
import { key } from '../values/keys.ts';
import { withinDuckDB } from '../values/unify.ts';
import { isString, like, listOf, typed, using, type Value } from '../values/value.ts';
import { castTo, integers, largest } from './integer.ts';
import { type Flavour, jsonOrNull, toJson } from './json-build.ts';

/** The rows that one call of an aggregate reads. */
export interface Group extends Call {
  readonly distinct: boolean;
  /** Whether WITHIN GROUP sorts downwards. */
  readonly descending: boolean;
  /** One of DuckDB's aggregates over the rows. */
  fold(name: string, ...args: readonly Part[]): Sql;
  /** A list with `item` for each row, in the call's order. It is null if there are no rows. */
  collect(item: Part): Sql;
}

/** Returning nothing hands the group's values to Postgres. */
export type AggregateTranslation = (args: Arguments, group: Group) => Sql | Value | undefined;

const eachAggregate = each<AggregateTranslation>;

/** A sum has at most this many more digits than its terms: a table has fewer than a trillion rows. */
const sumDigits = 12;

const plain =
  (name: string): AggregateTranslation =>
  (args, { fold }) =>
    fold(name, args);

/** Runs DuckDB's aggregate for floats. Postgres is asked instead if a result is not finite, for the two differ there. */
const onFloats =
  (build: (args: Arguments, group: Group) => Sql): AggregateTranslation =>
  (args, group) => {
    if (!group.context.assumes('float')) return undefined;
    const result = castTo(group.type, build(args, group));
    return sql`CASE WHEN NOT isfinite(${result}) THEN ${refute('float', sql`FLOAT`)} ELSE ${result} END`;
  };

/** The exact sum of integers or decimals, as a numeric. */
function exactSum(value: Value, { context, fold }: Group): Value | undefined {
  if (value.form.kind === 'text') return undefined;
  const term = value.form.kind === 'decimal' ? value.form : decimal(String(largest(value.type)).length, 0, false);
  const form = withinDuckDB(context, { ...term, precision: term.precision + sumDigits });
  const sum = sql`CAST(${fold('sum', value)} AS DECIMAL(${maxPrecision}, ${term.scale}))`;
  return form && like({ type: context.type('numeric'), form }, sum);
}

function countOf(value: Value, group: Group): Value {
  return group.apply('numeric(int8)', typed(group.context, 'int8', sql`nullif(${group.fold('count', value)}, 0)`));
}

const exactAverage: AggregateTranslation = ([value], group) => {
  const sum = exactSum(value, group);
  return sum && group.apply('/(numeric,numeric)', sum, countOf(value, group));
};

/** From the count and the sums of the values and their squares, as Postgres does it. */
const exactSpread =
  (isSample: boolean, isRoot: boolean): AggregateTranslation =>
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
    const variance = operate('/', spread, operate('*', count, isSample ? others : count));
    return isRoot ? apply('sqrt(numeric)', variance) : variance;
  };

function intervalSum(span: Value, { context, fold }: Group): Value {
  const months = sql`to_months(CAST(${fold('sum', sql`year(${span}) * 12 + month(${span})`)} AS INTEGER))`;
  const days = sql`to_days(CAST(${fold('sum', sql`day(${span})`)} AS INTEGER))`;
  return typed(
    context,
    'interval',
    sql`(${months} + ${days} + to_microseconds(CAST(${fold('sum', intervalTime(span))} AS BIGINT)))`,
  );
}

const onIntervals =
  (finish: (sum: Value, span: Value, group: Group) => Value): AggregateTranslation =>
  ([span], group) =>
    span.form.kind === 'native' && !group.distinct ? finish(intervalSum(span, group), span, group) : undefined;

const extreme =
  (name: string): AggregateTranslation =>
  ([value], { context, collationId, fold }) => {
    const rank = key(context, value, 'order', collationId);
    return like(value, rank.text === value.sql.text ? fold(name, value) : fold(`arg_${name}`, value, rank));
  };

const joined: AggregateTranslation = ([text, { constant: separator }], { collect }) =>
  separator === undefined
    ? undefined
    : sql`list_aggregate(${collect(text)}, 'string_agg', ${literal(separator ?? '')})`;

const jsonArray =
  (flavour: Flavour): AggregateTranslation =>
  ([value], { context, collect }) => {
    const item = jsonOrNull(context, value, flavour);
    // A json array starts a new line for each row or array in it that is not null.
    const breaks = flavour === 'json' && ['record', 'anyarray'].includes(value.type.name);
    const items = collect(breaks ? sql`CASE WHEN ${value} IS NULL THEN '' ELSE chr(10) || ' ' END || ${item}` : item);
    const text = sql`list_aggregate(${items}, 'string_agg', ', ')`;
    return sql`'[' || ${breaks ? sql`ltrim(${text}, chr(10) || ' ')` : text} || ']'`;
  };

const jsonObject: AggregateTranslation = ([name, value], group) => {
  const { context, type, collect } = group;
  if (!isString(name.type) && !/^(int\d|anyenum|uuid)$/.test(name.type.name)) return undefined;
  const quoted = toJson(context, typed(context, 'text', encode(context, name)), 'json');
  const error =
    type.name === 'json'
      ? raise('22004', 'null value not allowed for object key')
      : raise('22023', 'field name must not be null');
  const member = sql`CASE WHEN ${name} IS NULL THEN ${error} ELSE ${quoted} END || ' : ' || ${jsonOrNull(context, value, 'json')}`;
  const json = typed(context, 'json', sql`('{ ' || list_aggregate(${collect(member)}, 'string_agg', ', ') || ' }')`);
  return type.name === 'json'
    ? json
    : bridge(context, { name: 'cast to jsonb', type, remote: (pass) => `${pass(json)}::jsonb` });
};

const isFraction = (value: Value): boolean => {
  const fraction = knownNumber(value) ?? -1;
  return fraction >= 0 && fraction <= 1;
};

export const aggregateFunctions: Translations<AggregateTranslation> = {
  'count()': (_args, { fold }) => fold('count', raw('*')),
  'count(any)': ([value], { context, collationId, distinct, fold }) =>
    fold('count', distinct ? key(context, value, 'equality', collationId) : value),
  ...eachAggregate('bool_and every(bool)', plain('bool_and')),
  'bool_or(bool)': plain('bool_or'),
  'any_value(anyelement)': ([value], { fold }) => like(value, fold('any_value', value)),

  ...eachAggregate('sum(int2|int4)', ([value], { fold }) => sql`CAST(${fold('sum', value)} AS BIGINT)`),
  ...eachAggregate('sum(int8|numeric)', ([value], group) => exactSum(value, group)),
  ...eachAggregate(`avg(${integers}|numeric)`, exactAverage),
  ...eachAggregate(
    'sum(float4|float8)',
    onFloats((args, { fold }) => fold('sum', args)),
  ),
  ...eachAggregate(
    'avg(float4|float8)',
    onFloats((args, { fold }) => fold('avg', args)),
  ),
  'sum(interval)': onIntervals((sum) => sum),
  'avg(interval)': onIntervals((sum, span, { context, apply, fold }) =>
    apply('/(interval,float8)', sum, typed(context, 'float8', sql`CAST(${fold('count', span)} AS DOUBLE)`)),
  ),

  ...Object.assign(
    {},
    ...Object.entries({
      stddev: 'stddev_samp',
      stddev_samp: 'stddev_samp',
      stddev_pop: 'stddev_pop',
      variance: 'var_samp',
      var_samp: 'var_samp',
      var_pop: 'var_pop',
    }).map(([name, duck]) => ({
      ...eachAggregate(`${name}(${integers}|numeric)`, exactSpread(duck.endsWith('samp'), duck.startsWith('stddev'))),
      ...eachAggregate(
        `${name}(float4|float8)`,
        onFloats((args, { fold }) => fold(duck, args)),
      ),
    })),
    ...['corr', 'covar_pop', 'covar_samp', 'regr_slope', 'regr_intercept'].map((name) => ({
      // DuckDB may give null where Postgres gives NaN.
      [`${name}(float8,float8)`]: onFloats(
        (args, { fold }) =>
          sql`coalesce(${fold(name, args)}, CASE WHEN ${fold('regr_count', args)} > 1 THEN 'NaN'::DOUBLE END)`,
      ),
    })),
    ...['min', 'max'].map((name) =>
      eachAggregate(
        `${name}(${integers}|float4|float8|numeric|text|bpchar|date|time|timestamp|timestamptz|interval|anyenum|anyarray)`,
        extreme(name),
      ),
    ),
  ),

  'string_agg(text,text)': joined,
  'array_agg(anynonarray)': ([value], { type, collect }) => listOf(type, value, collect(value)),
  'json_agg(anyelement)': jsonArray('json'),
  'jsonb_agg(anyelement)': jsonArray('jsonb'),
  ...eachAggregate('json_object_agg jsonb_object_agg(any,any)', jsonObject),

  'percentile_cont(float8,float8)': (args, group) =>
    isFraction(args[0])
      ? onFloats(([fraction, value]) =>
          group.fold('quantile_cont', value, group.descending ? sql`1 - ${fraction}` : fraction),
        )(args, group)
      : undefined,
  'percentile_disc(float8,anyelement)': ([fraction, value], { context, collect }) => {
    if (!isFraction(fraction)) return undefined;
    const name = context.name('e');
    const sorted = typed(context, 'text', sql`list_filter(${collect(value)}, lambda ${name}: ${name} IS NOT NULL)`);
    return like(
      value,
      using(context, sorted, (list) => sql`${list}[greatest(CAST(ceil(${fraction} * len(${list})) AS BIGINT), 1)]`),
    );
  },
};

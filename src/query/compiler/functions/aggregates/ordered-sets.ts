import { knownNumber } from '../../expressions/translation.ts';
import { type Sql, sql } from '../../sql.ts';
import { at } from '../../unsupported.ts';
import { listOf } from '../../values/composites.ts';
import { isOwnKey, key } from '../../values/keys.ts';
import { letIn, using } from '../../values/sharing.ts';
import { struct, typed, type Value, withSql } from '../../values/value.ts';
import type { Aggregates, AggregateTranslation, Group } from './group.ts';
import { finite } from './sums.ts';

type Percentile = (fraction: Value, value: Value, group: Group) => Value | undefined;

const continuous: Percentile = (fraction, value, group) => {
  const { context, descending, fold } = group;
  if (!context.assumes('float')) return undefined;
  return withSql(value, finite(fold('quantile_cont', value, descending ? sql`1 - ${fraction}` : fraction)));
};

/** Picks the value from the sorted list, because DuckDB's `quantile_disc` rounds the row's number differently. */
const discrete: Percentile = (fraction, value, group) =>
  withSql(
    value,
    withSorted(value, group, (list) => sql`${list}[greatest(CAST(ceil(${fraction} * len(${list})) AS BIGINT), 1)]`),
  );

/** Interpolates between the two nearest intervals with Postgres's own arithmetic: low + (high - low) * proportion. */
const continuousInterval: Percentile = (fraction, value, group) => {
  const { context, apply } = group;
  if (value.form.kind !== 'native') return undefined;
  const interpolate = (list: Value): Sql => {
    const position = sql`${fraction} * (len(${list}) - 1)`;
    const item = (rounding: Sql): Sql => sql`${list}[CAST(${rounding}(${position}) AS BIGINT) + 1]`;
    const bindings = {
      low: item(sql`floor`),
      high: item(sql`ceil`),
      proportion: sql`${position} - floor(${position})`,
    };
    return letIn(context, bindings, ({ low, high, proportion }) => {
      const gap = apply('-(interval,interval)', withSql(value, high), withSql(value, low));
      const part = apply('*(interval,float8)', gap, typed(context, 'float8', proportion));
      return apply('+(interval,interval)', part, withSql(value, low)).sql;
    });
  };
  return withSql(value, withSorted(value, group, interpolate));
};

/** Builds an expression from the sorted list of the group's values that are not null. */
function withSorted(value: Value, { context, collect }: Group, build: (list: Value) => Sql): Sql {
  const name = context.name('e');
  return using(
    context,
    withSql(value, sql`list_filter(${collect(value)}, lambda ${name}: ${name} IS NOT NULL)`),
    build,
  );
}

function isFraction(value: Value): boolean {
  const fraction = knownNumber(value) ?? -1;
  return fraction >= 0 && fraction <= 1;
}

const one =
  (percentile: Percentile): AggregateTranslation =>
  ([fraction, value], group) =>
    isFraction(fraction) ? percentile(fraction, value, group) : undefined;

const several =
  (percentile: Percentile): AggregateTranslation =>
  ([{ items }, value], group) => {
    const results =
      items?.length && items.every(isFraction) ? items.map((item) => percentile(item, value, group)) : [undefined];
    if (!results.every((result) => result !== undefined) || value.type.element) return undefined;
    return listOf(group.type, at(results, 0), sql`CASE WHEN ${group.fold('count', value)} > 0 THEN [${results}] END`);
  };

/** Among values that are equally common, Postgres returns the first in sort order, and DuckDB's own `mode` may not. */
const mode: AggregateTranslation = ([value], { context, collationId, descending, fold }) => {
  if (descending || !isOwnKey(context, value, 'equality', collationId) || value.type.name.startsWith('float'))
    return undefined;
  const entry = context.name('e');
  const item = withSql(value, sql`${entry}.key`);
  const rank = struct([sql`- CAST(${entry}.value AS BIGINT)`, key(context, item, 'order', collationId), item]);
  return withSql(
    value,
    sql`struct_extract(list_min(list_transform(map_entries(${fold('histogram', value)}), lambda ${entry}: ${rank})), 'f2')`,
  );
};

export const orderedSets: Aggregates = {
  'percentile_cont(float8,float8)': one(continuous),
  'percentile_cont(_float8,float8)': several(continuous),
  'percentile_cont(float8,interval)': one(continuousInterval),
  'percentile_cont(_float8,interval)': several(continuousInterval),
  'percentile_disc(float8,anyelement)': one(discrete),
  'percentile_disc(_float8,anyelement)': several(discrete),
  'mode(anyelement)': mode,
};

import { knownNumber } from '../../expressions/translation.ts';
import { sql } from '../../sql.ts';
import { at } from '../../unsupported.ts';
import { listOf } from '../../values/composites.ts';
import { isOwnKey, key } from '../../values/keys.ts';
import { using } from '../../values/sharing.ts';
import { struct, type Value, withSql } from '../../values/value.ts';
import type { Aggregates, AggregateTranslation, Group } from './group.ts';
import { finite } from './sums.ts';

type Percentile = (fraction: Value, value: Value, group: Group) => Value | undefined;

const continuous: Percentile = (fraction, value, group) => {
  const { context, descending, fold } = group;
  if (!context.assumes('float')) return undefined;
  return withSql(value, finite(fold('quantile_cont', value, descending ? sql`1 - ${fraction}` : fraction)));
};

/** Picks the value from the sorted list, because DuckDB's `quantile_disc` rounds the row's number differently. */
const discrete: Percentile = (fraction, value, { context, collect }) => {
  const name = context.name('e');
  const sorted = withSql(value, sql`list_filter(${collect(value)}, lambda ${name}: ${name} IS NOT NULL)`);
  return withSql(
    value,
    using(context, sorted, (list) => sql`${list}[greatest(CAST(ceil(${fraction} * len(${list})) AS BIGINT), 1)]`),
  );
};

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
  'percentile_disc(float8,anyelement)': one(discrete),
  'percentile_disc(_float8,anyelement)': several(discrete),
  'mode(anyelement)': mode,
};

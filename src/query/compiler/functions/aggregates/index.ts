import { raw } from '../../sql.ts';
import { key } from '../../values/keys.ts';
import { withSql } from '../../values/value.ts';
import { integers } from '../integer.ts';
import { vectorAggregates } from '../vector.ts';
import { collections } from './collections.ts';
import { type Aggregates, type AggregateTranslation, eachAggregate } from './group.ts';
import { orderedSets } from './ordered-sets.ts';
import { statistics } from './statistics.ts';
import { sums } from './sums.ts';

const ordered = `${integers}|float4|float8|numeric|money|text|bpchar|date|time|timestamp|timestamptz|interval|tid|inet|anyenum|anyarray`;

const extreme =
  (name: string): AggregateTranslation =>
  ([value], { context, collationId, fold }) => {
    const rank = key(context, value, 'order', collationId);
    return withSql(value, rank.text === value.sql.text ? fold(name, value) : fold(`arg_${name}`, value, rank));
  };

/** An allowlist: an aggregate that is not here has its inputs collected and handed to Postgres. */
export const aggregateFunctions: Aggregates = {
  'count()': (_args, { fold }) => fold('count', raw('*')),
  'count(any)': ([value], { context, collationId, distinct, fold }) =>
    fold('count', distinct ? key(context, value, 'equality', collationId) : value),
  ...eachAggregate('bool_and every(bool)', (args, { fold }) => fold('bool_and', args)),
  'bool_or(bool)': (args, { fold }) => fold('bool_or', args),
  ...eachAggregate(`bit_and(${integers})`, (args, { fold }) => fold('bit_and', args)),
  ...eachAggregate(`bit_or(${integers})`, (args, { fold }) => fold('bit_or', args)),
  ...eachAggregate(`bit_xor(${integers})`, (args, { fold }) => fold('bit_xor', args)),
  'any_value(anyelement)': ([value], { fold }) => withSql(value, fold('any_value', value)),
  ...eachAggregate(`min(${ordered})`, extreme('min')),
  ...eachAggregate(`max(${ordered})`, extreme('max')),
  ...sums,
  ...statistics,
  ...collections,
  ...orderedSets,
  ...vectorAggregates,
};

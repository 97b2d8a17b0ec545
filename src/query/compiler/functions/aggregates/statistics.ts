import { refute } from '../../context.ts';
import { any, type Sql, sql } from '../../sql.ts';
import { using } from '../../values/sharing.ts';
import { struct, typed } from '../../values/value.ts';
import { type Aggregates, type AggregateTranslation, eachAggregate, type Group } from './group.ts';
import { finite } from './sums.ts';

/**
 * Variances and regressions of floats. DuckDB updates a running mean, whose rounding error grows with the ratio of the
 * mean to the standard deviation: for epoch seconds within a minute it reaches the ninth digit. Its aggregates are
 * therefore used under the assumption `spread`, that the ratio is at most this, which keeps twelve digits.
 */
const largestRatio = 1e4;

/** Lists up to this long are added up step by step as in Postgres, which gives the same rounding errors too. */
const shortList = 2000;

/** The sum, over the rows, of the product of two values' distances from their means. */
function comoment(group: Group, left: Sql, right: Sql): Sql {
  const { context, fold, collect, firstInPartition } = group;
  if (context.assumes('spread')) return fold('regr_sxy', left, right);
  // Frames that span the partition would need a long list for each row. Shifting by one of the values is as good.
  if (firstInPartition) {
    return fold('regr_sxy', sql`${left} - ${firstInPartition(left)}`, sql`${right} - ${firstInPartition(right)}`);
  }
  const pair = context.name('e');
  const pairs = sql`list_filter(${collect(struct([left, right]))}, lambda ${pair}: ${pair}.f0 IS NOT NULL)`;
  const isConstant = any([left, right].map((value) => sql`${fold('min', value)} = ${fold('max', value)}`));
  const means = [fold('regr_avgy', left, right), fold('regr_avgx', left, right)] as const;
  const count = fold('count', left);
  return sql`CASE WHEN ${isConstant} THEN 0 WHEN ${count} > ${shortList} THEN ${inTwoPasses(group, pairs, count, means)}
    WHEN ${count} > 0 THEN ${stepByStep(group, pairs, left === right)} END`;
}

/** The algorithm of Youngs and Cramer. The state holds a count, the two sums and the result. */
function stepByStep({ context }: Group, pairs: Sql, isSquare: boolean): Sql {
  const [pair, state, next] = [context.name('e'), context.name('e'), context.name('e')];
  const count = sql`(${state}.f0 + 1)`;
  const sum = (field: number): Sql => sql`(${state}.f${field} + ${next}.f${field})`;
  const distance = (field: number): Sql => sql`(${next}.f${field} * ${count} - ${sum(field)})`;
  // Postgres divides for a variance and multiplies by the reciprocal for a covariance, which rounds differently.
  const scale = isSquare ? sql`/ (${count} * ${state}.f0)` : sql`* (1 / (${count} * ${state}.f0))`;
  const result = sql`${state}.f3 + ${distance(1)} * ${distance(2)} ${scale}`;
  const alone = struct([sql`1e0`, sql`${pair}.f0`, sql`${pair}.f1`, sql`0e0`]);
  const states = sql`list_transform(${pairs}, lambda ${pair}: ${alone})`;
  return sql`struct_extract(list_reduce(${states}, lambda ${state}, ${next}: ${struct([count, sum(1), sum(2), result])}), 'f3')`;
}

/** The second term makes up for the rounding error of the means. */
function inTwoPasses({ context }: Group, pairs: Sql, count: Sql, [leftMean, rightMean]: readonly [Sql, Sql]): Sql {
  const pair = context.name('e');
  const [left, right] = [sql`(${pair}.f0 - ${leftMean})`, sql`(${pair}.f1 - ${rightMean})`];
  const total = (term: Sql): Sql => sql`list_sum(list_transform(${pairs}, lambda ${pair}: ${term}))`;
  return sql`(${total(sql`${left} * ${right}`)} - ${total(left)} * ${total(right)} / ${count})`;
}

/** Returns `result` after checking that the totals are finite and that the assumption `spread` holds. */
function checked({ context }: Group, totals: Sql, isImprecise: Sql, result: Sql): Sql {
  const precise = context.assumes('spread')
    ? sql`CASE WHEN ${isImprecise} THEN ${refute('spread', sql`DOUBLE`)} ELSE ${result} END`
    : result;
  const value = typed(context, 'float8', sql`CASE WHEN NOT isfinite(${totals}) THEN ${totals} ELSE ${precise} END`);
  return using(context, value, (shared) => finite(shared.sql));
}

/** Tests whether the mean is so large beside the standard deviation that DuckDB's running mean loses digits. */
function isIllConditioned(mean: Sql, variance: Sql): Sql {
  return sql`(${variance} > 0 AND abs(${mean}) > ${largestRatio} * sqrt(${variance}))`;
}

const deviation =
  ({ isSample, isRoot }: { isSample: boolean; isRoot: boolean }): AggregateTranslation =>
  ([argument], group) => {
    const { context, fold } = group;
    if (!context.assumes('float')) return undefined;
    const value = sql`CAST(${argument} AS DOUBLE)`;
    const variance = context.assumes('spread')
      ? fold(isSample ? 'var_samp' : 'var_pop', value)
      : sql`(${comoment(group, value, value)} / nullif(${fold('count', value)} - ${Number(isSample)}, 0))`;
    const mean = fold('avg', value);
    return checked(group, mean, isIllConditioned(mean, variance), isRoot ? sql`sqrt(${variance})` : variance);
  };

/** What the aggregates of two variables are made from, under the names that the SQL standard gives them. */
interface Sums {
  readonly count: Sql;
  readonly avgx: Sql;
  readonly avgy: Sql;
  readonly sxx: Sql;
  readonly syy: Sql;
  readonly sxy: Sql;
}

const regression =
  (formula: (sums: Sums) => Sql): AggregateTranslation =>
  (args, group) => {
    const { context, fold } = group;
    if (!context.assumes('float')) return undefined;
    const builtIn = (name: string): Sql => fold(`regr_${name}`, args);
    // Only the rows that have both values count.
    const y = sql`CASE WHEN ${args[1]} IS NOT NULL THEN ${args[0]} END`;
    const x = sql`CASE WHEN ${args[0]} IS NOT NULL THEN ${args[1]} END`;
    const isFast = context.assumes('spread');
    if (!isFast && group.distinct) return undefined;
    const [sxx, syy, sxy] = isFast
      ? [builtIn('sxx'), builtIn('syy'), builtIn('sxy')]
      : [comoment(group, x, x), comoment(group, y, y), comoment(group, x, y)];
    const [count, avgx, avgy] = [builtIn('count'), builtIn('avgx'), builtIn('avgy')];
    const isImprecise = any([
      isIllConditioned(avgx, sql`${sxx} / ${count}`),
      isIllConditioned(avgy, sql`${syy} / ${count}`),
      // So small a covariance may be nothing but the rounding error of one that is zero.
      sql`${sxy} <> 0 AND abs(${sxy}) < 1e-9 * sqrt(${sxx}) * sqrt(${syy})`,
    ]);
    const totals = sql`(${avgx} + ${avgy} + ${sxx} + ${syy})`;
    return checked(group, totals, isImprecise, formula({ count, avgx, avgy, sxx, syy, sxy }));
  };

const slope = ({ sxx, sxy }: Sums): Sql => sql`(${sxy} / nullif(${sxx}, 0))`;

/** The product of the two sums of squares may overflow or vanish where their roots do not. */
function correlation({ sxx, syy, sxy }: Sums): Sql {
  const root = sql`CASE WHEN ${sxx} * ${syy} BETWEEN 1e-300 AND 1e300 THEN sqrt(${sxx} * ${syy})
    ELSE sqrt(${sxx}) * sqrt(${syy}) END`;
  return sql`CASE WHEN ${sxx} > 0 AND ${syy} > 0 THEN greatest(least(${sxy} / ${root}, 1), -1) END`;
}

const floats = 'float4|float8';

export const statistics: Aggregates = {
  ...eachAggregate(`stddev stddev_samp(${floats})`, deviation({ isSample: true, isRoot: true })),
  ...eachAggregate(`stddev_pop(${floats})`, deviation({ isSample: false, isRoot: true })),
  ...eachAggregate(`variance var_samp(${floats})`, deviation({ isSample: true, isRoot: false })),
  ...eachAggregate(`var_pop(${floats})`, deviation({ isSample: false, isRoot: false })),

  'corr(float8,float8)': regression(correlation),
  'covar_pop(float8,float8)': regression(({ sxy, count }) => sql`${sxy} / ${count}`),
  'covar_samp(float8,float8)': regression(({ sxy, count }) => sql`${sxy} / nullif(CAST(${count} AS BIGINT) - 1, 0)`),
  'regr_slope(float8,float8)': regression(slope),
  'regr_intercept(float8,float8)': regression((sums) => sql`${sums.avgy} - ${sums.avgx} * ${slope(sums)}`),
};

import { knownNumber, type Translation, type Translations } from '../expressions/translation.ts';
import { type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { commonDecimal, isDecimal, narrowly } from '../values/decimal.ts';
import { narrowed } from '../values/narrowing.ts';
import type { Value } from '../values/value.ts';
import { onNumerics } from './numeric-arguments.ts';

interface Buckets {
  readonly low: number;
  readonly high: number;
  readonly count: number;
}

/** Only constant bounds in rising order are translated. */
function bucketsOf(args: readonly Value[]): Buckets | undefined {
  const [, low = NaN, high = NaN, count = NaN] = args.map(knownNumber);
  const isUsual = low < high && Math.max(-low, high) < 1e15 && count >= 1 && count <= 1e6;
  return isUsual ? { low, high, count } : undefined;
}

function bucket(isBelow: Sql, isAbove: Sql, position: Sql, count: number): Sql {
  return sql`CASE WHEN ${isBelow} THEN 0 WHEN ${isAbove} THEN ${count + 1} ELSE CAST(floor(${position}) AS INTEGER) + 1 END`;
}

const ofFloat: Translation = (args, { unless }) => {
  const [value, low, high] = args;
  const count = bucketsOf(args)?.count;
  if (!count) return undefined;
  const position = sql`${count} * ((${value} - ${low}) / (${high} - ${low}))`;
  // Rounding may carry a value just under the upper bound past the last bucket.
  const isUnusual = sql`isnan(${value}) OR ${value} < ${high} AND ${position} >= ${count}`;
  return unless(isUnusual, bucket(sql`${value} < ${low}`, sql`${value} >= ${high}`, position, count));
};

/**
 * Counts in units of the last decimal place. Up to 1e14, a float holds those integers exactly and their quotient has
 * the right floor.
 */
const ofDecimal = onNumerics((given, { context }) => {
  const args = given.map((arg) => narrowed(context, arg));
  const [value, buckets, form] = [at(args, 0), bucketsOf(args), commonDecimal(args.slice(0, 3))];
  if (!buckets || !form || !isDecimal(value)) return undefined;
  const { count } = buckets;
  const [low, high] = [Math.round(buckets.low * 10 ** form.scale), Math.round(buckets.high * 10 ** form.scale)];
  if (Math.max(-low, high) * count > 1e14) return undefined;
  const units = sql`(round(${narrowly(value, (input) => sql`CAST(${input} AS DOUBLE)`)} * 1e${form.scale}) - ${low})`;
  return bucket(sql`${units} < 0`, sql`${units} >= ${high - low}`, sql`${units} * ${count} / ${high - low}`, count);
});

export const histogramFunctions: Translations = {
  'width_bucket(float8,float8,float8,int4)': ofFloat,
  'width_bucket(numeric,numeric,numeric,int4)': ofDecimal,
};

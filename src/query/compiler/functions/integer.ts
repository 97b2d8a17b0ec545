import type { Type } from '../../catalog/catalog.ts';
import { raise } from '../context.ts';
import { call, each, infix, knownNumber, type Translation, type Translations } from '../expressions/translation.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { constant } from '../values/decode.ts';
import { duckType, native } from '../values/form.ts';
import type { Value } from '../values/value.ts';

export const integers = 'int2|int4|int8';

/** The largest value of an integer type. The smallest is one below its negation. */
export function largest(type: Type): bigint {
  return 2n ** (8n * BigInt(type.name.slice(3)) - 1n) - 1n;
}

export function castTo(type: Type, value: Value | Sql): Sql {
  return sql`CAST(${value} AS ${duckType({ type, form: native })})`;
}

/** Returns `quotient`, but raises Postgres's error if the divisor is zero, for which DuckDB would return null. */
export function dividing(dividend: Value, divisor: Value, quotient: Sql): Sql {
  if (knownNumber(divisor)) return quotient;
  return sql`CASE WHEN ${divisor} = 0 AND ${dividend} IS NOT NULL THEN ${raise('22012', 'division by zero')} ELSE ${quotient} END`;
}

/** Hides arithmetic from DuckDB's optimiser, which would turn `x + 1 > 0` into `x > -1` and so miss an overflow. */
function checked(result: Sql): Sql {
  return sql`(${result}) | 0`;
}

const arithmetic =
  (operator: string): Translation =>
  ([left, right]) =>
    checked(sql`${left} ${raw(operator)} ${right}`);

const resize: Translation = ([value], { context, type }) => {
  const isKnown = typeof value.constant === 'string' && Math.abs(Number(value.constant)) < largest(type);
  return isKnown ? constant(context, type, value.constant) : checked(castTo(type, value));
};

// DuckDB overflows on the smallest integer modulo -1.
const remainder: Translation = ([left, right], { type }) =>
  dividing(left, right, sql`${left} % ${castTo(type, sql`CASE WHEN ${right} = -1 THEN 1 ELSE ${right} END`)}`);

/**
 * Postgres takes the count of a shift modulo the width of the integer, so it gets the counts that are not below that.
 */
function isLongShift(type: Type, count: Value): Sql {
  return sql`${count} NOT BETWEEN 0 AND ${largest(type).toString(2).length}`;
}

const shiftRight: Translation = ([value, count], { type, unless }) =>
  unless(isLongShift(type, count), castTo(type, sql`${value} >> ${count}`));

/** DuckDB refuses to shift a bit into the sign, or out of it. */
const shiftLeft: Translation = ([value, count], { type, unless }) => {
  const losesBits = sql`${value} NOT BETWEEN 0 AND ${raw(String(largest(type)))} >> ${count}`;
  return unless(sql`${isLongShift(type, count)} OR ${losesBits}`, castTo(type, sql`${value} << ${count}`));
};

/** DuckDB widens operands and raises overflows as Postgres does. */
export const integerFunctions: Translations = {
  ...each(`+(${integers},${integers})`, arithmetic('+')),
  ...each(`-(${integers},${integers})`, arithmetic('-')),
  ...each(`*(${integers},${integers})`, arithmetic('*')),
  ...each(`/(${integers},${integers})`, ([left, right]) => dividing(left, right, sql`${left} // ${right}`)),
  ...each(`-(${integers})`, ([value]) => sql`- ${value}`),
  ...each(`abs @(${integers})`, ([value]) => sql`abs(${value})`),
  ...each(`~(${integers})`, ([value]) => sql`~ ${value}`),
  ...Object.assign(
    {},
    ...integers.split('|').map((type) => ({
      ...each(`% mod(${type},${type})`, remainder),
      [`&(${type},${type})`]: infix('&'),
      [`|(${type},${type})`]: infix('|'),
      [`#(${type},${type})`]: call('xor'),
    })),
  ),
  ...each(`<<(${integers},int4)`, shiftLeft),
  ...each(`>>(${integers},int4)`, shiftRight),
  ...each('int2(int4|int8)', resize),
  ...each('int4(int2|int8)', resize),
  ...each('int8(int2|int4)', resize),
  'int4(bool)': ([value], { type }) => castTo(type, value),
  'bool(int4)': ([value]) => sql`${value} <> 0`,
};

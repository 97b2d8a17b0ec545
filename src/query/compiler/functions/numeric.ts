import { type Call, each, type Translation, type Translations } from '../expressions/translation.ts';
import { raw, type Sql, sql } from '../sql.ts';
import {
  asDecimal,
  commonDecimal,
  type DecimalValue,
  decimal,
  isDecimal,
  maxPrecision,
  narrowly,
  narrowPrecision,
} from '../values/decimal.ts';
import { constant, decodeNumeric } from '../values/decode.ts';
import type { Decimal } from '../values/form.ts';
import { unify, withinDuckDB } from '../values/unify.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { castTo, dividing, integers, largest } from './integer.ts';
import { quotient } from './numeric-division.ts';
import { roundingFunctions } from './numeric-rounding.ts';

/** Translates only if both operands are DuckDB decimals. A numeric that is carried as text is left to Postgres. */
const onDecimals =
  (translate: (left: DecimalValue, right: DecimalValue, call: Call) => Sql | Value | undefined): Translation =>
  ([left, right], call) =>
    isDecimal(left) && isDecimal(right) ? translate(left, right, call) : undefined;

const onDecimal =
  (translate: (value: DecimalValue, call: Call) => Sql | Value | undefined): Translation =>
  ([value], call) =>
    isDecimal(value) ? translate(value, call) : undefined;

/**
 * DuckDB keeps the result of two narrow decimals narrow, and raises an overflow if it does not fit. That is several
 * times faster than its wide arithmetic, so it is tried first where the query can start again.
 */
function arithmetic(
  operator: string,
  left: DecimalValue,
  right: DecimalValue,
  exact: Decimal,
  call: Call,
): Value | undefined {
  const { context, type } = call;
  const isNarrow = [left, right].every(({ form }) => form.precision <= narrowPrecision);
  const result = (form: Decimal, first: Value): Value =>
    withSql({ type, form }, sql`(${first} ${raw(operator)} ${right})`);
  if (exact.precision <= narrowPrecision) return result(exact, left);
  if (isNarrow && exact.scale <= 8 && context.assumes('narrow'))
    return result({ ...exact, precision: narrowPrecision }, left);
  const wide = withinDuckDB(context, exact);
  return wide && result(wide, asDecimal(call.type, { ...left.form, precision: maxPrecision }, left));
}

const addition = (operator: string): Translation =>
  onDecimals((left, right, call) => {
    const common = commonDecimal([left, right]);
    return common && arithmetic(operator, left, right, { ...common, precision: common.precision + 1 }, call);
  });

function multiply(left: DecimalValue, right: DecimalValue, call: Call): Value | undefined {
  const [a, b] = [left.form, right.form];
  return arithmetic(
    '*',
    left,
    right,
    decimal(a.precision + b.precision, a.scale + b.scale, a.mixedScale || b.mixedScale),
    call,
  );
}

function divide(left: DecimalValue, right: DecimalValue, call: Call): Value | undefined {
  const general = quotient(call.context, left, right);
  // Dividing by 100 is multiplying by 0.01, which is exact and much faster.
  const [, zeros] = /^1(0{1,6})(\.0*)?$/.exec(right.constant ?? '') ?? [];
  const reciprocal = zeros && constant(call.context, call.type, `0.${zeros.slice(1)}1`);
  const product = reciprocal && isDecimal(reciprocal) ? multiply(left, reciprocal, call) : undefined;
  if (!product || !isDecimal(product)) return general;
  return { ...product, form: { ...product.form, mixedScale: true }, text: general?.text };
}

const remainder = onDecimals((left, right, { context }) => {
  const [dividend, divisor] = unify(context, [left, right]);
  if (!dividend || !divisor || !isDecimal(dividend)) return undefined;
  return withSql(dividend, dividing(left, right, sql`(${dividend} % ${divisor})`));
});

/** DuckDB's own cast is correctly rounded only while the digits fit in the float. */
const toFloat = onDecimal((value, { context, type }) => {
  if (value.constant)
    return /^-?0\.0{30}/.test(value.constant)
      ? undefined
      : { ...constant(context, type, value.constant), constant: floatConstant(value.constant) };
  const isExact = type.name === 'float8' && value.form.precision <= 15;
  return isExact ? castTo(type, value) : narrowly(value, (input) => castTo(type, sql`CAST(${input} AS VARCHAR)`));
});

/**
 * Returns a numeric's text if Postgres would print the float in the same way, which is certain only for short numbers.
 */
function floatConstant(text: string): string | undefined {
  return /^\d{1,3}(\.\d{0,2}[1-9])?$/.test(text) ? text : undefined;
}

/** Postgres rounds a float to the digits that its type always preserves: 6 for `real` and 15 for `double precision`. */
const fromFloat: Translation = ([value], { context, type, unless }) => {
  const digits = value.type.name === 'float4' ? 6 : 15;
  const text = { ...typed(context, 'text', sql`printf('%.${digits}g', ${value} + 0)`), type };
  const isUnusual = sql`${value} <> 0 AND abs(${value}) NOT BETWEEN 1e-3 AND 1e${digits - 1}`;
  return unless(isUnusual, decodeNumeric(context, text, 'decimal'));
};

export const numericFunctions: Translations = {
  '+(numeric,numeric)': addition('+'),
  '-(numeric,numeric)': addition('-'),
  '*(numeric,numeric)': onDecimals(multiply),
  '/(numeric,numeric)': onDecimals(divide),
  ...each('% mod(numeric,numeric)', remainder),
  '-(numeric)': ([value]) => withSql(value, sql`(- ${value})`),
  ...each('abs @(numeric)', ([value]) => withSql(value, sql`abs(${value})`)),
  'sign(numeric)': ([value], call) => asDecimal(call.type, decimal(1, 0, false), sql`sign(${value})`),
  'trim_scale(numeric)': onDecimal((value) =>
    withSql({ ...value, form: { ...value.form, mixedScale: true } }, value.sql),
  ),

  ...each(`numeric(${integers})`, ([value], call) =>
    value.constant === undefined
      ? asDecimal(call.type, decimal(String(largest(value.type)).length, 0, false), value)
      : constant(call.context, call.type, value.constant),
  ),
  ...each('numeric(float4|float8)', fromFloat),
  ...each('float4 float8(numeric)', toFloat),
  ...roundingFunctions,
};

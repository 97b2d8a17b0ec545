import type { Context } from '../context.ts';
import {
  type Arguments,
  anyForm,
  type Call,
  each,
  type Translation,
  type Translations,
} from '../expressions/translation.ts';
import { join, literal, raw, type Sql, sql } from '../sql.ts';
import { required } from '../unsupported.ts';
import {
  asDecimal,
  commonDecimal,
  type DecimalValue,
  decimal,
  isDecimal,
  maxPrecision,
  narrowly,
  narrowPrecision,
  printedScale,
} from '../values/decimal.ts';
import { constant, decodeNumeric } from '../values/decode.ts';
import type { Decimal } from '../values/form.ts';
import { isCramped, isPadded, narrowed, whereNarrow, withHeadroom } from '../values/narrowing.ts';
import { using } from '../values/sharing.ts';
import { unify, withinDuckDB } from '../values/unify.ts';
import { approximate } from '../values/unscaled.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { comparisons } from './comparison.ts';
import { castTo, dividing, integers, largest } from './integer.ts';
import { onNumerics } from './numeric-arguments.ts';
import { quotient } from './numeric-division.ts';
import { roundingFunctions } from './numeric-rounding.ts';

/** Translates a function of two decimals. `prepare` picks the operands to narrow, besides those that are text. */
const onDecimals = (
  translate: (left: DecimalValue, right: DecimalValue, call: Call) => Sql | Value | undefined,
  prepare: (context: Context, operands: readonly Value[]) => readonly Value[],
): Translation =>
  onNumerics((args, call) => {
    const [left, right] = prepare(call.context, args);
    return left && right && isDecimal(left) && isDecimal(right) ? translate(left, right, call) : undefined;
  });

const onDecimal = (translate: (value: DecimalValue, call: Call) => Sql | Value | undefined): Translation =>
  onNumerics(([value], call) => (isDecimal(value) ? translate(value, call) : undefined));

function allNarrowed(context: Context, operands: readonly Value[]): readonly Value[] {
  return operands.map((operand) => narrowed(context, operand));
}

/** The scales of factors add up, so they are narrowed if the product would be cramped. */
function asFactors(context: Context, operands: readonly Value[]): readonly Value[] {
  const scale = operands.reduce((sum, operand) => sum + (isDecimal(operand) ? operand.form.scale : 0), 0);
  return isCramped(decimal(maxPrecision, scale, false)) ? allNarrowed(context, operands) : operands;
}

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
  }, withHeadroom);

function multiply(left: DecimalValue, right: DecimalValue, call: Call): Value | undefined {
  const { context } = call;
  const [a, b] = [left.form, right.form];
  const mixedScale = a.mixedScale || b.mixedScale;
  const exact = decimal(a.precision + b.precision, a.scale + b.scale, mixedScale, printedScale(a) + printedScale(b));
  const product = arithmetic('*', left, right, exact, call);
  if (!product || product.sql.volatile || !(left.estimate || right.estimate)) return product;
  return { ...product, estimate: sql`(${approximate(context, left)} * ${approximate(context, right)})` };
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
}, allNarrowed);

/** DuckDB's own cast is correctly rounded only while the digits fit in the float. */
const toFloat = anyForm(([value], { context, type, unless }) => {
  // A short text cannot be a number that overflows or underflows.
  const fromText = (text: Value): Sql =>
    unless(sql`strlen(${text}) > ${type.name === 'float8' ? 300 : 37}`, castTo(type, text)).sql;
  if (!isDecimal(value)) return fromText(value);
  if (value.constant)
    return /^-?0\.0{30}/.test(value.constant)
      ? undefined
      : { ...constant(context, type, value.constant), constant: floatConstant(value.constant) };
  const isExact = type.name === 'float8' && value.form.precision <= 15;
  if (isExact) return castTo(type, value);
  if (value.text) return using(context, typed(context, 'text', value.text()), fromText);
  const throughText = (input: Value): Sql => castTo(type, sql`CAST(${input} AS VARCHAR)`);
  return isPadded(value.form) ? whereNarrow(context, value, throughText) : narrowly(value, throughText);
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
  const number = unless(isUnusual, decodeNumeric(context, text, 'decimal'));
  return digits < 15 || value.sql.volatile ? number : { ...number, estimate: value.sql };
};

/**
 * Compares a numeric that is held as text. Beside a constant, it needs no assumption: rounding to a float never reverses an order, so the exact
 * comparison, which is far slower, is needed only where the two floats are equal.
 */
function comparison(operator: string): Translation {
  const exact = required(comparisons[`${operator}(numeric,numeric)`]);
  return anyForm((args, call) => {
    const isText = args.some(({ form, constant }) => form.kind === 'text' && constant === undefined);
    if (!isText) return exact(args, call);
    if (!args.some(({ constant }) => constant)) return exact(allNarrowed(call.context, args) as Arguments, call);
    const result = exact(args, call);
    if (!result) return undefined;
    const floats = args.map((arg) => sql`TRY_CAST(${arg.constant ? literal(arg.constant) : arg} AS DOUBLE)`);
    const outcomes = sql`[-1 ${raw(operator)} 0, NULL, 1 ${raw(operator)} 0]`;
    return sql`coalesce(${outcomes}[sign(${join(floats, ' - ')}) + 2], ${result})`;
  });
}

export const numericFunctions: Translations = {
  ...Object.fromEntries(
    ['=', '<>', '<', '<=', '>', '>='].map((operator) => [`${operator}(numeric,numeric)`, comparison(operator)]),
  ),
  '+(numeric,numeric)': addition('+'),
  '-(numeric,numeric)': addition('-'),
  '*(numeric,numeric)': onDecimals(multiply, asFactors),
  '/(numeric,numeric)': onDecimals(divide, asFactors),
  ...each('% mod(numeric,numeric)', remainder),
  '-(numeric)': onDecimal((value) => withSql(value, sql`(- ${value})`)),
  ...each(
    'abs @(numeric)',
    onDecimal((value) => withSql(value, sql`abs(${value})`)),
  ),
  'sign(numeric)': onDecimal((value, call) => asDecimal(call.type, decimal(1, 0, false), sql`sign(${value})`)),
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

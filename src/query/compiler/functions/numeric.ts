import { raise } from '../context.ts';
import { type Call, each, knownNumber, type Translation, type Translations } from '../expressions/translation.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { commonDecimal, decimal, maxPrecision, narrowPrecision, wholeDigits } from '../values/decimal.ts';
import { constant, decodeNumeric } from '../values/decode.ts';
import { unify, withinDuckDB } from '../values/unify.ts';
import { type Decimal, duckType, like, typed, type Value } from '../values/value.ts';
import { castTo, dividing, integers, largest } from './integer.ts';
import { type DecimalValue, isDecimal, quotient } from './numeric-division.ts';

/** For functions of decimals. They take no text, since a number that is carried as text has no decimal form. */
const onDecimals =
  (translate: (left: DecimalValue, right: DecimalValue, call: Call) => Sql | Value | undefined): Translation =>
  ([left, right], call) =>
    isDecimal(left) && isDecimal(right) ? translate(left, right, call) : undefined;

const onDecimal =
  (translate: (value: DecimalValue, call: Call, other: Value) => Sql | Value | undefined): Translation =>
  ([value, other], call) =>
    isDecimal(value) ? translate(value, call, other) : undefined;

export function asDecimal({ type }: Pick<Call, 'type'>, form: Decimal, expression: Sql | Value): Value {
  return like({ type, form }, sql`CAST(${expression} AS ${duckType({ type, form })})`);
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
    like({ type, form }, sql`(${first} ${raw(operator)} ${right})`);
  if (exact.precision <= narrowPrecision) return result(exact, left);
  if (isNarrow && exact.scale <= 8 && context.assumes('narrow'))
    return result({ ...exact, precision: narrowPrecision }, left);
  const wide = withinDuckDB(context, exact);
  return wide && result(wide, asDecimal(call, { ...left.form, precision: maxPrecision }, left));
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
    decimal(a.precision + b.precision, a.scale + b.scale, a.ragged || b.ragged),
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
  return { ...product, form: { ...product.form, ragged: true }, text: general?.text };
}

/** `round` and `trunc`, to a constant number of places. */
const rounding = (name: string): Translation =>
  onDecimal((value, call, digits: Value | undefined) => {
    const places = digits ? knownNumber(digits) : 0;
    if (places === undefined || Math.abs(places) > 18) return undefined;
    const scale = Math.max(places, 0);
    const form = withinDuckDB(call.context, decimal(wholeDigits(value.form) + 1 + scale, scale, false));
    const roomy = places < 0 ? asDecimal(call, { ...value.form, precision: maxPrecision }, value) : value;
    return form && asDecimal(call, form, places >= value.form.scale ? value : sql`${raw(name)}(${roomy}, ${places})`);
  });

const whole = (name: string): Translation =>
  onDecimal((value, call) =>
    asDecimal(
      call,
      decimal(Math.min(wholeDigits(value.form) + 1, maxPrecision), 0, false),
      sql`${raw(name)}(${value})`,
    ),
  );

const remainder = onDecimals((left, right, { context }) => {
  const [dividend, divisor] = unify(context, [left, right]);
  if (!dividend || !divisor || !isDecimal(dividend)) return undefined;
  return like(dividend, dividing(left, right, sql`(${dividend} % ${divisor})`));
});

/** A cast to `numeric(precision, scale)`, whose modifier packs the two after a four-byte header. */
const fitted = onDecimal((value, call, modifier) => {
  const packed = (knownNumber(modifier) ?? -1) - 4;
  const [precision, scale] = [packed >> 16, packed & 0xffff];
  if (packed < 0 || precision >= maxPrecision || scale > precision) return undefined;
  const form = decimal(precision, scale, false);
  if (wholeDigits(value.form) < precision - scale) return asDecimal(call, form, value);
  const rounded = scale < value.form.scale ? sql`round(${value}, ${scale})` : value.sql;
  const overflows = sql`trunc(abs(${rounded})) >= ${raw(`1${'0'.repeat(precision - scale)}`)}`;
  return asDecimal(
    call,
    form,
    sql`CASE WHEN ${overflows} THEN ${raise('22003', 'numeric field overflow')} ELSE ${rounded} END`,
  );
});

/** DuckDB's own cast is correctly rounded only while the digits fit in the float. */
const toFloat = onDecimal((value, { context, type }) => {
  if (value.constant)
    return /^-?0\.0{30}/.test(value.constant)
      ? undefined
      : { ...constant(context, type, value.constant), constant: floatConstant(value.constant) };
  const isExact = type.name === 'float8' && value.form.precision <= 15;
  return castTo(type, isExact ? value : sql`CAST(${value} AS VARCHAR)`);
});

/** Short fractions are written alike as numerics and as floats. */
function floatConstant(text: string): string | undefined {
  return /^\d{1,3}(\.\d{0,2}[1-9])?$/.test(text) ? text : undefined;
}

/** Postgres keeps the digits that the float is sure of. */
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
  '-(numeric)': ([value]) => like(value, sql`(- ${value})`),
  ...each('abs @(numeric)', ([value]) => like(value, sql`abs(${value})`)),
  'sign(numeric)': ([value], call) => asDecimal(call, decimal(1, 0, false), sql`sign(${value})`),
  'round(numeric)': rounding('round'),
  'round(numeric,int4)': rounding('round'),
  'trunc(numeric)': rounding('trunc'),
  'trunc(numeric,int4)': rounding('trunc'),
  'floor(numeric)': whole('floor'),
  ...each('ceil ceiling(numeric)', whole('ceil')),
  'trim_scale(numeric)': onDecimal((value) => like({ ...value, form: { ...value.form, ragged: true } }, value.sql)),

  'numeric(numeric,int4)': fitted,
  ...each(`numeric(${integers})`, ([value], call) =>
    value.constant === undefined
      ? asDecimal(call, decimal(String(largest(value.type)).length, 0, false), value)
      : constant(call.context, call.type, value.constant),
  ),
  ...each('numeric(float4|float8)', fromFloat),
  ...each('float4 float8(numeric)', toFloat),
  ...each(
    'int2 int4 int8(numeric)',
    onDecimal((value, { type, unless }) => {
      const cast = castTo(type, value);
      const limit = String(largest(type));
      return wholeDigits(value.form) < limit.length ? cast : unless(sql`trunc(abs(${value})) >= ${raw(limit)}`, cast);
    }),
  ),
};

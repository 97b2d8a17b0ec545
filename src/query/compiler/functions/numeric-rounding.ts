import { type Context, raise } from '../context.ts';
import { each, knownNumber, type Translation, type Translations } from '../expressions/translation.ts';
import { raw, Sql, sql } from '../sql.ts';
import { bridge } from '../values/bridge.ts';
import {
  asDecimal,
  type DecimalValue,
  decimal,
  declaredSize,
  isDecimal,
  maxPrecision,
  narrowly,
  narrowPrecision,
  wholeDigits,
} from '../values/decimal.ts';
import { type Decimal, duckType, native } from '../values/form.ts';
import { isPadded, whereNarrow } from '../values/narrowing.ts';
import { letIn, using } from '../values/sharing.ts';
import { withinDuckDB } from '../values/unify.ts';
import { approximate, rescaled } from '../values/unscaled.ts';
import { type PostgresSql, type Value, withSql } from '../values/value.ts';
import { onNumerics } from './numeric-arguments.ts';

type Direction = 'round' | 'trunc' | 'floor' | 'ceil';

/** With more places than this, few estimates would have enough digits to be of use. */
const estimatedPlaces = 10;

/** Rounds a decimal to `places` digits after the point. For `floor` and `ceil`, `places` is always 0. */
export function rounded(
  context: Context,
  direction: Direction,
  value: DecimalValue,
  places: number,
): Value | undefined {
  const { type } = value;
  const scale = Math.max(places, 0);
  const form = withinDuckDB(context, decimal(mostWholeDigits(value) + 1 + scale, scale, false));
  if (!form || places >= value.form.scale) return form && asDecimal(type, form, value);
  const placesArgument = direction === 'floor' || direction === 'ceil' ? [] : [places];
  const exactly = (input: Value): Sql =>
    asDecimal(type, form, sql`${raw(direction)}(${[input, ...placesArgument]})`).sql;
  const result = (expression: Sql): Value => withSql({ type, form }, expression);

  // Rounding to tens may add a digit, which DuckDB does not allow for.
  if (places < 0) return result(exactly(asDecimal(type, { ...value.form, precision: maxPrecision }, value)));
  if (isPadded(value.form) && !value.estimate) return result(whereNarrow(context, value, exactly));
  const isSlow = value.estimate || (value.form.scale > 12 && value.form.precision > narrowPrecision);
  if (!isSlow || places > estimatedPlaces) return result(narrowly(value, exactly));
  const usual =
    fromOperands(direction, value, form) ?? fromEstimate(context, direction, approximate(context, value), places);
  const fast = asDecimal(type, form, usual);
  // What Postgres computes it also rounds, since the number may have more places than the bridge could return.
  const remote: PostgresSql = (pass) => `pg_catalog.${direction}(${[pass(value), ...placesArgument]})`;
  const slow = value.remote
    ? asDecimal(type, form, bridge(context, { name: direction, type, remote })).sql
    : exactly(value);
  return result(sql`coalesce(${fast}, ${rarely(slow)})`);
}

/** A quotient by a constant often has fewer digits than its form allows for. That keeps the arithmetic on it narrow. */
function mostWholeDigits({ form, operands }: DecimalValue): number {
  const [, divisorDigits] = /^-?([1-9]\d*)/.exec(operands?.[1].constant ?? '') ?? [];
  if (!operands || !divisorDigits) return wholeDigits(form);
  return Math.min(wholeDigits(form), Math.max(wholeDigits(operands[0].form) - divisorDigits.length + 1, 1));
}

/** Notes that the bridged calls in an expression get only a few rows. */
function rarely({ text, volatile, bridged }: Sql): Sql {
  return new Sql(
    text,
    volatile,
    bridged.map((use) => ({ ...use, rare: true })),
  );
}

/**
 * Rounds a float estimate. The result is null where the estimate is so near a boundary that it could round the wrong
 * way.
 */
function fromEstimate(context: Context, direction: Direction, estimate: Sql, places: number): Sql {
  return letIn(context, { scaled: sql`${estimate} * 1e${places}` }, ({ scaled }) => {
    const boundary = direction === 'round' ? sql`floor(${scaled}) + 0.5` : sql`round(${scaled})`;
    const isClear = sql`abs(${scaled}) < 1e12 AND abs(${scaled} - (${boundary})) > abs(${scaled}) * 1e-13`;
    const whole = sql`CAST(${raw(direction)}(${scaled}) AS BIGINT)`;
    return sql`CASE WHEN ${isClear} THEN ${rescaled(whole, { precision: narrowPrecision, scale: places })} END`;
  });
}

/** Operands with more places, or a dividend that has to be shifted further, would too often be large as integers. */
const mostOperand = { scale: 8, shift: 4 };

/**
 * Rounds a quotient by dividing its operands as whole floats: `floor(7200.5 / 3600)` becomes `floor(72005 / 36000)`. While
 * both are below 2^51, neither a float nor Postgres's 17 digits can take the quotient across a whole or a half, so this is
 * exact even on a boundary. The result is null for larger operands, and for a divisor of zero.
 */
function fromOperands(direction: Direction, { operands }: Value, form: Decimal): Sql | undefined {
  if (!operands || operands.some((operand) => operand.form.scale > mostOperand.scale)) return undefined;
  const [dividend, divisor] = operands;
  const shift = form.scale + divisor.form.scale - dividend.form.scale;
  if (shift > mostOperand.shift) return undefined;
  // The cast tests the size without mentioning the operand twice, since 2^51 times 4,096 is too large for it.
  const whole = (operand: DecimalValue, exponent: number): Sql =>
    sql`TRY_CAST(round(CAST(${operand} AS DOUBLE) * 1e${operand.form.scale}) * 4096e${Math.max(exponent, 0)} AS BIGINT)`;
  const digits = sql`${raw(direction)}(${whole(dividend, shift)} / ${whole(divisor, -shift)})`;
  const precision = Math.min(form.precision, narrowPrecision);
  return rescaled(sql`TRY_CAST(${digits} AS DECIMAL(${precision}, 0))`, { precision, scale: form.scale });
}

const rounding = (direction: Direction): Translation =>
  onNumerics(([value, digits], { context, type, unless }) => {
    const places = digits ? knownNumber(digits) : 0;
    if (places === undefined || Math.abs(places) > 18) return undefined;
    if (isDecimal(value)) return rounded(context, direction, value, places);
    if (places < 0 || places > estimatedPlaces) return undefined;
    // The number is too long for a decimal, but its first digits nearly always decide.
    const fast = fromEstimate(context, direction, sql`nullif(TRY_CAST(${value} AS DOUBLE), 0)`, places);
    return unless(
      sql`${value} IS NOT NULL AND ${fast} IS NULL`,
      asDecimal(type, decimal(maxPrecision, places, false), fast),
    );
  });

/** A cast to `numeric(precision, scale)`. */
const castToSized = onNumerics(([value, modifier], { context, type }) => {
  const size = declaredSize(knownNumber(modifier) ?? -1);
  if (!isDecimal(value) || !size) return undefined;
  const { precision, scale } = size;
  if (precision >= maxPrecision) {
    // DuckDB has no such type, but a value that is sure to fit needs only to be printed with more zeros.
    const isKept = !value.form.mixedScale && value.form.scale <= scale && wholeDigits(value.form) <= precision - scale;
    return isKept
      ? withSql({ type, form: decimal(value.form.precision, value.form.scale, false, scale) }, value.sql)
      : undefined;
  }
  const form = decimal(precision, scale, false);
  const number = rounded(context, 'round', value, scale);
  if (!number || wholeDigits(value.form) < precision - scale) return number && asDecimal(type, form, number);
  const limit = raw(`1${'0'.repeat(precision - scale)}`);
  const checked = (shared: Value): Sql =>
    sql`CASE WHEN abs(${shared}) >= ${limit} THEN ${raise('22003', 'numeric field overflow')} ELSE ${shared} END`;
  return asDecimal(type, form, using(context, number, checked));
});

export const roundingFunctions: Translations = {
  'round(numeric)': rounding('round'),
  'round(numeric,int4)': rounding('round'),
  'trunc(numeric)': rounding('trunc'),
  'trunc(numeric,int4)': rounding('trunc'),
  'floor(numeric)': rounding('floor'),
  ...each('ceil ceiling(numeric)', rounding('ceil')),
  'numeric(numeric,int4)': castToSized,
  ...each(
    'int2 int4 int8(numeric)',
    onNumerics(([value], { context, type }) => {
      const whole = isDecimal(value) ? rounded(context, 'round', value, 0) : undefined;
      if (!whole || !isDecimal(whole)) return undefined;
      const name = { int2: 'smallint', int4: 'integer', int8: 'bigint' }[type.name];
      return using(context, whole, (shared) => {
        const cast = narrowly(
          { ...shared, form: whole.form },
          (input) => sql`TRY_CAST(${input} AS ${duckType({ type, form: native })})`,
        );
        return sql`coalesce(${cast}, CASE WHEN ${shared} IS NOT NULL THEN ${raise('22003', `${name} out of range`)} END)`;
      });
    }),
  ),
};

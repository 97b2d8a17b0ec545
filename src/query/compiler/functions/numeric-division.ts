import { type Context, refute } from '../context.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { decimal, maxPrecision } from '../values/decimal.ts';
import { type Decimal, duckType, like, named, typed, type Value } from '../values/value.ts';
import { dividing } from './integer.ts';

export type DecimalValue = Value & { readonly form: Decimal };

export function isDecimal(value: Value): value is DecimalValue {
  return value.form.kind === 'decimal';
}

/** Integer division gives a quotient's first places, and a float the rest, from the remainder. */
const integerPlaces = 9;
const floatPlaces = 15;
const quotientScale = integerPlaces + floatPlaces;

const powerOfTen = (exponent: number): Sql => raw(`CAST(1${'0'.repeat(exponent)} AS HUGEINT)`);

/**
 * DuckDB divides decimals as floats. This gives Postgres's digits instead, for quotients from 1e-8 to 1e14: the scale
 * that Postgres picks varies by row, so each is rounded to its own and kept at the largest.
 */
export function quotient(context: Context, dividend: DecimalValue, divisor: DecimalValue): Value | undefined {
  const leastScale = Math.max(dividend.form.scale, divisor.form.scale, integerPlaces);
  if (leastScale > quotientScale || !context.assumes('decimal')) return undefined;
  const shape = { type: dividend.type, form: decimal(maxPrecision, quotientScale, true) };
  const shift = integerPlaces + divisor.form.scale - dividend.form.scale;

  const divide = (finish: (result: Sql, scale: Sql) => Sql): Sql =>
    named(context, [dividend, divisor], (inputs) => {
      const [a, b] = [at(inputs, 0), at(inputs, 1)];
      const operands = [
        sql`${unscaled(a, dividend.form)} * ${powerOfTen(Math.max(shift, 0))}`,
        sql`${unscaled(b, divisor.form)} * ${powerOfTen(Math.max(-shift, 0))}`,
        sql`greatest(16 - 4 * ${weightOfQuotient(a, b)}, ${leastScale})`,
      ].map((operand) => typed(context, 'int8', operand));
      const body = named(context, operands, (parts) => {
        const scale = at(parts, 2).sql;
        const result = sql`CASE WHEN ${scale} > ${quotientScale} THEN ${refute('decimal', duckType(shape))}
          ELSE ${digits(context, at(parts, 0), at(parts, 1), scale)} END`;
        return finish(result, scale);
      });
      return dividing(a, { ...b, constant: divisor.constant }, body);
    });

  const value = like(
    shape,
    divide((result) => result),
  );
  const printed = (result: Sql, scale: Sql): Sql =>
    sql`array_slice(CAST(${result} AS VARCHAR), 1, ${scale} - ${quotientScale + 1})`;
  return value.sql.volatile ? value : { ...value, text: () => divide(printed) };
}

/** A decimal's digits as an integer. */
function unscaled(value: Value, { scale }: Decimal): Sql {
  if (scale === 0) return sql`CAST(${value} AS HUGEINT)`;
  if (scale <= 6)
    return sql`CAST(CAST(${value} AS DECIMAL(${maxPrecision}, ${scale})) * 1${raw('0'.repeat(scale))} AS HUGEINT)`;
  return sql`CAST(replace(CAST(${value} AS VARCHAR), '.', '') AS HUGEINT)`;
}

/** Postgres's estimate of the quotient's magnitude, in powers of 10,000, from the operands' first digits in that base. */
function weightOfQuotient(dividend: Value, divisor: Value): Sql {
  const size = (value: Value): Sql => sql`abs(CAST(${value} AS DOUBLE))`;
  const weight = (value: Value): Sql => sql`floor(log10(CASE WHEN ${value} = 0 THEN 1 ELSE ${size(value)} END) / 4)`;
  const first = (value: Value): Sql => sql`floor(${size(value)} / pow(10000, ${weight(value)}) + 1e-11)`;
  return sql`CAST(${weight(dividend)} - ${weight(divisor)} - CAST(${first(dividend)} <= ${first(divisor)} AS INTEGER) AS INTEGER)`;
}

/** `numerator / denominator` is the quotient times 10 to the power of `integerPlaces`. */
function digits(context: Context, numerator: Value, denominator: Value, scale: Sql): Sql {
  // Division of 128-bit integers is slow, and seldom needed.
  const head = sql`coalesce(TRY_CAST(${numerator} AS BIGINT) // TRY_CAST(${denominator} AS BIGINT), ${numerator} // ${denominator})`;
  return named(context, [typed(context, 'int8', head)], (heads) => {
    const first = at(heads, 0);
    const rest = sql`CAST(${numerator} - ${first} * ${denominator} AS DOUBLE) * pow(10, ${scale} - ${integerPlaces}) / CAST(${denominator} AS DOUBLE)`;
    const tail = sql`CAST(round(${rest}) * pow(10, ${quotientScale} - ${scale}) AS BIGINT)`;
    const unit = raw(`0.${'0'.repeat(quotientScale - 1)}1`);
    return sql`CAST(${first} * ${powerOfTen(floatPlaces)} + ${tail} AS DECIMAL(${maxPrecision}, 0)) * ${unit}`;
  });
}

import { type Context, refute } from '../context.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { type DecimalValue, decimal, maxPrecision, narrowly, unit } from '../values/decimal.ts';
import { duckType } from '../values/form.ts';
import { named, using } from '../values/sharing.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { dividing } from './integer.ts';

/** Integer division gives a quotient's first places, and a float the rest, from the remainder. */
const integerPlaces = 9;
const floatPlaces = 15;
const quotientScale = integerPlaces + floatPlaces;

const powerOfTen = (exponent: number): Sql => raw(`CAST(1${'0'.repeat(exponent)} AS HUGEINT)`);

/**
 * Divides as Postgres does, for quotients from 1e-8 to 1e14. DuckDB's own `/` would divide the decimals as floats.
 *
 * Postgres picks a scale for each row that gives at least 16 significant digits. A DuckDB column has only one scale, so
 * each quotient is rounded to Postgres's scale and then held with 24 places. For example, in 200.00 / 3:
 *
 * 1. The operands become the integers 20000 and 3.
 * 2. In base 10,000 both have one whole digit, and 200 > 3, so the quotient's weight is 0 and its scale is 16 - 4 * 0.
 * 3. Integer division gives the first 9 places: 20000 * 10^7 // 3 = 66666666666, with the remainder 2.
 * 4. A float gives the other 7 places: round(2 * 10^7 / 3) = 6666667.
 * 5. Joined and padded to 24 places, they make 66.666666666666666700000000, which is printed with 16.
 */
export function quotient(context: Context, dividend: DecimalValue, divisor: DecimalValue): Value | undefined {
  const leastScale = Math.max(dividend.form.scale, divisor.form.scale, integerPlaces);
  if (leastScale > quotientScale || !context.assumes('decimal')) return undefined;
  const shape = { type: dividend.type, form: decimal(maxPrecision, quotientScale, true) };
  const [dividendScale, divisorScale] = [dividend.form.scale, divisor.form.scale];
  const shift = integerPlaces + divisorScale - dividendScale;
  const integers = (values: readonly Sql[]): Value[] => values.map((value) => typed(context, 'int8', value));

  const divide = (finish: (result: Sql, scale: Sql) => Sql): Sql =>
    named(context, integers([unscaled(context, dividend), unscaled(context, divisor)]), (inputs) => {
      const [a, b] = [at(inputs, 0), at(inputs, 1)];
      const operands = integers([
        sql`${a} * ${powerOfTen(Math.max(shift, 0))}`,
        sql`${b} * ${powerOfTen(Math.max(-shift, 0))}`,
        sql`greatest(16 - 4 * ${weightOfQuotient(magnitude(a, dividendScale), magnitude(b, divisorScale))}, ${leastScale})`,
      ]);
      const body = named(context, operands, (parts) => {
        const scale = at(parts, 2).sql;
        const result = sql`CASE WHEN ${scale} > ${quotientScale} THEN ${refute('decimal', duckType(shape))}
          ELSE ${digits(context, at(parts, 0), at(parts, 1), scale)} END`;
        return finish(result, scale);
      });
      return dividing(a, { ...b, constant: divisor.constant }, body);
    });

  const value = withSql(
    shape,
    divide((result) => result),
  );
  if (value.sql.volatile) return value;
  const printed = (result: Sql, scale: Sql): Sql =>
    sql`array_slice(CAST(${result} AS VARCHAR), 1, ${scale} - ${quotientScale + 1})`;
  const float = (operand: DecimalValue): Sql =>
    using(context, operand, (shared) =>
      narrowly({ ...shared, form: operand.form }, (input) => sql`CAST(${input} AS DOUBLE)`),
    );
  return { ...value, text: () => divide(printed), estimate: sql`(${float(dividend)} / ${float(divisor)})` };
}

/** Returns a decimal's digits as an integer: 12.50 becomes 1250. */
function unscaled(context: Context, value: DecimalValue): Sql {
  const { scale } = value.form;
  const digitsOf = (input: Value): Sql => {
    if (scale === 0) return sql`CAST(${input} AS HUGEINT)`;
    if (scale > 8) return sql`CAST(replace(CAST(${input} AS VARCHAR), '.', '') AS HUGEINT)`;
    const factor = raw(`1${'0'.repeat(scale)}`);
    return sql`(CAST(trunc(${input}) AS HUGEINT) * ${factor} + CAST(${input} % 1::DECIMAL(1, 0) * ${factor}::DECIMAL(9, 0) AS BIGINT))`;
  };
  return using(context, value, (shared) => narrowly({ ...shared, form: value.form }, digitsOf));
}

function magnitude(integer: Value, scale: number): Sql {
  return sql`(abs(CAST(${integer} AS DOUBLE)) / 1e${scale})`;
}

/**
 * Postgres's estimate of the quotient's magnitude, in powers of 10,000, from the operands' first digits in that base.
 */
function weightOfQuotient(dividend: Sql, divisor: Sql): Sql {
  const weight = (number: Sql): Sql => sql`floor(log10(CASE WHEN ${number} = 0 THEN 1 ELSE ${number} END) / 4)`;
  const first = (number: Sql): Sql => sql`floor(${number} / pow(10000, ${weight(number)}) + 1e-11)`;
  return sql`CAST(${weight(dividend)} - ${weight(divisor)} - CAST(${first(dividend)} <= ${first(divisor)} AS INTEGER) AS INTEGER)`;
}

/**
 * Rounds the quotient to `scale` places. The numerator has already been multiplied by 10 to the power of
 * `integerPlaces`.
 */
function digits(context: Context, numerator: Value, denominator: Value, scale: Sql): Sql {
  // Division of 128-bit integers is slow, and seldom needed.
  const head = sql`coalesce(TRY_CAST(${numerator} AS BIGINT) // TRY_CAST(${denominator} AS BIGINT), ${numerator} // ${denominator})`;
  return named(context, [typed(context, 'int8', head)], (heads) => {
    const first = at(heads, 0);
    const rest = sql`CAST(${numerator} - ${first} * ${denominator} AS DOUBLE) * pow(10, ${scale} - ${integerPlaces}) / CAST(${denominator} AS DOUBLE)`;
    const tail = sql`CAST(round(${rest}) * pow(10, ${quotientScale} - ${scale}) AS BIGINT)`;

    return sql`CAST(${first} * ${powerOfTen(floatPlaces)} + ${tail} AS DECIMAL(${maxPrecision}, 0)) * ${unit(quotientScale)}`;
  });
}

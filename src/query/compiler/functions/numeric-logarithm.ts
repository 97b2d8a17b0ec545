import type { Context } from '../context.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { type DecimalValue, printedScale } from '../values/decimal.ts';
import { letIn } from '../values/sharing.ts';
import { unscaled } from '../values/unscaled.ts';

/**
 * Writes the SQL for a result that is rounded as Postgres rounds it. `finish` gets the result's digits as a BIGINT, and
 * the number of them that stand after the point. The SQL gives null in the rows that Postgres has to compute.
 */
export type RoundedResult = (finish: (digits: Sql, scale: Sql) => Sql) => Sql;

/** A logarithm in units of the 16th place, as a whole number and the fraction that is left. */
interface Units {
  readonly whole: Sql;
  readonly fraction: Sql;
}

/**
 * Computes ln(top / bottom) to 32 places by the series 2 * (z + z^3/3 + z^5/5 + …), where z = (top - bottom) / (top +
 * bottom).
 */
function exactLogarithm(top: bigint, bottom: bigint): Units {
  const [difference, sum, unit] = [top - bottom, top + bottom, 10n ** 16n];
  let total = 0n;
  let power = (2n * unit * unit * difference) / sum;
  for (let exponent = 1n; power > 0n; exponent += 2n) {
    total += power / exponent;
    power = (power * difference ** 2n) / sum ** 2n;
  }
  return { whole: raw(`${total / unit}::BIGINT`), fraction: raw(`${(total % unit) / 10n ** 6n}e-10`) };
}

/** The table holds the logarithms of 64/64, 65/64 and so on to 128/64. */
const steps = 64;
const table = Array.from({ length: steps + 1 }, (_, index) => exactLogarithm(BigInt(steps + index), BigInt(steps)));
const [ofTwo, ofTen] = [exactLogarithm(2n, 1n), exactLogarithm(10n, 1n)];

/**
 * Finds the natural logarithm to the 16 places that Postgres gives it, or to 15 where it is 10 or more.
 *
 * A number with `scale` places is 2^e * c * (1 + r) / 10^scale, where c is in the table and r is below 1/128. For
 * 12.34, that is 2^10 * 77/64 * 1.00162… / 10^2. The logarithms of 2, c and 10 are known to more places than needed.
 * That of 1 + r is r - r^2/2 + r^3/3 - …, whose first two terms are too large for a float to hold to the 16th place,
 * so r is split into an integer k and a fraction: r = (k + d) / 1e8.
 *
 * Postgres gets the numbers near 1, for which it gives more places, those of over 12 digits, and the one result in
 * 50,000 that is too near a tie to be rounded with certainty.
 */
export function naturalLogarithm(context: Context, x: DecimalValue): RoundedResult | undefined {
  if (printedScale(x.form) > 15) return undefined;
  const { scale } = x.form;
  const reduce = (digits: Sql, build: (units: Units) => Sql): Sql =>
    letIn(context, { digits, e: sql`CAST(floor(log2(${digits})) AS BIGINT)` }, (binary) =>
      letIn(context, { m: sql`${binary.digits} * ${steps} / (1::BIGINT << ${binary.e})` }, ({ m }) => {
        const c = sql`round(${m})`;
        const k = sql`round((${m} - ${c}) / ${c} * 1e8)`;
        const bindings = { k, d: sql`((${m} - ${c}) * 1e8 - ${k} * ${c}) / ${c}`, r: sql`(${m} - ${c}) / ${c}` };
        return letIn(context, { ...bindings, e: binary.e, row: sql`CAST(${c} AS BIGINT) - ${steps - 1}` }, (known) =>
          build(sumOfTerms(known, scale)),
        );
      }),
    );

  return (finish) =>
    letIn(context, { digits: sql`CAST(${unscaled(context, x)} AS DOUBLE)` }, ({ digits }) => {
      const size = sql`abs(ln(${digits} / 1e${scale}))`;
      const result = reduce(digits, (units) =>
        letIn(context, { ...units, step: sql`CASE WHEN abs(${units.whole}) > 1e17 THEN 10 ELSE 1 END` }, (total) => {
          const { whole, fraction, step } = total;
          const rest = sql`((${whole} % ${step} + ${fraction}) / ${step})`;
          const rounded = finish(sql`${whole} // ${step} + CAST(${rest} AS BIGINT)`, sql`(16 - ${step} // 10)`);
          return sql`CASE WHEN abs(${rest} - floor(${rest}) - 0.5) > 1e-5 THEN ${rounded} END`;
        }),
      );
      return sql`CASE WHEN ${digits} NOT BETWEEN 1 AND 1e12 THEN NULL
        WHEN ${digits} = 1e${scale} OR ${size} > 0.11 AND abs(${size} - 10) > 0.001 THEN ${result} END`;
    });
}

function sumOfTerms({ e, row, k, d, r }: Record<'e' | 'row' | 'k' | 'd' | 'r', Sql>, scale: number): Units {
  const constants = (part: keyof Units): Sql =>
    sql`[${table.map((entry) => entry[part])}][${row}] + ${e} * ${ofTwo[part]} - ${scale} * ${ofTen[part]}`;
  const integer = sql`CAST(${k} AS BIGINT)`;
  const series = [10, 9, 8, 7, 6, 5, 4, 3].reduce((rest, power) => sql`(1e0 / ${power} - ${r} * ${rest})`, sql`0`);
  return {
    whole: sql`${constants('whole')} + ${integer} * 100000000 - ${integer} * ${integer} // 2`,
    fraction: sql`${constants('fraction')} + ${d} * (1e8 - ${k} - ${d} / 2) - abs(${integer} % 2) / 2
      + 1e16 * ${r} * ${r} * ${r} * ${series}`,
  };
}

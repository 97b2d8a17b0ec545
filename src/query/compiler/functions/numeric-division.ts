import { type Context, raise, refute } from '../context.ts';
import { join, raw, type Sql, sql } from '../sql.ts';
import { type DecimalValue, decimal, maxPrecision, narrowPrecision, printedScale } from '../values/decimal.ts';
import { letIn } from '../values/sharing.ts';
import { approximate, powerOfTen, rescaled, unscaled, wideQuotient } from '../values/unscaled.ts';
import { struct, type Value } from '../values/value.ts';

/** Integer division gives a quotient's first places, and a float the rest, from the remainder. */
const integerPlaces = 9;
const floatPlaces = 15;
const quotientScale = integerPlaces + floatPlaces;
const quotientForm = decimal(maxPrecision, quotientScale, true);

/** An operand as an integer, and the number of its digits that stand after the point. */
interface Operand {
  readonly digits: Sql;
  readonly scale: number;
}

interface Limits {
  readonly leastScale: number;
  /** Below this ratio of the operands, a quotient has too few digits within 24 places, and the query starts again. */
  readonly leastRatio: string;
}

/**
 * A quotient that is rounded to `scale` places. `head` holds it up to the 9th place, and `tail` the 15 places after
 * that.
 */
interface Parts {
  readonly head: Sql;
  readonly tail: Sql;
  readonly scale: Sql;
}

/**
 * Divides as Postgres does, for quotients from 1e-8 to 1e14. DuckDB's own `/` would divide the decimals as floats.
 *
 * Postgres picks a scale for each row that gives at least 16 significant digits. A DuckDB column has only one scale, so
 * each quotient is rounded to Postgres's scale and then held with 24 places. For example, in 200.00 / 3:
 *
 * 1. The operands become the integers 20000 and 3.
 * 2. Their first digits in base 10,000 are 200 and 3, whose ratio lies between 1 and 10,000, so the scale is 16.
 * 3. Integer division gives the first 9 places: 20000 * 10^7 // 3 = 66666666666, with the remainder 2.
 * 4. A float gives the other 7 places: round(2 * 10^7 / 3) = 6666667.
 * 5. Joined and padded to 24 places, they make 66.666666666666666700000000, which is printed with 16.
 */
export function quotient(context: Context, dividend: DecimalValue, divisor: DecimalValue): Value | undefined {
  if (Math.max(dividend.form.scale, divisor.form.scale) > quotientScale || !context.assumes('decimal'))
    return undefined;
  const operandScale = Math.max(printedScale(dividend.form), printedScale(divisor.form));
  const leastScale = Math.min(Math.max(operandScale, integerPlaces), quotientScale);
  const limits = { leastScale, leastRatio: '1.00001e-8' };
  const withOperands = (build: (a: Operand, b: Operand) => Sql): Sql => {
    const operand = (digits: Sql, { form }: DecimalValue): Operand => ({ digits, scale: form.scale });
    const [top, bottom] = [unscaled(context, dividend), unscaled(context, divisor)];
    // DuckDB works out what depends only on a constant divisor once.
    if (Number(divisor.constant))
      return letIn(context, { top }, (known) => build(operand(known.top, dividend), operand(bottom, divisor)));
    return letIn(context, { top, bottom }, (known) => {
      const result = build(operand(known.top, dividend), operand(known.bottom, divisor));
      const error = raise('22012', 'division by zero');
      return sql`CASE WHEN ${known.bottom} = 0 AND ${known.top} IS NOT NULL THEN ${error} ELSE ${result} END`;
    });
  };

  const value = {
    type: dividend.type,
    form: quotientForm,
    sql: withOperands((a, b) => divide(context, a, b, limits, asNumber)),
  };
  if (value.sql.volatile) return value;
  const printed = (a: Operand, b: Operand): Sql => {
    const text = divide(context, a, b, limits, (parts) => asPrinted(context, parts));
    return operandScale > quotientScale ? longDivision(a, b, operandScale, text) : text;
  };
  const estimate = sql`(${approximate(context, dividend)} / nullif(${approximate(context, divisor)}, 0))`;
  const summand = (): Sql =>
    withOperands((a, b) => divide(context, a, b, { leastScale, leastRatio: '1e-20' }, asNumber));
  return { ...value, text: () => withOperands(printed), estimate, summand, operands: [dividend, divisor] };
}

function divide(context: Context, a: Operand, b: Operand, limits: Limits, finish: (parts: Parts) => Sql): Sql {
  const { leastScale, leastRatio } = limits;
  const shift = integerPlaces + b.scale - a.scale;
  const [up, down] = [Math.max(shift, 0), Math.max(-shift, 0)];
  const times = (digits: Sql, exponent: number, type: Sql): Sql =>
    exponent === 0 ? sql`CAST(${digits} AS ${type})` : sql`(CAST(${digits} AS ${type}) * ${powerOfTen(exponent)})`;
  const shifted = (type: Sql): [Sql, Sql] => [times(a.digits, up, type), times(b.digits, down, type)];
  const outcome = (head: Sql, remainder: Sql): Sql =>
    struct([sql`CAST(${head} AS HUGEINT)`, sql`CAST(${remainder} AS DOUBLE)`]);

  const [wideTop, wideBottom] = shifted(sql`HUGEINT`);
  const wide = letIn(context, { top: wideTop, bottom: wideBottom }, ({ top, bottom }) =>
    letIn(context, { head: wideQuotient(context, top, bottom, 'trunc') }, ({ head }) =>
      outcome(head, sql`${top} - ${head} * ${bottom}`),
    ),
  );
  const [top, bottom] = shifted(sql`BIGINT`);
  const isBelow = (digits: Sql, exponent: number): Sql => sql`abs(${digits}) < 9 * ${powerOfTen(exponent)}::BIGINT`;
  const division =
    Math.max(up, down) > narrowPrecision
      ? wide
      : sql`CASE WHEN ${isBelow(a.digits, narrowPrecision - up)} AND ${isBelow(b.digits, narrowPrecision - down)}
          THEN ${outcome(sql`${top} // ${bottom}`, sql`${top} % ${bottom}`)} ELSE ${wide} END`;

  const denominator = sql`CAST(${b.digits} AS DOUBLE) * 1e${down}`;
  const ratio = sql`${firstDigit(a)} / ${firstDigit(b)}`;
  return letIn(context, { division, denominator, ratio }, (known) => {
    const byScale = (pick: (scale: number) => Sql): Sql => {
      const cases = resultScales.map(
        ({ above, scale }) => sql`WHEN ${known.ratio} > ${raw(above)} THEN ${pick(Math.max(scale, leastScale))}`,
      );
      return sql`CASE ${join(cases, ' ')} ELSE ${pick(quotientScale)} END`;
    };
    const [head, remainder] = [0, 1].map((field) => sql`struct_extract(${known.division}, 'f${field}')`) as [Sql, Sql];
    const rest = sql`${remainder} * ${byScale((scale) => sql`1e${scale - integerPlaces}`)} / ${known.denominator}`;
    const tail = sql`CAST(round(${rest}) * ${byScale((scale) => sql`1e${quotientScale - scale}`)} AS BIGINT)`;
    const isOutOfRange = sql`${known.ratio} > 1e14 OR ${known.ratio} < ${raw(leastRatio)} AND (${head} <> 0 OR ${remainder} <> 0)`;
    const checked = sql`CASE WHEN ${isOutOfRange} THEN ${refute('decimal', sql`BIGINT`)} ELSE ${tail} END`;
    return finish({ head, tail: checked, scale: byScale((scale) => sql`${scale}`) });
  });
}

/** Postgres picks a quotient's scale by the ratio of the operands' first digits. The bounds allow for float errors. */
const resultScales = [
  { above: '1.00001e8', scale: 8 },
  { above: '1.00001e4', scale: 12 },
  { above: '1.00001e0', scale: 16 },
  { above: '1.00001e-4', scale: 20 },
] as const;

/** Cuts a number down to its first digit in base 10,000: 123456.7 becomes 120000. Zero counts as 1. */
function firstDigit({ digits, scale }: Operand): Sql {
  const size = sql`abs(CAST(${digits} AS DOUBLE))`;
  // The factor keeps a float error from taking a whole number below itself.
  const number = sql`${size} * 1.00000000000001e-${scale}`;
  return sql`CASE WHEN ${size} >= 1e${scale} AND ${size} < 1e${scale + 4} THEN floor(${number}) WHEN ${digits} = 0 THEN 1
    ELSE trunc(${number}, CAST(-4 * floor(log10(${number}) / 4) AS INTEGER)) END`;
}

function asNumber({ head, tail }: Parts): Sql {
  return rescaled(sql`${head} * ${powerOfTen(floatPlaces)} + ${tail}`, quotientForm);
}

/** DuckDB is slow to print a wide decimal, so the head and the tail are printed apart where no digit carries over. */
function asPrinted(context: Context, { head, tail, scale }: Parts): Sql {
  return letIn(context, { head, tail, scale }, (parts) => {
    const isSeparate = sql`abs(${parts.head}) < ${powerOfTen(narrowPrecision)}
      AND ${parts.tail} * CASE WHEN ${parts.head} < 0 THEN -1 ELSE 1 END BETWEEN 0 AND ${powerOfTen(floatPlaces)} - 1`;
    const start = rescaled(sql`CAST(${parts.head} AS BIGINT)`, { precision: narrowPrecision, scale: integerPlaces });
    const end = sql`CAST(abs(${parts.tail}) + ${powerOfTen(floatPlaces)} AS VARCHAR)[2:${parts.scale} - ${integerPlaces - 1}]`;
    return sql`CASE WHEN ${isSeparate} THEN CAST(${start} AS VARCHAR) || ${end}
      ELSE CAST(${asNumber(parts)} AS VARCHAR)[1:${parts.scale} - ${quotientScale + 1}] END`;
  });
}

/** Each step of a long division gives this many places. With a 64-bit divisor, rounding the last step never carries. */
const stepPlaces = 19;

/**
 * Prints a quotient with all of `places`, which Postgres does when an operand has that many, as the average of a
 * `numeric(65,30)` does. Rows whose operands are too large get `otherwise`, which has 24 places.
 */
function longDivision(a: Operand, b: Operand, places: number, otherwise: Sql): Sql {
  const steps = Math.floor((places - Math.max(a.scale - b.scale, 1)) / stepPlaces);
  const firstPlaces = places - steps * stepPlaces;
  const shift = firstPlaces + b.scale - a.scale;
  if (steps === 0 || Math.max(shift, firstPlaces) >= maxPrecision) return otherwise;
  const divisor = sql`abs(CAST(${b.digits} AS HUGEINT))`;
  let numerator = sql`(abs(CAST(${a.digits} AS HUGEINT)) * ${powerOfTen(shift)})`;
  const start = rescaled(sql`${numerator} // ${divisor}`, { precision: maxPrecision, scale: firstPlaces });
  const pieces = [
    sql`CASE WHEN sign(${a.digits}) * sign(${b.digits}) < 0 THEN '-' ELSE '' END`,
    sql`CAST(${start} AS VARCHAR)`,
  ];
  for (let step = 1; step <= steps; step++) {
    numerator = sql`(${numerator} % ${divisor} * ${powerOfTen(stepPlaces)})`;
    const rounded = step === steps ? sql`(${numerator} + ${divisor} // 2)` : numerator;
    pieces.push(sql`lpad(CAST(${rounded} // ${divisor} AS VARCHAR), ${stepPlaces}, '0')`);
  }
  const [x, y] = [sql`abs(CAST(${a.digits} AS DOUBLE))`, sql`abs(CAST(${b.digits} AS DOUBLE))`];
  const fits = sql`${x} < 1e${maxPrecision - 1 - shift} AND ${y} < 9e18 AND (${x} = 0 OR ${x} / ${y} > ${raw(`1e${a.scale - b.scale - 8}`)})`;
  return sql`CASE WHEN ${fits} THEN ${join(pieces, ' || ')} ELSE ${otherwise} END`;
}

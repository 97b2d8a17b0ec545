import { type Context, refute } from '../context.ts';
import { literal, type Sql, sql } from '../sql.ts';
import { type DecimalValue, decimal, isDecimal, maxPrecision, narrowPrecision, printedScale } from './decimal.ts';
import { constant } from './decode.ts';
import { type Decimal, duckType, type Form, type Shape } from './form.ts';
import { letIn, using } from './sharing.ts';
import { approximate, fromSortKey, powerOfTen, rescaled, unscaled, wideQuotient } from './unscaled.ts';
import { type Value, withSql } from './value.ts';

/*
 * A numeric of a large declared scale is usually a short number followed by zeros. Prisma's `numeric(65,30)` holds a
 * price as 19.990000000000000000000000000000, which is stored as a DECIMAL(38, 30), or as text once the column has a
 * value of 100 million. Neither can be multiplied in DuckDB. Narrowing turns both into the DECIMAL(18, 6) 19.990000,
 * whose form notes that it is printed with 30 places. Each value is checked, so nothing is ever rounded.
 */

/** The forms to try, each for as long as its assumption has not failed. */
const attempts = [
  { assumption: 'sixPlaces', precision: narrowPrecision, scale: 6 },
  { assumption: 'twelvePlaces', precision: maxPrecision, scale: 12 },
] as const;

/** Whether a decimal has so many places that an ordinary total may not fit in the digits that are left. */
export function isCramped(form: Form): boolean {
  return form.kind === 'decimal' && form.scale > 24;
}

/** Whether a decimal's many places come from its declaration, and so are likely to be zeros. */
export function isPadded({ scale, mixedScale, displayScale }: Decimal): boolean {
  return scale > 12 && !mixedScale && displayScale === undefined;
}

/**
 * Adding cramped decimals as they are is faster than narrowing them, so they are narrowed only once that has
 * overflowed.
 */
export function withHeadroom(context: Context, values: readonly Value[]): readonly Value[] {
  const needsRoom = values.some(({ form }) => isCramped(form)) && !context.assumes('headroom');
  return needsRoom ? values.map((value) => narrowed(context, value)) : values;
}

/**
 * Narrows a numeric that is text or a padded decimal. Any other value, and one that has proved too long, is returned as
 * it is.
 */
export function narrowed(context: Context, value: Value): Value {
  const { type, form } = value;
  const isLong = type.name === 'numeric' && (form.kind === 'decimal' ? isPadded(form) : form.kind === 'text');
  if (!isLong || value.constant === null || !context.assumes('decimal')) return value;
  if (value.constant !== undefined) return narrowedConstant(context, value, value.constant);
  const attempt = attempts.find(({ assumption }) => context.assumes(assumption));
  if (!attempt) return value;

  const displayScale = isDecimal(value)
    ? printedScale(value.form)
    : form.kind === 'text'
      ? form.displayScale
      : undefined;
  const scale = Math.min(attempt.scale, displayScale ?? attempt.scale);
  const target = { type, form: decimal(attempt.precision, scale, displayScale === undefined, displayScale) };
  const checked = (shared: Value): Sql => {
    const short = isDecimal(shared) ? fromDecimal(context, shared, target.form) : fromText(shared, target.form);
    return sql`coalesce(${short}, CASE WHEN ${shared} IS NOT NULL THEN ${refute(attempt.assumption, duckType(target))} END)`;
  };
  return withSql(target, using(context, value, checked));
}

/**
 * Applies `build` to a padded decimal's narrow form in the rows where it has one, and to the decimal itself in the
 * others.
 */
export function whereNarrow(context: Context, value: DecimalValue, build: (input: DecimalValue) => Sql): Sql {
  const [{ precision, scale }] = attempts;
  const form = decimal(precision, scale, false, printedScale(value.form));
  return using(context, value, (shared) => {
    const wide = { ...shared, form: value.form };
    return sql`coalesce(${build({ type: value.type, form, sql: byGuess(context, wide, form) })}, ${build(wide)})`;
  });
}

function narrowedConstant(context: Context, value: Value, text: string): Value {
  const [, fraction = ''] = text.split('.');
  const short = constant(context, value.type, fraction ? text.replace(/\.?0*$/, '') : text);
  if (!isDecimal(short)) return value;
  return { ...short, form: decimal(short.form.precision, short.form.scale, false, fraction.length), constant: text };
}

/** Gives null where the value does not fit the target. */
function fromDecimal(context: Context, value: DecimalValue, target: Decimal): Sql {
  if (target.precision > narrowPrecision) return byDivision(context, value, target);
  const cast = sql`TRY_CAST(${value} AS ${duckType({ ...value, form: target })})`;
  // If the slow cast were written twice, DuckDB would hoist it out of the COALESCE and run it for every row.
  const slowly = letIn(context, { cast, original: value.sql }, (known) => ifEqual(known.cast, known.original, value));
  return sql`coalesce(${byGuess(context, value, target)}, ${slowly})`;
}

function ifEqual(short: Sql, original: Sql, shape: Shape): Sql {
  return sql`CASE WHEN TRY_CAST(${short} AS ${duckType(shape)}) = ${original} THEN ${short} END`;
}

/** Guesses the narrow value from a float, and returns it if it proves equal. That finds those of up to 15 digits. */
function byGuess(context: Context, value: DecimalValue, target: Decimal): Sql {
  const { type, form } = value;
  // The lower 8 bytes are worth less than 2e19 units of the last place, so they cannot change the guess.
  const float =
    form.scale - target.scale > 20
      ? sql`CAST(${fromSortKey(context, value, 8)} AS DOUBLE) * 18446744073709551616e-${form.scale}`
      : approximate(context, value);
  return letIn(
    context,
    { guess: sql`TRY_CAST(${float} AS ${duckType({ type, form: target })})`, original: value.sql },
    ({ guess, original }) => ifEqual(guess, original, value),
  );
}

/** Divides the unscaled value by a power of ten, and returns the result if nothing remains and it fits. */
function byDivision(context: Context, value: DecimalValue, target: Decimal): Sql {
  const divisor = sql`CAST(${powerOfTen(value.form.scale - target.scale)} AS HUGEINT)`;
  return letIn(context, { digits: unscaled(context, value) }, ({ digits }) =>
    letIn(context, { short: wideQuotient(context, digits, divisor, 'round') }, ({ short }) => {
      const isExact = sql`${short} * ${divisor} = ${digits} AND abs(${short}) < ${powerOfTen(target.precision)}`;
      return sql`CASE WHEN ${isExact} THEN ${rescaled(short, target)} END`;
    }),
  );
}

/** Reads text whose digits fit the form, apart from trailing zeros. Other text, such as `NaN`, gives null. */
function fromText(text: Value, target: Decimal): Sql {
  const { precision, scale } = target;
  const zeros = printedScale(target) - scale;
  const fits =
    zeros > 0
      ? sql`ends_with(${text}, ${literal('0'.repeat(zeros))}) AND strlen(${text}) <= ${precision + zeros + 1}`
      : sql`regexp_full_match(${text}, '-?\d{1,${precision - scale}}(\.\d{0,${scale}}0*)?')`;
  // DuckDB takes microseconds to read a wide decimal, but reads the same digits as an integer quickly.
  const digits = sql`split_part(${text}, '.', 1) || rpad(split_part(${text}, '.', 2), ${scale}, '0')`;
  const number =
    precision > narrowPrecision
      ? rescaled(sql`CAST(${digits} AS HUGEINT)`, target)
      : sql`CAST(${text} AS DECIMAL(${precision}, ${scale}))`;
  return sql`CASE WHEN ${fits} THEN ${number} END`;
}

import { type Call, each, orByPostgres, type Translation, type Translations } from '../expressions/translation.ts';
import { join, literal, type Sql, sql } from '../sql.ts';
import { type DecimalValue, decimal, isDecimal, narrowPrecision } from '../values/decimal.ts';
import { duckType } from '../values/form.ts';
import { letIn } from '../values/sharing.ts';
import { powerOfTen, unscaled } from '../values/unscaled.ts';
import type { Value } from '../values/value.ts';
import { onNumerics } from './numeric-arguments.ts';
import { rounded } from './numeric-rounding.ts';

/** Text that `to_char` copies: a quoted string, or a character that is no part of any keyword. */
const copied = String.raw`(?:"[^"\\]*"|[^\w.,"\\])*`;

/**
 * Patterns with anything else, such as `S`, `MI`, `L` or `EEEE`, are left to Postgres. `G` and `D` are those of the C
 * locale.
 */
const simplePattern = new RegExp(
  `^(?<fill>FM|fm)?(?<prefix>${copied})(?<lateFill>FM|fm)?(?<whole>[09](?:[,Gg]?[09])*)(?:[.Dd](?<fraction>[09]+))?(?<suffix>${copied})(?<lastFill>FM|fm)?$`,
);

interface NumberPattern {
  /** Whether `FM` drops the spaces before the number and the zeros after it. */
  readonly fillMode: boolean;
  readonly prefix: string;
  readonly suffix: string;
  /** The pattern before the point, with commas for group separators. */
  readonly whole: string;
  readonly fraction: string;
  /** The most whole digits that DuckDB can print as the pattern asks, which is in groups of three or in one group. */
  readonly mostDigits: number;
  /** The whole digits from the first `0` on, which are printed even if they are zeros. */
  readonly leastDigits: number;
}

function parsePattern(text: string): NumberPattern | undefined {
  const groups = simplePattern.exec(text)?.groups;
  if (!groups?.whole) return undefined;
  const { prefix = '', suffix = '', fraction = '' } = groups;
  const whole = groups.whole.replace(/g/gi, ',');
  const count = (part: RegExp): number => (part.exec(whole)?.[0] ?? '').replaceAll(',', '').length;
  const leastDigits = count(/0.*/);
  const mostDigits = Math.min(count(/^\d+$|\d{1,3}(,\d{3})*$/), narrowPrecision - 1 - fraction.length);
  if (mostDigits < 1 || (whole.includes(',') && leastDigits > 1)) return undefined;
  const unquoted = (part: string): string => part.replaceAll('"', '');
  const fillMode = Boolean(groups.fill ?? groups.lateFill ?? groups.lastFill);
  return { fillMode, prefix: unquoted(prefix), suffix: unquoted(suffix), whole, fraction, mostDigits, leastDigits };
}

/** Prints an integer that counts units of the pattern's last place: with `9G990D00`, -123450 becomes `-1,234.50`. */
function formatted(units: Sql, pattern: NumberPattern): Sql {
  const { fillMode, whole, fraction, leastDigits } = pattern;
  const one = powerOfTen(fraction.length);
  const integer = sql`abs(${units}) // ${one}`;
  let digits = whole.includes(',') ? sql`format('{:,}', ${integer})` : sql`CAST(${integer} AS VARCHAR)`;
  if (leastDigits > 1) digits = sql`printf('%0${leastDigits}d', ${integer})`;

  const allPlaces = sql`CAST(abs(${units}) % ${one} + ${one} AS VARCHAR)[2:]`;
  const leastPlaces = fillMode ? fraction.lastIndexOf('0') + 1 : fraction.length;
  const places =
    leastPlaces === fraction.length ? allPlaces : sql`regexp_extract(${allPlaces}, '^.{${leastPlaces}}(?:.*[1-9])?')`;
  // A 9 before the point leaves a zero out, unless nothing but the point would be printed.
  if (fraction && leastDigits === 0) {
    const isZeroShown = leastPlaces === 0 ? sql`${units} = 0` : sql`false`;
    digits = sql`CASE WHEN abs(${units}) < ${one} AND NOT ${isZeroShown} THEN '' ELSE ${digits} END`;
  }
  const signed = sql`CASE WHEN ${units} < 0 THEN '-' || ${digits} ELSE ${digits} END`;
  const pieces = [
    ...(pattern.prefix ? [literal(pattern.prefix)] : []),
    fillMode ? signed : sql`lpad(${signed}, ${whole.length + 1}, ' ')`,
    ...(fraction ? [sql`'.'`, places] : []),
    ...(pattern.suffix ? [literal(pattern.suffix)] : []),
  ];
  return join(pieces, ' || ');
}

/** `toUnits` rounds the number to the pattern's last place. Where it gives null, Postgres formats the row. */
const formatting =
  (toUnits: (value: Value, places: number, call: Call) => Sql | undefined): Translation =>
  ([value, format], call) => {
    const pattern = parsePattern(format.constant ?? '');
    const units = pattern && toUnits(value, pattern.fraction.length, call);
    if (!pattern || !units) return undefined;
    const limit = powerOfTen(pattern.mostDigits + pattern.fraction.length);
    const usual = letIn(call.context, { units: sql`TRY_CAST(${units} AS BIGINT)` }, (known) => {
      const fits = sql`${known.units} > -${limit} AND ${known.units} < ${limit}`;
      return sql`CASE WHEN ${fits} THEN ${formatted(known.units, pattern)} END`;
    });
    return orByPostgres(usual, [value], call);
  };

function fromNumeric(value: Value, places: number, { context }: Call): Sql | undefined {
  const number = isDecimal(value) ? rounded(context, 'round', value, places) : undefined;
  return number && isDecimal(number) ? unscaled(context, number) : undefined;
}

/**
 * Postgres prints no more places than a float has digits for, and keeps the sign of a negative number that rounds to
 * zero.
 */
function fromFloat(value: Value, places: number, { context }: Call): Sql | undefined {
  const digits = value.type.name === 'float4' ? 6 : 15;
  if (places >= digits) return undefined;
  const shape = { type: context.type('numeric'), form: decimal(15, places, false) };
  const text = sql`printf('%.${places}f', CAST(${value} AS DOUBLE))`;
  const number: DecimalValue = { ...shape, sql: sql`CAST(${text} AS ${duckType(shape)})` };
  const isUsual = sql`abs(${value}) < 1e${digits - places} - 1 AND (NOT signbit(${value}) OR ${value} < -1e-${places})`;
  return sql`CASE WHEN ${isUsual} THEN ${unscaled(context, number)} END`;
}

export const numberFormatFunctions: Translations = {
  'to_char(numeric,text)': onNumerics(formatting(fromNumeric)),
  ...each(
    'to_char(int4|int8,text)',
    formatting((value, places) => sql`CAST(${value} AS HUGEINT) * ${powerOfTen(places)}`),
  ),
  ...each('to_char(float4|float8,text)', formatting(fromFloat)),
};

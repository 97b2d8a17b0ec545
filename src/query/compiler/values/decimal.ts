import type { Type } from '../../catalog/catalog.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { type Decimal, duckType, type Shape } from './form.ts';
import { type Value, withSql } from './value.ts';

/**
 * A DuckDB decimal has at most 38 digits. Up to 18 it is narrow, and held in 64 bits; with more it is wide, and held in
 * 128.
 */
export const maxPrecision = 38;
export const narrowPrecision = 18;

/** Makes a decimal form with at least one digit before the point, without which DuckDB would print 0.5 as `.5`. */
export function decimal(precision: number, scale: number, mixedScale: boolean, displayScale = scale): Decimal {
  const form = { kind: 'decimal', precision: Math.max(precision, scale + 1), scale, mixedScale } as const;
  return displayScale > scale ? { ...form, displayScale } : form;
}

/** The number of places that Postgres prints, or the most that it may print if the scale is mixed. */
export function printedScale({ scale, displayScale = scale }: Decimal): number {
  return displayScale;
}

/** The zeros that printing adds after the digits that DuckDB holds, with a point if DuckDB would print none. */
export function padding(form: Decimal): string {
  const zeros = form.mixedScale ? '' : '0'.repeat(printedScale(form) - form.scale);
  return zeros && form.scale === 0 ? `.${zeros}` : zeros;
}

/** Reads the type modifier of `numeric(precision, scale)`, which packs the two after a four-byte header. */
export function declaredSize(modifier: number): { precision: number; scale: number } | undefined {
  const [precision, scale] = [(modifier - 4) >> 16, (modifier - 4) & 0x7ff];
  // A negative scale reads as a large one.
  return modifier >= 4 && scale <= precision ? { precision, scale } : undefined;
}

export function wholeDigits({ precision, scale }: Decimal): number {
  return precision - scale;
}

/**
 * Returns the smallest decimal form that holds all the shapes, if all are decimals. It may be wider than DuckDB allows.
 */
export function commonDecimal(shapes: readonly Shape[]): Decimal | undefined {
  const forms = shapes.map(({ form }) => form);
  if (!forms.every((form) => form.kind === 'decimal')) return undefined;
  const scale = forms.reduce((most, form) => Math.max(most, form.scale), 0);
  const whole = forms.reduce((most, form) => Math.max(most, wholeDigits(form)), 1);
  const mixedScale = forms.some((form) => form.mixedScale);
  const displayScale = forms.reduce((most, form) => Math.max(most, printedScale(form)), 0);
  return decimal(whole + scale, scale, mixedScale, displayScale);
}

export type DecimalValue = Value & { readonly form: Decimal };

export function isDecimal(value: Value): value is DecimalValue {
  return value.form.kind === 'decimal';
}

export function asDecimal(type: Type, form: Decimal, expression: Sql | Value): Value {
  return withSql({ type, form }, sql`CAST(${expression} AS ${duckType({ type, form })})`);
}

/**
 * The smallest step at a scale, such as 0.01 for 2. Multiplying an integer by it moves the point and keeps the digits.
 */
export function unit(scale: number): Sql {
  return raw(scale === 0 ? '1' : `0.${'0'.repeat(scale - 1)}1`);
}

/**
 * Applies `build` to the value as a narrow decimal where it fits, and as a wide one in the other rows:
 * `round(x)` becomes `coalesce(round(TRY_CAST(x AS DECIMAL(18, 2))), round(x))`. Rounding, printing and most casts
 * divide, which is some twenty times slower on a wide decimal.
 */
export function narrowly(value: DecimalValue, build: (input: Value) => Sql): Sql {
  const { type, form } = value;
  if (form.precision <= narrowPrecision || form.scale > 12) return build(value);
  const narrow = { type, form: { ...form, precision: narrowPrecision } };
  return sql`coalesce(${build(withSql(narrow, sql`TRY_CAST(${value} AS ${duckType(narrow)})`))}, ${build(value)})`;
}

import type { Type } from '../../catalog/catalog.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { type Decimal, duckType, type Shape } from './form.ts';
import { type Value, withSql } from './value.ts';

/** DuckDB's widest decimal, and the widest that it keeps in 64 bits. */
export const maxPrecision = 38;
export const narrowPrecision = 18;

/** It always has a digit before the point, or DuckDB would print `.5`. */
export function decimal(precision: number, scale: number, mixedScale: boolean): Decimal {
  return { kind: 'decimal', precision: Math.max(precision, scale + 1), scale, mixedScale };
}

export function wholeDigits({ precision, scale }: Decimal): number {
  return precision - scale;
}

/** The decimal that holds all of these, however wide, if they all are decimals. */
export function commonDecimal(shapes: readonly Shape[]): Decimal | undefined {
  const forms = shapes.map(({ form }) => form);
  if (!forms.every((form) => form.kind === 'decimal')) return undefined;
  const scale = forms.reduce((most, form) => Math.max(most, form.scale), 0);
  const whole = forms.reduce((most, form) => Math.max(most, wholeDigits(form)), 1);
  const mixedScale = forms.some((form) => form.mixedScale);
  return decimal(whole + scale, scale, mixedScale);
}

export type DecimalValue = Value & { readonly form: Decimal };

export function isDecimal(value: Value): value is DecimalValue {
  return value.form.kind === 'decimal';
}

export function asDecimal(type: Type, form: Decimal, expression: Sql | Value): Value {
  return withSql({ type, form }, sql`CAST(${expression} AS ${duckType({ type, form })})`);
}

/** One in the last place of a scale. Multiplying by it moves an integer's point. */
export function unit(scale: number): Sql {
  return raw(scale === 0 ? '1' : `0.${'0'.repeat(scale - 1)}1`);
}

/**
 * Whatever divides a wide decimal, as rounding, printing and most casts do, is some twenty times slower than for a
 * narrow one. This tries `build` on the narrow form first. It must give null only for null, or where it may try again.
 */
export function narrowly(value: DecimalValue, build: (input: Value) => Sql): Sql {
  const { type, form } = value;
  if (form.precision <= narrowPrecision || form.scale > 12) return build(value);
  const narrow = { type, form: { ...form, precision: narrowPrecision } };
  return sql`coalesce(${build(withSql(narrow, sql`TRY_CAST(${value} AS ${duckType(narrow)})`))}, ${build(value)})`;
}

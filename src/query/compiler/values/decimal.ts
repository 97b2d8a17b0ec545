import type { Decimal, Shape } from './value.ts';

/** DuckDB's widest decimal, and the widest that it keeps in 64 bits. */
export const maxPrecision = 38;
export const narrowPrecision = 18;

/** It always has a digit before the point, or DuckDB would print `.5`. */
export function decimal(precision: number, scale: number, ragged: boolean): Decimal {
  return { kind: 'decimal', precision: Math.max(precision, scale + 1), scale, ragged };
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
  const ragged = forms.some((form) => form.ragged);
  return decimal(whole + scale, scale, ragged);
}

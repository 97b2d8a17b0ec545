import type { Context } from '../context.ts';
import { literal, raw, type Sql, sql } from '../sql.ts';
import { type DecimalValue, maxPrecision, narrowly, narrowPrecision, unit } from './decimal.ts';
import type { Decimal } from './form.ts';
import { letIn, unlessNull, using } from './sharing.ts';
import type { Value } from './value.ts';

/*
 * DuckDB holds a decimal as an integer, its unscaled value, but has no function that returns it. Every cast of a wide
 * decimal divides that 128-bit integer bit by bit, which takes over a microsecond. Adding or multiplying takes 30
 * nanoseconds, so the functions here do without division.
 */

/** A power of ten as an integer literal, which DuckDB gives the smallest type that holds it. */
export function powerOfTen(exponent: number): Sql {
  return raw(`1${'0'.repeat(exponent)}`);
}

/** Returns a decimal's digits as an integer: 12.50 becomes 1250. It is a BIGINT or a HUGEINT. */
export function unscaled(context: Context, value: DecimalValue): Sql {
  const { form } = value;
  const { scale } = form;
  if (value.constant) return constantDigits(value.constant, form);
  const digitsOf = (input: Value): Sql => {
    const precision = input.form.kind === 'decimal' ? input.form.precision : maxPrecision;
    if (precision > narrowPrecision || scale > 8) return fromSortKey(context, { ...input, form }, 16);
    if (scale === 0) return sql`CAST(${input} AS BIGINT)`;
    if (precision <= 15) return sql`CAST(CAST(${input} AS DOUBLE) * 1e${scale} AS BIGINT)`;
    const fraction = sql`CAST(${input} % 1::DECIMAL(1, 0) * ${powerOfTen(scale)}::DECIMAL(9, 0) AS BIGINT)`;
    return sql`(CAST(trunc(${input}) AS BIGINT) * ${powerOfTen(scale)} + ${fraction})`;
  };
  return scale > 8 ? digitsOf(value) : using(context, value, (shared) => narrowly({ ...shared, form }, digitsOf));
}

function constantDigits(number: string, { precision, scale }: Decimal): Sql {
  const [whole, fraction = ''] = number.split('.');
  const digits = literal(whole + fraction.padEnd(scale, '0').slice(0, scale));
  return sql`CAST(${digits} AS ${raw(precision > narrowPrecision ? 'HUGEINT' : 'BIGINT')})`;
}

/** The reverse of `unscaled`. */
export function rescaled(integer: Sql, { precision, scale }: Pick<Decimal, 'precision' | 'scale'>): Sql {
  const whole = sql`CAST(${integer} AS DECIMAL(${precision}, 0))`;
  return scale === 0 ? whole : sql`CAST(${whole} * ${unit(scale)} AS DECIMAL(${precision}, ${scale}))`;
}

/**
 * Reads the first 8 or all 16 bytes of a wide decimal's unscaled value. A sort key holds them after one byte for
 * nullness, most significant first and with the sign bit inverted: that of 0.01 is 01 80 00 … 00 01.
 */
export function fromSortKey(context: Context, value: DecimalValue, bytes: 8 | 16): Sql {
  const type = raw(bytes === 8 ? 'BIGINT' : 'HUGEINT');
  const signBit = sql`CAST('-${raw(String(2n ** BigInt(8 * bytes - 1)))}' AS ${type})`;
  return unlessNull(context, value, (shared) => {
    const key = sql`create_sort_key(CAST(${shared} AS DECIMAL(${maxPrecision}, ${value.form.scale})), 'ASC NULLS LAST')`;
    return sql`xor(CAST(CAST(${key}[2:${bytes + 1}] AS BIT) AS ${type}), ${signBit})`;
  });
}

/** A decimal as a float that is right to 15 digits, though it may not be the nearest one. */
export function approximate(context: Context, value: DecimalValue): Sql {
  const { form } = value;
  if (value.estimate) return value.estimate;
  if (form.precision <= narrowPrecision || value.constant !== undefined) return sql`CAST(${value} AS DOUBLE)`;
  // DuckDB's cast divides only if the unscaled value has more digits than a float.
  if (form.scale <= 8) return sql`CAST(${value} AS DOUBLE)`;
  return sql`(CAST(${fromSortKey(context, value, 16)} AS DOUBLE) / 1e${form.scale})`;
}

/**
 * Divides 128-bit integers by way of floats. A first estimate, which errs towards zero, is corrected by the quotient of
 * its exact remainder. With `trunc`, a result that is all but whole may be off by one. Both operands are mentioned often.
 */
export function wideQuotient(context: Context, numerator: Sql, denominator: Sql, rounding: 'trunc' | 'round'): Sql {
  const divided = (integer: Sql): Sql => sql`CAST(${integer} AS DOUBLE) / CAST(${denominator} AS DOUBLE)`;
  const estimate = sql`CAST(trunc(${divided(numerator)} * 0.999999999999999e0) AS HUGEINT)`;
  return letIn(context, { estimate }, (first) => {
    const remainder = sql`${numerator} - ${first.estimate} * ${denominator}`;
    return sql`${first.estimate} + CAST(${raw(rounding)}(${divided(remainder)}) AS HUGEINT)`;
  });
}

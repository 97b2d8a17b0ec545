import type { Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { join, type Sql, sql } from '../sql.ts';
import { required } from '../unsupported.ts';
import { decode, fits } from './decode.ts';
import { asText, duckType, isDatetime, native } from './form.ts';
import { numericKey } from './numeric-key.ts';
import { canonical } from './print.ts';
import { using } from './sharing.ts';
import { sortableBytes } from './sortable-bytes.ts';
import { type Value, withSql } from './value.ts';

/**
 * Ranges are held as Postgres's text: `empty`, `[1,5)`, `(,2.5]` or `["2024-01-01 00:00:00+00",infinity)`. In the
 * built-in types no bound contains a comma, and only timestamps and dates before the year 1 are quoted.
 */
export const rangeTypes = ['int4range', 'int8range', 'numrange', 'daterange', 'tsrange', 'tstzrange'] as const;

export type Side = 'lower' | 'upper';

export interface RangeBound {
  /** It is null if the range is empty or has no bound on this side. */
  readonly value: Value;
  readonly isInclusive: Sql;
  readonly isUnbounded: Sql;
}

/** A range taken apart. All parts of a null range are null. */
export interface RangeParts extends Readonly<Record<Side, RangeBound>> {
  readonly isEmpty: Sql;
  readonly isPresent: Sql;
  /** Builds an expression from these parts, in which the arguments that they were made of are evaluated only once. */
  readonly shared?: (build: (parts: RangeParts) => Sql) => Sql;
}

/** Whether this is a built-in range type whose bounds DuckDB is taken to hold. Numeric bounds stay text. */
export function isReadableRange(context: Context, type: Type): boolean {
  if (!rangeTypes.some((name) => name === type.name)) return false;
  return type.name === 'numrange' || fits(context, required(type.subtype));
}

export function partsOf(context: Context, range: Value): RangeParts {
  if (range.rangeParts) return range.rangeParts;
  const isEmpty = sql`(${range} = 'empty')`;
  const bound = (side: Side, isInclusive: Sql, isUnbounded: Sql): RangeBound => {
    const value = boundValue(context, range, side);
    const guarded = sql`CASE WHEN NOT (${isEmpty} OR ${isUnbounded}) THEN ${value} END`;
    return { value: withSql(value, guarded), isInclusive, isUnbounded };
  };
  return {
    isEmpty,
    isPresent: sql`(${range} IS NOT NULL)`,
    lower: bound('lower', sql`starts_with(${range}, '[')`, sql`starts_with(${range}, '(,')`),
    upper: bound('upper', sql`ends_with(${range}, ']')`, sql`ends_with(${range}, ',)')`),
  };
}

function boundValue(context: Context, range: Value, side: Side): Value {
  const type = required(range.type.subtype);
  const comma = sql`strpos(${range}, ',')`;
  // `margin` characters are left out at each end of the bound's text.
  const text = (margin: number): Sql =>
    side === 'lower'
      ? sql`substr(${range}, ${2 + margin}, ${comma} - ${2 + 2 * margin})`
      : sql`substr(${range}, ${comma} + ${1 + margin}, strlen(${range}) - ${comma} - ${1 + 2 * margin})`;
  if (type.name === 'numeric') return { type, form: asText, sql: text(0) };
  const shape = { type, form: native };
  const usual = sql`CAST(${text(type.name.startsWith('timestamp') ? 1 : 0)} AS ${duckType(shape)})`;
  if (!isDatetime(type)) return withSql(shape, usual);
  // Years BC and the infinities take the general way, which is three times as slow.
  const general = decode(context, type, sql`replace(${text(0)}, '"', '')`);
  return withSql(
    shape,
    sql`CASE WHEN contains(${range}, 'B') OR contains(${range}, 'i') THEN ${general} ELSE ${usual} END`,
  );
}

/** A key that orders the elements of a range type, whatever form they are in. */
export function elementKey(context: Context, element: Value): Sql {
  if (element.type.name !== 'numeric') return sql`CAST(${element} AS ${duckType(element)})`;
  return using(context, withSql({ type: element.type, form: asText }, canonical(context, element)), numericKey);
}

/**
 * Bounds and elements share one order, so that each range operator is a few comparisons of keys. A key has three parts:
 * - a rank, which is 0 for a value, -1 for a missing lower bound and 1 for a missing upper bound;
 * - the value;
 * - a nudge, which puts an exclusive lower bound just after its value (1), and an exclusive upper one just before (-1).
 *
 * An empty range starts after everything (rank 2) and ends before everything (rank -2). It thus contains and overlaps
 * nothing, and every range contains it.
 */
export function boundKey(context: Context, parts: RangeParts, side: Side): Sql {
  if (parts.shared) return parts.shared((shared) => boundKey(context, shared, side));
  const { value, isInclusive, isUnbounded } = parts[side];
  const inward = side === 'lower' ? 1 : -1;
  const rank = sql`CASE WHEN ${parts.isEmpty} THEN ${2 * inward} WHEN ${isUnbounded} THEN ${-inward} ELSE 0 END`;
  const nudge = sql`CASE WHEN ${isInclusive} THEN 0 ELSE ${inward} END`;
  return sql`CASE WHEN ${parts.isPresent} THEN ${positionKey(rank, elementKey(context, value), nudge)} END`;
}

/** The key of an element in the order of `boundKey`. */
export function pointKey(context: Context, element: Value): Sql {
  return sql`CASE WHEN ${element} IS NOT NULL THEN ${positionKey(sql`0`, elementKey(context, element), sql`0`)} END`;
}

function positionKey(rank: Sql, value: Sql, nudge: Sql): Sql {
  return sortableBytes([sql`CAST(${rank} AS TINYINT)`, value, sql`CAST(${nudge} AS TINYINT)`]);
}

/** Empty ranges sort first, and the others by their lower and then their upper bound. */
export function rangeOrderKey(context: Context, range: Value): Sql {
  const parts = partsOf(context, range);
  const bounds = sql`${boundKey(context, parts, 'lower')} || ${boundKey(context, parts, 'upper')}`;
  return sql`CASE WHEN ${parts.isEmpty} THEN CAST('' AS BLOB) ELSE ${bounds} END`;
}

/** The byte that starts a range's binary format. Its bits are those of Postgres's rangetypes.h. */
export function rangeFlags({ isEmpty, lower, upper }: RangeParts): Sql {
  const bits = [isEmpty, lower.isInclusive, upper.isInclusive, lower.isUnbounded, upper.isUnbounded];
  return sql`CAST(${join(
    bits.map((isSet, index) => sql`CAST(${isSet} AS INTEGER) * ${2 ** index}`),
    ' + ',
  )} AS UTINYINT)`;
}

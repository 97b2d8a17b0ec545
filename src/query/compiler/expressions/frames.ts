import { type Context, raise, refute } from '../context.ts';
import { clause, nothing, raw, type Sql, sql } from '../sql.ts';
import type { Expr, WindowClause } from '../tree/nodes.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { intervalTime } from '../values/encode.ts';
import { duckType, isDatetime } from '../values/form.ts';
import { isOwnKey, sortKey } from '../values/keys.ts';
import { unify } from '../values/unify.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { sessionZone } from '../values/zones.ts';
import type { Input } from './aggregates.ts';
import { apply } from './calls.ts';
import { compile } from './expression.ts';
import { orderItems } from './ordering.ts';
import type { Ordering } from './scope.ts';

/** Postgres's FRAMEOPTION bits, with the keywords that each stands for. */
const frameOptions = {
  mode: { 2: 'RANGE', 4: 'ROWS', 8: 'GROUPS' },
  start: { 32: 'UNBOUNDED PRECEDING', 512: 'CURRENT ROW', 2048: 'PRECEDING', 8192: 'FOLLOWING' },
  end: { 256: 'UNBOUNDED FOLLOWING', 1024: 'CURRENT ROW', 4096: 'PRECEDING', 16384: 'FOLLOWING' },
  exclusion: { 32768: 'EXCLUDE CURRENT ROW', 65536: 'EXCLUDE GROUP', 131072: 'EXCLUDE TIES' },
} as const;

/** ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING. */
export const wholePartition = { frameOptions: 4 | 32 | 256, startOffset: null, endOffset: null };

const sides = ['start', 'end'] as const;

/** The keywords of one part of a window's frame. The exclusion may be an empty string. */
export function frameWords(window: WindowClause, part: keyof typeof frameOptions): string {
  return Object.entries(frameOptions[part]).find(([bit]) => window.frameOptions & Number(bit))?.[1] ?? '';
}

/** The compiled PARTITION BY and ORDER BY of a window. `sorted` is the value of the first ORDER BY item. */
export interface WindowKeys {
  readonly partition: readonly Sql[];
  readonly order: readonly Ordering[];
  readonly sorted: Value | undefined;
}

/** The offsets of a frame's start and end, where it has them. */
type Offsets = readonly (Value | null)[];

/** The text between the parentheses of OVER. */
export function windowSpecification(window: WindowClause, keys: WindowKeys, input: Input): Sql {
  let { order } = keys;
  let offsets: Offsets = [window.startOffset, window.endOffset].map(
    (node, index) => node && frameOffset(node, at(sides, index), input),
  );
  const mode = frameWords(window, 'mode');
  if (mode === 'RANGE' && offsets.some(Boolean)) {
    const [sorted, ...distances] = rangeOperands(window, keys, offsets, input);
    order = [{ ...at(order, 0), key: sortKey(input.argumentScope.context, required(sorted), 'order', 0) }];
    offsets = distances;
  }
  const [start, end] = sides.map((side, index) => sql`${offsets[index] ?? nothing} ${raw(frameWords(window, side))}`);
  const frame = sql`${raw(mode)} BETWEEN ${required(start)} AND ${required(end)} ${raw(frameWords(window, 'exclusion'))}`;
  return sql`${partitionAndOrder({ ...keys, order })} ${frame}`;
}

function partitionAndOrder({ partition, order }: WindowKeys): Sql {
  return sql`${clause('PARTITION BY', partition)}${clause('ORDER BY', orderItems(order))}`;
}

/** An offset may be any expression that is the same in all rows. One that is not a constant is checked as it runs. */
function frameOffset(node: Expr, side: 'start' | 'end', input: Input): Value {
  const scope = input.argumentScope;
  if (compile(node, scope).sql.volatile) throw new Unsupported('a volatile window frame offset');
  const value = input.argument(node, scope);
  if (/^\d[^-]*$/.test(value.constant ?? '')) return value;
  if (value.constant !== undefined || value.form.kind === 'text') {
    throw new Unsupported('a window frame offset that is null, negative or very large');
  }
  if (value.type.name.startsWith('float')) throw new Unsupported('a computed float as a window frame offset');
  // With fields of both signs, a bound may lie on either side of its row, which only Postgres can handle.
  const rejection =
    value.type.name === 'interval'
      ? sql`least(year(${value}), month(${value}), day(${value}), ${intervalTime(value)}) < 0
        THEN ${refute('time', duckType(value))}`
      : sql`${value} < 0 THEN ${raise('22013', `frame ${side}ing offset must not be negative`)}`;
  const isNull = sql`${value} IS NULL THEN ${raise('22004', `frame ${side}ing offset must not be null`)}`;
  return withSql(value, sql`CASE WHEN ${isNull} WHEN ${rejection} ELSE ${value} END`);
}

/** The sort key of a RANGE frame and then its offsets, in types that DuckDB adds as Postgres does, without overflow. */
function rangeOperands(window: WindowClause, keys: WindowKeys, offsets: Offsets, input: Input): Offsets {
  const { context } = input.argumentScope;
  const sorted = required(keys.sorted);
  const operands = [sorted, ...offsets];
  if (/^int\d$/.test(sorted.type.name)) {
    return operands.map((value) => value && withSql(value, sql`CAST(${value} AS HUGEINT)`));
  }
  if (sorted.form.kind === 'decimal') {
    const unified = unify(
      context,
      operands.map((value) => value ?? sorted),
    );
    if (at(unified, 0).form.kind === 'decimal') return operands.map((value, index) => value && at(unified, index));
  }
  if (sorted.form.kind === 'native' && isDatetime(sorted.type)) {
    const isPlain = offsets.every((offset) => !offset || keepsOrder(context, sorted, offset));
    return isPlain ? operands : calendarOperands(window, keys, offsets, input);
  }
  if (sorted.type.name === 'float8' && isOwnKey(context, sorted, 'order', 0)) return operands;
  throw new Unsupported(`a RANGE frame with an offset over ${sorted.type.reference} values`);
}

/** Whether adding an interval keeps these values in their order, and gives the same result in UTC as in the session. */
function keepsOrder(context: Context, sorted: Value, { constant }: Value): boolean {
  if (typeof constant !== 'string') return false;
  if (sorted.type.name === 'date' || !/day|mon|year/.test(constant)) return true;
  const zone = sorted.type.name === 'timestamptz' ? sessionZone(context) : { offset: 0 };
  return zone !== undefined && 'offset' in zone && !/mon|year/.test(constant);
}

/**
 * The operands of a RANGE frame whose offsets have no fixed length, such as a month, or a day in a zone with daylight
 * saving time. The key becomes microseconds, and each row gets its own distance to the bound.
 *
 * A later row may have an earlier bound: a month before 31 March 01:00 is 28 February 01:00, but a month before
 * 30 March 23:00 is 28 February 23:00. Postgres never moves a frame backwards, so the furthest bound so far is used.
 */
function calendarOperands(window: WindowClause, keys: WindowKeys, offsets: Offsets, input: Input): Offsets {
  const { context } = input.argumentScope;
  const sorted = required(keys.sorted);
  const { descending } = at(keys.order, 0);
  const microseconds = (time: Value): Sql => {
    if (time.form.kind !== 'native' || !context.assumes('time')) throw new Unsupported('a RANGE frame over such times');
    return sql`CASE WHEN isinf(${time}) THEN ${refute('time', sql`HUGEINT`)} ELSE CAST(epoch_us(${time}) AS HUGEINT) END`;
  };
  const distances = offsets.map((offset, index) => {
    if (!offset) return null;
    const isEarlier = (frameWords(window, at(sides, index)) === 'PRECEDING') !== descending;
    const bound = apply(context, `${isEarlier ? '-' : '+'}(${sorted.type.name},interval)`, [sorted, offset]);
    const furthest = input.addColumn(
      sql`${raw(descending ? 'min' : 'max')}(${microseconds(bound)}) OVER (${partitionAndOrder(keys)})`,
    );
    return typed(context, 'int8', sql`coalesce(abs(${furthest} - ${microseconds(sorted)}), 0)`);
  });
  return [typed(context, 'int8', microseconds(sorted)), ...distances];
}

import type { Context } from '../context.ts';
import { windowFunctions } from '../functions/windows.ts';
import { clause, nothing, raw, type Sql, sql } from '../sql.ts';
import type { Expr, Query, SortGroupClause, WindowClause, WindowFunc } from '../tree/nodes.ts';
import { collationOf } from '../tree/results.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { isOwnKey, sortKey } from '../values/keys.ts';
import { unify } from '../values/unify.ts';
import { type Value, withSql } from '../values/value.ts';
import { sessionZone } from '../values/zones.ts';
import { aggregate, type Input } from './aggregates.ts';
import { asValue, describe, lookUp } from './calls.ts';
import { compile } from './expression.ts';
import type { Layer } from './layer.ts';
import { orderItems, ordering, targetIndex } from './ordering.ts';
import type { Scope } from './scope.ts';
import type { Arguments } from './translation.ts';

/** Postgres's FRAMEOPTION bits, with the words that each stands for. */
const modes = { 2: 'RANGE', 4: 'ROWS', 8: 'GROUPS' };
const starts = { 32: 'UNBOUNDED PRECEDING', 512: 'CURRENT ROW', 2048: 'PRECEDING', 8192: 'FOLLOWING' };
const ends = { 256: 'UNBOUNDED FOLLOWING', 1024: 'CURRENT ROW', 4096: 'PRECEDING', 16384: 'FOLLOWING' };
const exclusions = { 32768: 'EXCLUDE CURRENT ROW', 65536: 'EXCLUDE GROUP', 131072: 'EXCLUDE TIES' };
/** ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING. */
const wholePartition = { frameOptions: 4 | 32 | 256, startOffset: null, endOffset: null };

/** Compiles a call of a window function, or of an aggregate with OVER, into a column of `layer`. */
export function windowCall(node: WindowFunc, query: Query, input: Input, layer: Layer): Value {
  const scope = input.argumentScope;
  const { context } = scope;
  const window = required(query.windowClause.find(({ winref }) => winref === node.winref));

  const routine = context.catalog.routine(node.winfnoid);
  // These calls do not treat equal rows as peers. Without an ORDER BY, giving them the input's order only decides what
  // SQL leaves open, and decides it as Postgres does.
  const followsInput =
    frameWords(window, modes) === 'ROWS' || ['row_number', 'lag', 'lead', 'ntile'].includes(routine.name);
  const suffix = sql` OVER (${specification(window, query, input, followsInput ? input.order : () => [])})`;
  const filter = node.aggfilter ? input.argument(node.aggfilter, scope) : undefined;
  const invocation = {
    routine,
    args: node.args.map((arg) => input.argument(arg, scope, filter)),
    type: context.catalog.type(node.wintype).base,
    collation: node.inputcollid,
  };
  if (node.winagg) {
    const isWhole = frameWords(window, starts) === 'UNBOUNDED PRECEDING' && frameWords(window, exclusions) === '';
    const sliding = window.orderClause.length > 0 || frameWords(window, modes) !== 'RANGE' || !isWhole;
    const reachesAnEnd = [starts, ends].some((table) => frameWords(window, table).startsWith('UNBOUNDED'));
    const firstInPartition = (item: Sql): Sql => {
      const whole = specification({ ...window, ...wholePartition }, query, input, () => []);
      return input.addColumn(
        sql`first_value(CASE WHEN ${filter ?? sql`true`} THEN ${item} END IGNORE NULLS) OVER (${whole})`,
      );
    };
    return aggregate(
      context,
      {
        ...invocation,
        distinct: false,
        sorts: [],
        inputOrder: () => [],
        filter,
        over: suffix,
        sliding,
        firstInPartition: reachesAnEnd ? firstInPartition : undefined,
      },
      layer,
    );
  }
  const nulls = raw(node.ignore_nulls === 1 ? ' IGNORE NULLS' : '');
  const over = (name: string, ...args: readonly (Sql | Value)[]): Sql =>
    layer.add(sql`${raw(name)}(${args}${nulls})${suffix}`);
  const translation = lookUp(windowFunctions, invocation);
  const result = translation?.(invocation.args as readonly Value[] as Arguments, {
    ...describe(context, invocation),
    over,
  });
  if (!result) throw new Unsupported(`this use of the window function ${invocation.routine.name}()`);
  return asValue(invocation.type, result);
}

/** The keywords of the one option in `table` that a window's frame has, or an empty string. */
function frameWords({ frameOptions }: WindowClause, table: Readonly<Record<number, string>>): string {
  return Object.entries(table).find(([bit]) => frameOptions & Number(bit))?.[1] ?? '';
}

/** The text between the parentheses of OVER. */
function specification(window: WindowClause, query: Query, input: Input, inputOrder: Input['order']): Sql {
  const scope = input.argumentScope;
  const { context } = scope;
  const target = ({ tleSortGroupRef }: SortGroupClause): [Value, number] => {
    const { expr } = at(query.targetList, targetIndex(query.targetList, tleSortGroupRef));
    return [input.argument(expr, scope), collationOf(expr)];
  };
  const partition = window.partitionClause
    .map(target)
    .map(([value, collation]) => sortKey(context, value, 'equality', collation));
  let order = window.orderClause.map((item) => ordering(context, item, ...target(item)));
  let offsets = [window.startOffset, window.endOffset].map((node) => node && offset(node, scope));

  const mode = frameWords(window, modes);
  if (mode === 'RANGE' && offsets.some(Boolean)) {
    const [sorted, ...distances] = rangeOperands(context, target(at(window.orderClause, 0))[0], offsets);
    order = [{ ...at(order, 0), key: sortKey(context, required(sorted), 'order', 0) }];
    offsets = distances;
  }
  const bound = (distance: Value | null | undefined, table: typeof starts | typeof ends): Sql =>
    sql`${distance ?? nothing} ${raw(frameWords(window, table))}`;
  const frame = sql`${raw(mode)} BETWEEN ${bound(offsets[0], starts)} AND ${bound(offsets[1], ends)}`;
  const items = orderItems(order.length > 0 ? order : inputOrder());
  return sql`${clause('PARTITION BY', partition)}${clause('ORDER BY', items)} ${frame} ${raw(frameWords(window, exclusions))}`;
}

function offset(node: Expr, scope: Scope): Value {
  const value = compile(node, scope);
  if (!/^\d[^-]*$/.test(value.constant ?? ''))
    throw new Unsupported('a window frame offset that is not a positive constant');
  return value;
}

/** The sort key of a RANGE frame and its offsets, in types that DuckDB can add without overflow. */
function rangeOperands(context: Context, sorted: Value, offsets: readonly (Value | null)[]): (Value | null)[] {
  const operands = [sorted, ...offsets];
  if (sorted.type.name.startsWith('int') && sorted.type.name !== 'interval') {
    return operands.map((value) => value && withSql(value, sql`CAST(${value} AS HUGEINT)`));
  }
  if (sorted.form.kind === 'decimal') {
    const unified = unify(
      context,
      operands.map((value) => value ?? sorted),
    );
    if (at(unified, 0).form.kind === 'decimal') return operands.map((value, index) => value && at(unified, index));
  }
  // DuckDB adds days and months in UTC, which matches Postgres only if the session's zone has a fixed offset.
  const zone = sessionZone(context);
  const addsAlike =
    (zone && 'offset' in zone) || offsets.every((value) => !value || /^[\d:.]+$/.test(value.constant ?? ''));
  const isPointInTime =
    ['date', 'timestamp'].includes(sorted.type.name) || (sorted.type.name === 'timestamptz' && addsAlike);
  if ((isPointInTime || sorted.type.name === 'float8') && isOwnKey(context, sorted, 'order', 0)) return operands;
  throw new Unsupported(`a RANGE frame with an offset over ${sorted.type.reference} values`);
}

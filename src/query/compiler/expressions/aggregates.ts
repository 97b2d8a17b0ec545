import type { Context } from '../context.ts';
import type { Group } from '../functions/aggregates/group.ts';
import { aggregateFunctions } from '../functions/aggregates/index.ts';
import { clause, nothing, raw, type Sql, type SqlPart, sql } from '../sql.ts';
import type { Aggref, Expr, SortGroupClause } from '../tree/nodes.ts';
import { collationOf } from '../tree/results.ts';
import { at, Unsupported } from '../unsupported.ts';
import { ifKeyed, isOwnKey } from '../values/keys.ts';
import { struct, type Value } from '../values/value.ts';
import { aggregateByPostgres } from './bridged-aggregates.ts';
import { asValue, describe, type Invocation, lookUp } from './calls.ts';
import { compileAll } from './expression.ts';
import type { Layer } from './layer.ts';
import { isDescending, orderItems, ordering, targetIndex } from './ordering.ts';
import type { Ordering, Scope } from './scope.ts';
import type { Arguments } from './translation.ts';

/** A call of an aggregate, with its DISTINCT, ORDER BY, WITHIN GROUP, FILTER and OVER clauses. */
export interface Aggregation extends Invocation {
  /** The arguments before WITHIN GROUP, if it has that clause. They come first in `args`. */
  readonly direct?: readonly Value[];
  readonly distinct: boolean;
  readonly sorts: readonly Sort[];
  /** The order of the input rows, which counts if the call has no `sorts` of its own. */
  readonly inputOrder: () => readonly Ordering[];
  readonly filter: Value | undefined;
  /** Rows that are equal in all of these are sure to be in the same group. It is absent if no such list is known. */
  readonly groupKeys?: readonly Sql[];
  readonly over?: Sql;
  /** Each row has a frame of its own, so lists of their values would grow as the square of the input. */
  readonly sliding?: boolean;
  readonly firstInPartition?: Group['firstInPartition'];
}

/** The rows that an aggregate reads. */
export interface Input {
  order(): readonly Ordering[];
  /** The scope in which the arguments are compiled. */
  readonly argumentScope: Scope;
  /** Compiles an argument or a key, which may then be mentioned many times. `filter` is the call's FILTER. */
  argument(node: Expr, scope: Scope, filter?: Value): Value;
  /** Gives the rows one more column, and returns its name. */
  addColumn(expression: Sql): Sql;
}

interface Sort {
  readonly clause: SortGroupClause;
  readonly value: Value;
  readonly collation: number;
}

/** Compiles the arguments and clauses of a call. `rows` and `groups` are the scopes before and after grouping. */
export function aggregation(node: Aggref, rows: Scope, groups: Scope, input: Input): Aggregation {
  const { context } = rows;
  const filter = node.aggfilter ? input.argument(node.aggfilter, rows) : undefined;
  const inputs = context.inAggregate(() => node.args.map(({ expr }) => input.argument(expr, rows, filter)));
  const direct = node.aggkind === 'n' ? undefined : compileAll(node.aggdirectargs, groups);
  const distinct = node.aggdistinct.length > 0;
  const sorts = (distinct ? node.aggdistinct : node.aggorder).map((clause) => {
    const index = targetIndex(node.args, clause.tleSortGroupRef);
    return { clause, value: at(inputs, index), collation: collationOf(at(node.args, index).expr) };
  });
  return {
    routine: context.catalog.routine(node.aggfnoid),
    args: [...(direct ?? []), ...inputs.filter((_input, index) => !at(node.args, index).resjunk)],
    type: context.catalog.type(node.aggtype).base,
    collation: node.inputcollid,
    variadic: node.aggvariadic,
    direct,
    distinct,
    sorts,
    inputOrder: input.order,
    filter,
  };
}

/** Adds DuckDB's aggregates to `layer` and returns the expression that computes Postgres's result from them. */
export function aggregate(context: Context, call: Aggregation, layer: Layer): Value {
  const group: Group = {
    ...describe(context, call),
    distinct: call.distinct,
    descending: call.sorts.some((sort) => isDescending(context, sort.clause)),
    fold: (name, ...args) => layer.add(applied(call, name, args.flat(), { distinct: call.distinct })),
    collect: (item) => collect(context, call, layer, item),
    firstInPartition: call.firstInPartition,
  };
  const translation = lookUp(aggregateFunctions, call);
  const result = translation && ifKeyed(() => translation(call.args as Arguments, group));
  return result ? asValue(call.type, result) : aggregateByPostgres(context, call, layer);
}

/** Applies one of DuckDB's aggregates to the call's rows. */
function applied(
  { filter, over }: Aggregation,
  name: string,
  args: readonly SqlPart[],
  { distinct = false, order = [] }: { distinct?: boolean; order?: readonly Ordering[] },
): Sql {
  // DuckDB evaluates the arguments even for the rows that FILTER leaves out, where they may raise errors.
  const guarded = (arg: SqlPart): Sql => {
    const written = sql`${arg}`;
    return filter && /\(.*\bc\d/s.test(written.text) ? sql`CASE WHEN ${filter} THEN ${written} END` : written;
  };
  const orderBy = clause('ORDER BY', orderItems(order.map((item) => ({ ...item, key: guarded(item.key) }))));
  const call = sql`${raw(name)}(${raw(distinct ? 'DISTINCT ' : '')}${args.map(guarded)}${orderBy})`;
  return sql`${call}${filter ? sql` FILTER (WHERE ${filter})` : nothing}${over ?? nothing}`;
}

function collect(context: Context, call: Aggregation, layer: Layer, item: SqlPart): Sql {
  const sorts = call.sorts.filter((sort) => sort.value.constant === undefined);
  const order = sorts.map(({ clause, value, collation }) => ordering(context, clause, value, collation));
  if (!call.distinct) {
    return layer.add(applied(call, 'list', [item], { order: order.length > 0 ? order : call.inputOrder() }));
  }
  // With DISTINCT, DuckDB can order only by the argument itself. So each item is packed with its key, and sorted later.
  const [first, ...others] = order;
  const isPlain = sorts.every(({ value, collation }) => isOwnKey(context, value, 'equality', collation));
  if (!first || others.length > 0 || !isPlain) throw new Unsupported('this use of DISTINCT');
  const rank = sql`${first.key} IS ${raw(first.nullsFirst === first.descending ? 'NULL' : 'NOT NULL')}`;
  const list = layer.add(applied(call, 'list', [struct([rank, first.key, item])], { distinct: true }));
  const name = context.name('e');
  return sql`list_transform(list_sort(${list}, '${raw(first.descending ? 'DESC' : 'ASC')}'), lambda ${name}: struct_extract(${name}, 'f2'))`;
}

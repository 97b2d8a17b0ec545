import { memoize } from '../../../collections/memoize.ts';
import type { Context } from '../context.ts';
import { compile } from '../expressions/expression.ts';
import { Layer } from '../expressions/layer.ts';
import { orderItems, ordering, targetIndex } from '../expressions/ordering.ts';
import { type Filter, keepingApart, type Ordering, type Scope, type Select } from '../expressions/scope.ts';
import { knownNumber } from '../expressions/translation.ts';
import { clause, nothing, type Sql, sql } from '../sql.ts';
import { type Expr, LimitOption, type Query, type SortGroupClause } from '../tree/nodes.ts';
import { collationOf } from '../tree/results.ts';
import { returnsSet } from '../tree/search.ts';
import { at, Unsupported } from '../unsupported.ts';
import { key, sortKey } from '../values/keys.ts';
import { type Value, withSql } from '../values/value.ts';
import { checkCorrelatedCtes, WithClause } from './ctes.ts';
import { fromStage, type Stage } from './from.ts';
import { groupStage } from './grouping.ts';
import { operandSelect } from './set-operations.ts';
import { setStage, windowStage, wrap } from './stages.ts';

/** The most rows that a LIMIT may have DuckDB gather. */
const gatheredRows = 10_000;

/** A stage with the query's select list. */
interface Projection {
  readonly stage: Stage;
  target(index: number): Value;
}

/** Each step of a query becomes a subquery of the next, so that no expression depends on DuckDB's rules of scope. */
export function compileSelect(context: Context, query: Query, parent?: Scope, filters: readonly Filter[] = []): Select {
  checkCorrelatedCtes(context, query, parent);
  const ctes = new WithClause(query.cteList);
  const base: Omit<Scope, 'column'> = {
    context,
    parent: parent && keepingApart(parent),
    mayStop: parent?.mayStop || query.limitCount !== null,
    cte: (name, columnNames) => ctes.reference(name, columnNames, columnless),
    subquery: (inner, scope, outer) => compileSelect(context, inner, scope, outer),
  };
  const columnless: Scope = { ...base, column: () => at<Value>([], 0) };

  let stage = query.setOperations
    ? combinedStage(operandSelect(query.setOperations, query, columnless), base)
    : fromStage(query, base, filters);
  if (query.hasAggs || query.havingQual || query.groupClause.length + query.groupingSets.length > 0) {
    stage = groupStage(query, query.hasTargetSRFs ? setStage(stage) : stage);
  }
  if (query.hasWindowFuncs) stage = windowStage(query, stage);

  let projection = query.hasTargetSRFs ? withSets(query, stage) : project(query, stage);
  if (query.distinctClause.length > 0 && !query.hasDistinctOn) projection = distinct(query, projection);
  // DISTINCT ON may have run already, before the sets.
  const rest = setsComeLast(query) ? { ...query, hasDistinctOn: false } : query;
  if (query.sortClause.length > 0 || query.hasDistinctOn || query.limitCount || query.limitOffset) {
    projection = sorted(rest, projection);
  }
  return {
    column: projection.target,
    order: projection.stage.order,
    render: (list) => {
      const from = projection.stage.render();
      return sql`${ctes.render()} SELECT ${list}${from}`;
    },
  };
}

/** The select list of a set operation refers to its columns as those of its first operand. */
function combinedStage(combined: Select, base: Omit<Scope, 'column'>): Stage {
  const layer = new Layer(base.context);
  return {
    scope: { ...base, column: (_entry, attribute) => layer.export(combined.column(attribute - 1)) },
    order: () => [],
    render: () => sql` FROM (${combined.render(layer.list())}) ${layer.alias}${clause('WHERE', base.parent?.reached)}`,
  };
}

/** The select list is worked out in a subquery of its own, so that a volatile column has one value in each row. */
function project(query: Query, input: Stage, known?: (index: number) => Value | undefined): Projection {
  const layer = new Layer(input.scope.context);
  const target = memoize((index: number) =>
    layer.export(known?.(index) ?? compile(at(query.targetList, index).expr, input.scope)),
  );
  return { stage: wrap(input, layer), target };
}

/** Postgres expands the sets of the select list after ORDER BY and DISTINCT ON, unless it sorts by one of them. */
function setsComeLast({ hasTargetSRFs, sortClause, targetList }: Query): boolean {
  const sortsBySet = targetList.some(({ expr, ressortgroupref }) => ressortgroupref !== 0 && returnsSet(expr));
  return hasTargetSRFs && sortClause.length > 0 && !sortsBySet;
}

/** How many rows a constant LIMIT reads of those that the select list makes, if nothing in between needs them all. */
function rowsWanted(query: Query, scope: Scope): number | undefined {
  const { limitCount, limitOffset, limitOption, sortClause, distinctClause, hasDistinctOn } = query;
  const needsAll = setsComeLast(query)
    ? distinctClause.length > 0 && !hasDistinctOn
    : sortClause.length + distinctClause.length > 0;
  if (!limitCount || needsAll || limitOption === LimitOption.withTies) return undefined;
  const counts = [limitCount, limitOffset].map((node) => (node ? knownNumber(compile(node, scope)) : 0));
  const wanted = counts.reduce((sum: number, count) => sum + (count ?? Infinity), 0);
  return Number.isSafeInteger(wanted) && wanted > 0 ? wanted : undefined;
}

/** A select list with set-returning calls. */
function withSets(query: Query, input: Stage): Projection {
  const unlimited = { ...query, limitCount: null, limitOffset: null, limitOption: LimitOption.count };
  const picked = query.hasDistinctOn && setsComeLast(query) ? sorted(unlimited, project(query, input)) : undefined;
  const sets = setStage(picked?.stage ?? input, rowsWanted(query, input.scope));
  const projection = project(query, sets, (index) => {
    const isKey = at(query.targetList, index).ressortgroupref !== 0;
    return picked && isKey ? sets.repeat(picked.target(index)) : undefined;
  });
  // Every set counts towards the number of rows, used or not.
  for (const [index, { expr }] of query.targetList.entries()) if (returnsSet(expr)) projection.target(index);
  return projection;
}

function clauseKey(query: Query, { stage, target }: Projection, item: SortGroupClause): Sql {
  const index = targetIndex(query.targetList, item.tleSortGroupRef);
  // DISTINCT ON takes a column that is its own key from any row of the group, which may have 0 for -0.
  const keyOf = query.hasDistinctOn ? sortKey : key;
  return keyOf(stage.scope.context, target(index), 'equality', collationOf(at(query.targetList, index).expr));
}

function distinct(query: Query, projection: Projection): Projection {
  const layer = new Layer(projection.stage.scope.context);
  const keys = query.distinctClause.map((item) => clauseKey(query, projection, item));
  const stage = wrap(projection.stage, layer, nothing, clause('GROUP BY', keys));
  const target = (index: number): Value => {
    const value = projection.target(index);
    const isKey = keys.some(({ text }) => text === value.sql.text);
    return withSql(value, layer.add(isKey ? value.sql : sql`any_value(${value})`));
  };
  return { stage: { ...stage, order: () => [] }, target };
}

/** ORDER BY, DISTINCT ON, LIMIT and OFFSET. */
function sorted(query: Query, projection: Projection): Projection {
  const { scope } = projection.stage;
  const { context } = scope;
  const indexes = query.sortClause.map((item) => targetIndex(query.targetList, item.tleSortGroupRef));
  const order = query.sortClause.map((item, position) => {
    const index = at(indexes, position);
    return ordering(context, item, projection.target(index), collationOf(at(query.targetList, index).expr));
  });
  // Rows that tie stay in the order that they came in.
  const fullOrder = (): Ordering[] => [...order, ...projection.stage.order()];
  const keys = query.hasDistinctOn ? query.distinctClause.map((item) => clauseKey(query, projection, item)) : [];
  const head = keys.length > 0 ? sql`DISTINCT ON (${keys}) ` : nothing;
  const orderBy = clause('ORDER BY', orderItems(order.length > 0 ? fullOrder() : []));

  const layer = new Layer(context);
  const stage = wrap({ ...projection.stage, order: fullOrder }, layer, head, limited(query, scope, order, orderBy));
  // Under a limit, what is not sorted by is worked out only for the rows that are kept.
  const canWait = query.limitCount && query.distinctClause.length === 0 && !query.hasTargetSRFs;
  const early = (index: number): Value => layer.export(projection.target(index));
  if (!canWait) return { stage, target: early };
  return project(query, stage, (index) => (indexes.includes(index) ? early(index) : undefined));
}

function limited(query: Query, scope: Scope, order: readonly Ordering[], orderBy: Sql): Sql {
  const count = (node: Expr | null): Value | undefined => (node ? compile(node, scope) : undefined);
  const [limit, offset] = [count(query.limitCount), count(query.limitOffset)];
  if (query.limitOption !== LimitOption.withTies) {
    // Such a limit is the same as none. In a correlated subquery, DuckDB would overflow in adding the offset to it.
    const isEndless = limit?.constant === null || Number(limit?.constant) > Number.MAX_SAFE_INTEGER;
    if (isEndless) return sql`${orderBy}${clause('OFFSET', offset?.sql)}`;
    // Given a large constant, DuckDB gathers all of a bare scan's rows before it returns one.
    const isHidden = limit && !scope.parent && order.length === 0 && Number(limit.constant) > gatheredRows;
    return sql`${orderBy}${clause('LIMIT', isHidden ? sql`(SELECT ${limit})` : limit?.sql)}${clause('OFFSET', offset?.sql)}`;
  }
  if (query.hasDistinctOn || !limit) throw new Unsupported('DISTINCT ON with FETCH … WITH TIES');
  const isKept = sql`rank() OVER (ORDER BY ${orderItems(order)}) <= ${limit} + coalesce(${offset ?? 0}, 0) AND ${limit} > 0`;
  return sql` QUALIFY ${isKept}${orderBy}${clause('OFFSET', offset?.sql)}`;
}

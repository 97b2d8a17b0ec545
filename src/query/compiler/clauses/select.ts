import { memoize } from '../../../collections/memoize.ts';
import type { Context } from '../context.ts';
import { compile } from '../expressions/expression.ts';
import { Layer } from '../expressions/layer.ts';
import { orderItems, ordering, targetIndex } from '../expressions/ordering.ts';
import {
  type Filter,
  forEachRow,
  type Ordering,
  type Scope,
  type Select,
  withFingerprints,
} from '../expressions/scope.ts';
import { knownNumber } from '../expressions/translation.ts';
import { clause, nothing, type Sql, sql } from '../sql.ts';
import { type Expr, LimitOption, type Query, type SortGroupClause } from '../tree/nodes.ts';
import { collationOf, typeOf } from '../tree/results.ts';
import { isVolatile } from '../tree/routines.ts';
import { isGrouped, returnsSet } from '../tree/search.ts';
import { at, Unsupported } from '../unsupported.ts';
import { key, losesSignOfZero, sortKey } from '../values/keys.ts';
import { type Value, withSql } from '../values/value.ts';
import { asOfStage } from './as-of.ts';
import { withoutLateRows } from './collated-top.ts';
import { checkCorrelatedCtes, WithClause } from './ctes.ts';
import type { Stage } from './from.ts';
import { groupStage } from './grouping.ts';
import { operandSelect } from './set-operations.ts';
import { setStage, windowStage, wrap } from './stages.ts';
import { whereStage } from './volatile-conditions.ts';

/** DuckDB may buffer all the rows of a constant LIMIT before it returns one. Larger limits are hidden from it. */
const maxBufferedLimit = 10_000;

/** A stage together with the query's select list. `target` compiles the entry at an index, counted from 0. */
interface Projection {
  readonly stage: Stage;
  target(index: number): Value;
}

/**
 * Compiles a SELECT. Each of its steps (FROM, GROUP BY, windows, the select list, DISTINCT, ORDER BY) becomes a
 * subquery of the next, so that no expression depends on DuckDB's rules of scope. `parent` is the scope of the
 * enclosing query, and `filters` are that query's conditions on this one's result, which scans use to skip files.
 */
export function compileSelect(context: Context, query: Query, parent?: Scope, filters: readonly Filter[] = []): Select {
  checkCorrelatedCtes(context, query, parent);
  const ctes = new WithClause(query.cteList);
  const base: Omit<Scope, 'column'> = {
    context,
    parent: parent && (isVolatile(query, context.catalog) ? forEachRow : withFingerprints)(parent),
    mayStop: parent?.mayStop || query.limitCount !== null,
    cte: (name, columnNames) => ctes.reference(name, columnNames, columnless),
    subquery: (inner, scope, outer) => compileSelect(context, inner, scope, outer),
  };
  const columnless: Scope = { ...base, column: () => at<Value>([], 0) };

  const asOf = asOfStage(query, columnless);
  let stage = query.setOperations
    ? setOperationStage(operandSelect(query.setOperations, query, columnless), base)
    : (asOf ?? whereStage(query, base, filters));
  if (isGrouped(query)) {
    stage = groupStage(query, query.hasTargetSRFs ? setStage(stage) : stage);
  }
  if (query.hasWindowFuncs) stage = windowStage(query, stage);

  let projection = query.hasTargetSRFs ? projectSets(query, stage) : project(query, stage);
  if (query.distinctClause.length > 0 && !query.hasDistinctOn) projection = distinct(query, projection);
  // If set-returning calls are expanded last, `projectSets` has applied DISTINCT ON already.
  const rest = expandsSetsLast(query) ? { ...query, hasDistinctOn: false } : query;
  const sortsOrLimits = query.sortClause.length > 0 || query.hasDistinctOn || query.limitCount || query.limitOffset;
  const hasPickedRow = asOf?.hasOneRow && !query.hasAggs;
  if (sortsOrLimits && !hasPickedRow) {
    projection = sortAndLimit(rest, projection);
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

/**
 * The rows of a UNION, INTERSECT or EXCEPT. In the tree, its select list refers to the columns of its first operand.
 */
function setOperationStage(combined: Select, base: Omit<Scope, 'column'>): Stage {
  const layer = new Layer(base.context);
  return {
    scope: { ...base, column: (_entry, attribute) => layer.export(combined.column(attribute - 1)) },
    order: () => [],
    render: () => sql` FROM (${combined.render(layer.list())}) ${layer.alias}${clause('WHERE', base.parent?.reached)}`,
  };
}

/**
 * Evaluates the select list in a subquery of its own, so that a volatile column has one value in each row. `known`
 * supplies the entries that an earlier stage has evaluated.
 */
function project(query: Query, input: Stage, known?: (index: number) => Value | undefined): Projection {
  const layer = new Layer(input.scope.context);
  const target = memoize((index: number) =>
    layer.export(known?.(index) ?? compile(at(query.targetList, index).expr, input.scope)),
  );
  return { stage: wrap(input, layer), target };
}

/** Postgres expands set-returning calls after ORDER BY and DISTINCT ON, unless it sorts by one of those calls. */
function expandsSetsLast({ hasTargetSRFs, sortClause, targetList }: Query): boolean {
  const sortsBySet = targetList.some(({ expr, ressortgroupref }) => ressortgroupref !== 0 && returnsSet(expr));
  return hasTargetSRFs && sortClause.length > 0 && !sortsBySet;
}

/**
 * The number of rows that a constant LIMIT and OFFSET read from the select list. It is undefined if a sort or a
 * DISTINCT in between needs all the rows.
 */
function rowsWanted(query: Query, scope: Scope): number | undefined {
  const { limitOption, sortClause, distinctClause, hasDistinctOn } = query;
  const needsAll = expandsSetsLast(query)
    ? distinctClause.length > 0 && !hasDistinctOn
    : sortClause.length + distinctClause.length > 0;
  if (needsAll || limitOption === LimitOption.withTies) return undefined;
  return limitWithOffset(query, scope);
}

/** The sum of LIMIT and OFFSET, if there is a LIMIT and both are constants. */
function limitWithOffset({ limitCount, limitOffset }: Query, scope: Scope): number | undefined {
  if (!limitCount) return undefined;
  const counts = [limitCount, limitOffset].map((node) => (node ? knownNumber(compile(node, scope)) : 0));
  const wanted = counts.reduce((sum: number, count) => sum + (count ?? Infinity), 0);
  return Number.isSafeInteger(wanted) && wanted > 0 ? wanted : undefined;
}

/** Evaluates a select list that has set-returning calls. */
function projectSets(query: Query, input: Stage): Projection {
  const unlimited = { ...query, limitCount: null, limitOffset: null, limitOption: LimitOption.count };
  const picked =
    query.hasDistinctOn && expandsSetsLast(query) ? sortAndLimit(unlimited, project(query, input)) : undefined;
  const sets = setStage(picked?.stage ?? input, rowsWanted(query, input.scope));
  const projection = project(query, sets, (index) => {
    const isKey = at(query.targetList, index).ressortgroupref !== 0;
    return picked && isKey ? sets.repeat(picked.target(index)) : undefined;
  });
  // Every set-returning call affects the number of rows, even if nothing reads its column.
  for (const [index, { expr }] of query.targetList.entries()) if (returnsSet(expr)) projection.target(index);
  return projection;
}

/** The key by which DISTINCT or DISTINCT ON compares one entry of the select list. */
function distinctKey(query: Query, { stage, target }: Projection, item: SortGroupClause): Sql {
  const index = targetIndex(query.targetList, item.tleSortGroupRef);
  // If a column is its own DISTINCT ON key, DuckDB takes it from any row of the group, and may return 0 for -0.
  const keyOf = query.hasDistinctOn ? sortKey : key;
  return keyOf(stage.scope.context, target(index), 'equality', collationOf(at(query.targetList, index).expr));
}

/** DISTINCT becomes a GROUP BY, since a value may differ from the key that it is compared by. */
function distinct(query: Query, projection: Projection): Projection {
  const layer = new Layer(projection.stage.scope.context);
  const keys = query.distinctClause.map((item) => distinctKey(query, projection, item));
  const stage = wrap(projection.stage, layer, nothing, clause('GROUP BY', keys));
  const target = (index: number): Value => {
    const value = projection.target(index);
    const isKey = keys.some(({ text }) => text === value.sql.text);
    return withSql(value, layer.add(isKey ? value.sql : sql`any_value(${value})`));
  };
  return { stage: { ...stage, order: () => [] }, target };
}

/** Applies ORDER BY, DISTINCT ON, LIMIT and OFFSET. */
function sortAndLimit(query: Query, projection: Projection): Projection {
  const { scope } = projection.stage;
  const { context } = scope;
  const indexes = query.sortClause.map((item) => targetIndex(query.targetList, item.tleSortGroupRef));
  const order = query.sortClause.map((item, position) => {
    const index = at(indexes, position);
    return ordering(context, item, projection.target(index), collationOf(at(query.targetList, index).expr));
  });
  // Rows that tie stay in the order that they came in.
  const fullOrder = (): Ordering[] => [...order, ...projection.stage.order()];
  const keys = query.hasDistinctOn ? query.distinctClause.map((item) => distinctKey(query, projection, item)) : [];
  const orderBy = clause('ORDER BY', orderItems(order.length > 0 ? fullOrder() : []));
  // DuckDB's DISTINCT ON would lose a -0, so such rows are numbered instead.
  const numbersRows =
    keys.length > 0 && query.targetList.some(({ expr }) => losesSignOfZero(typeOf(context.catalog, expr)));
  const head = keys.length > 0 && !numbersRows ? sql`DISTINCT ON (${keys}) ` : nothing;
  const qualify = numbersRows ? sql` QUALIFY row_number() OVER (PARTITION BY ${keys}${orderBy}) = 1` : nothing;

  const layer = new Layer(context);
  const stage = wrap(
    { ...candidateRows(query, projection, order), order: fullOrder },
    layer,
    head,
    sql`${qualify}${orderAndLimit(query, scope, order, orderBy)}`,
  );
  // Under a LIMIT, the entries that are not sort keys are evaluated only for the rows that are kept.
  const defersTargets = query.limitCount && query.distinctClause.length === 0 && !query.hasTargetSRFs;
  const early = (index: number): Value => layer.export(projection.target(index));
  if (!defersTargets) return { stage, target: early };
  return project(query, stage, (index) => (indexes.includes(index) ? early(index) : undefined));
}

/** The rows to sort. Under a constant LIMIT, some that cannot be in the result may be left out. */
function candidateRows(query: Query, { stage, target }: Projection, [order]: readonly Ordering[]): Stage {
  const [first] = query.sortClause;
  const wanted = first && limitWithOffset(query, stage.scope);
  if (!first || !order || !wanted) return stage;
  const index = targetIndex(query.targetList, first.tleSortGroupRef);
  return withoutLateRows(query, stage, { node: at(query.targetList, index).expr, text: target(index), order }, wanted);
}

/** The end of a query: `orderBy`, then LIMIT and OFFSET. FETCH … WITH TIES becomes a filter on `rank()`. */
function orderAndLimit(query: Query, scope: Scope, order: readonly Ordering[], orderBy: Sql): Sql {
  const count = (node: Expr | null): Value | undefined => (node ? compile(node, scope) : undefined);
  const [limit, offset] = [count(query.limitCount), count(query.limitOffset)];
  if (query.limitOption !== LimitOption.withTies) {
    // A null or huge limit is left out. In a correlated subquery, DuckDB would overflow in adding the offset to it.
    const isUnlimited = limit?.constant === null || Number(limit?.constant) > Number.MAX_SAFE_INTEGER;
    if (isUnlimited) return sql`${orderBy}${clause('OFFSET', offset?.sql)}`;
    // Written as a subquery, a large limit does not make DuckDB buffer the rows of a plain scan.
    const isHidden = limit && !scope.parent && order.length === 0 && Number(limit.constant) > maxBufferedLimit;
    return sql`${orderBy}${clause('LIMIT', isHidden ? sql`(SELECT ${limit})` : limit?.sql)}${clause('OFFSET', offset?.sql)}`;
  }
  if (query.hasDistinctOn || !limit) throw new Unsupported('DISTINCT ON with FETCH … WITH TIES');
  const isKept = sql`rank() OVER (ORDER BY ${orderItems(order)}) <= ${limit} + coalesce(${offset ?? 0}, 0) AND ${limit} > 0`;
  return sql` QUALIFY ${isKept}${orderBy}${clause('OFFSET', offset?.sql)}`;
}

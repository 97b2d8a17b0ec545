import { aggregate, aggregation } from '../expressions/aggregates.ts';
import { isGroupedByKeysAlone } from '../expressions/bridged-aggregates.ts';
import { Layer } from '../expressions/layer.ts';
import { targetIndex } from '../expressions/ordering.ts';
import type { Scope } from '../expressions/scope.ts';
import { clause, type Sql, sql } from '../sql.ts';
import {
  type Expr,
  type ExprOf,
  type GroupingSet,
  GroupingSetKind,
  type Query,
  RteKind,
  type TargetEntry,
} from '../tree/nodes.ts';
import { collationOf } from '../tree/results.ts';
import { hasOuterColumn, hasOwnColumn, isCorrelated } from '../tree/search.ts';
import { at, Unsupported } from '../unsupported.ts';
import { key } from '../values/keys.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { condition, type Stage } from './from.ts';
import { inputRows } from './input.ts';
import { wrap } from './stages.ts';
import { filterInPlace } from './volatile-conditions.ts';

/** Compiles GROUP BY, aggregates and HAVING. */
export function groupStage(query: Query, input: Stage): Stage {
  const { context } = input.scope;
  const rows = inputRows(query, input);
  const layer = new Layer(context);
  const groupEntry = query.rtable.find((entry) => entry.rtekind === RteKind.group);

  const keys = groupEntry?.groupexprs ?? [];
  if (query.groupDistinct) throw new Unsupported('GROUP BY DISTINCT');
  // `GROUP BY ()` alone is the same as no GROUP BY.
  const hasSets = query.groupingSets.length > 0 && !isOneEmptySet(query.groupingSets);
  if (hasSets) checkGroupingSets(query, keys);
  const groups = keys.map((expr) => {
    const value = rows.argument(expr, rows.argumentScope);
    const equality = key(context, value, 'equality', collationOf(expr));
    // Two keys may have the same expression, and a grouping set may still hold one without the other.
    const name = layer.add(hasSets ? rows.addColumn(equality) : equality);
    if (equality.text === value.sql.text) return { name, equality, value: withSql(value, name) };
    const member = sql`any_value(${value})`;
    const isGrouped = hasSets ? sql`grouping(${name}) = 0` : sql`true`;
    return { name, equality, value: withSql(value, layer.add(sql`CASE WHEN ${isGrouped} THEN ${member} END`)) };
  });
  const groupName = (reference: number): Sql => {
    const { expr } = at(query.targetList, targetIndex(query.targetList, reference));
    return at(groups, expr.kind === 'VAR' ? expr.varattno - 1 : -1).name;
  };
  // This keeps the result at one row, even if nothing reads the query's own aggregates.
  if (groups.length === 0) layer.add(sql`count(*)`);

  const scope: Scope = {
    ...rows.scope,
    column(entry: number, attribute: number): Value {
      if (query.rtable[entry - 1] === groupEntry) return at(groups, attribute - 1).value;
      // Postgres has checked that the column depends on a grouped key.
      const value = rows.scope.column(entry, attribute);
      return withSql(value, layer.add(sql`any_value(${value})`));
    },
    aggregate(node): Value {
      if (node.kind === 'GROUPINGFUNC') {
        return typed(context, 'int4', layer.add(sql`CAST(grouping(${node.refs.map(groupName)}) AS INTEGER)`));
      }
      const nested = (outer: Scope): Scope => nestedScope(outer, node.agglevelsup);
      const call = aggregation(node, nested(rows.argumentScope), nested(scope), rows);
      const groupKeys = isGroupedByKeysAlone(query, input.scope) ? groups.map(({ equality }) => equality) : undefined;
      return aggregate(context, { ...call, groupKeys }, layer);
    },
  };
  const groupBy = hasSets
    ? query.groupingSets.map((set) => groupingSet(set, groupName, true))
    : groups.map(({ name }) => name);
  const grouped: Stage = {
    scope,
    order: () => [],
    render: () => sql` FROM (SELECT ${layer.list()}${rows.render()}${clause('GROUP BY', groupBy)}) ${layer.alias}`,
  };
  // One more layer gives the keys and the aggregates the fingerprints that a subquery may need.
  const stage = query.hasSubLinks ? wrap(grouped, new Layer(context)) : grouped;
  const having = condition(query.havingQual, stage.scope);
  if (having?.volatile) return filterInPlace(stage, having);
  return { ...stage, render: () => sql`${stage.render()}${clause('WHERE', having)}` };
}

function isOneEmptySet(sets: readonly GroupingSet[]): boolean {
  return sets.every((set) => set.variant === GroupingSetKind.empty);
}

/** Refuses the grouping sets on which DuckDB and Postgres would disagree. */
function checkGroupingSets(query: Query, keys: readonly Expr[]): void {
  // For an outer row that has no input rows, DuckDB leaves out the row of the empty set.
  if (query.groupingSets.every(mayBeEmpty) && isCorrelated(query)) {
    throw new Unsupported('a grand total among the grouping sets of a correlated subquery');
  }
  // In the sets that lack a constant key, Postgres makes it null in its own column, but not always elsewhere.
  const entry = query.rtable.findIndex(({ rtekind }) => rtekind === RteKind.group) + 1;
  const isConstantKey = ({ varno, varattno }: ExprOf<'VAR'>): boolean =>
    varno === entry && !hasOwnColumn(at(keys, varattno - 1));
  const isKeyItself = ({ ressortgroupref }: TargetEntry): boolean =>
    query.groupClause.some(({ tleSortGroupRef }) => tleSortGroupRef === ressortgroupref);
  const uses = [query.havingQual ?? [], query.targetList.filter((each) => !isKeyItself(each)).map(({ expr }) => expr)];
  const isOuterKey = (key: Expr): boolean => hasOuterColumn(key) && !hasOwnColumn(key);
  if (keys.some(isOuterKey) || uses.flat().some((expr) => hasOwnColumn(expr, isConstantKey))) {
    throw new Unsupported('this use of a constant key in grouping sets');
  }
}

/** Whether the empty set is among those that an item of GROUP BY stands for. */
function mayBeEmpty(set: GroupingSet | number): boolean {
  if (typeof set === 'number' || set.variant === GroupingSetKind.simple) return false;
  return set.variant !== GroupingSetKind.sets || set.content.some(mayBeEmpty);
}

/**
 * An aggregate of this query may be written inside a subquery, from where the levels of its columns are counted. This
 * returns a scope that many levels further in.
 */
function nestedScope(scope: Scope, levels: number): Scope {
  return levels === 0 ? scope : nestedScope({ ...scope, parent: scope }, levels - 1);
}

function groupingSet(set: GroupingSet | number, name: (reference: number) => Sql, isOutermost = false): Sql {
  if (typeof set === 'number') return name(set);
  const items = set.content.map((item) => groupingSet(item, name));
  if (set.variant === GroupingSetKind.rollup) return sql`ROLLUP (${items})`;
  if (set.variant === GroupingSetKind.cube) return sql`CUBE (${items})`;
  if (set.variant === GroupingSetKind.sets) return sql`GROUPING SETS (${items})`;
  return isOutermost ? sql`GROUPING SETS ((${items}))` : sql`(${items})`;
}

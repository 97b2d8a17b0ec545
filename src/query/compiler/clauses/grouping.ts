import { aggregate, aggregation } from '../expressions/aggregates.ts';
import { compile } from '../expressions/expression.ts';
import { Layer } from '../expressions/layer.ts';
import { targetIndex } from '../expressions/ordering.ts';
import type { Scope } from '../expressions/scope.ts';
import { clause, type Sql, sql } from '../sql.ts';
import { type GroupingSet, GroupingSetKind, type Query, RteKind } from '../tree/nodes.ts';
import { collationOf } from '../tree/results.ts';
import { at, Unsupported } from '../unsupported.ts';
import { key } from '../values/keys.ts';
import { like, typed, type Value } from '../values/value.ts';
import { condition, type Stage } from './from.ts';
import { settled } from './stages.ts';

/** GROUP BY, aggregates and HAVING. */
export function groupStage(query: Query, input: Stage): Stage {
  if (query.groupDistinct) throw new Unsupported('GROUP BY DISTINCT');
  const { context } = input.scope;
  const rows = settled(input);
  const layer = new Layer(context);
  const groupEntry = query.rtable.find((entry) => entry.rtekind === RteKind.group);

  const hasSets = query.groupingSets.length > 0;
  const groups = (groupEntry?.groupexprs ?? []).map((expr) => {
    const value = rows.settle(compile(expr, rows.scope));
    const equality = key(context, value, 'equality', collationOf(expr));
    // Two keys may have the same expression, and a grouping set may still hold one without the other.
    const name = layer.add(hasSets ? rows.addColumn(equality) : equality);
    if (equality.text === value.sql.text) return { name, value: like(value, name) };
    const member = sql`any_value(${value})`;
    const isGrouped = hasSets ? sql`grouping(${name}) = 0` : sql`true`;
    return { name, value: like(value, layer.add(sql`CASE WHEN ${isGrouped} THEN ${member} END`)) };
  });
  const groupName = (reference: number): Sql => {
    const { expr } = at(query.targetList, targetIndex(query.targetList, reference));
    return at(groups, expr.kind === 'VAR' ? expr.varattno - 1 : -1).name;
  };
  // Without it, a query whose aggregates go unused would not be one row.
  if (groups.length === 0) layer.add(sql`count(*)`);

  const scope: Scope = {
    ...rows.scope,
    column(entry: number, attribute: number): Value {
      if (query.rtable[entry - 1] === groupEntry) return at(groups, attribute - 1).value;
      // Postgres has checked that the column depends on a grouped key.
      const value = rows.scope.column(entry, attribute);
      return like(value, layer.add(sql`any_value(${value})`));
    },
    aggregate(node): Value {
      if (node.kind === 'GROUPINGFUNC') {
        return typed(context, 'int4', layer.add(sql`CAST(grouping(${node.refs.map(groupName)}) AS INTEGER)`));
      }
      const nested = (outer: Scope): Scope => nest(outer, node.agglevelsup);
      return aggregate(context, aggregation(node, nested(rows.scope), nested(scope), rows), layer);
    },
  };
  const having = condition(query.havingQual, scope);
  const groupBy = hasSets
    ? query.groupingSets.map((set) => groupingSet(set, groupName, true))
    : groups.map(({ name }) => name);
  return {
    scope,
    order: () => [],
    render: () =>
      sql` FROM (SELECT ${layer.list()}${rows.render()}${clause('GROUP BY', groupBy)}) ${layer.alias}${clause('WHERE', having)}`,
  };
}

/** An aggregate that stands in a subquery counts its columns' levels from there. */
function nest(scope: Scope, levels: number): Scope {
  return levels === 0 ? scope : nest({ ...scope, parent: scope }, levels - 1);
}

function groupingSet(set: GroupingSet | number, name: (reference: number) => Sql, isOutermost = false): Sql {
  if (typeof set === 'number') return name(set);
  const items = set.content.map((item) => groupingSet(item, name));
  if (set.variant === GroupingSetKind.rollup) return sql`ROLLUP (${items})`;
  if (set.variant === GroupingSetKind.cube) return sql`CUBE (${items})`;
  if (set.variant === GroupingSetKind.sets) return sql`GROUPING SETS (${items})`;
  return isOutermost ? sql`GROUPING SETS ((${items}))` : sql`(${items})`;
}

import type { Input } from '../expressions/aggregates.ts';
import { compileWhere } from '../expressions/conditionals.ts';
import { compile } from '../expressions/expression.ts';
import { Layer } from '../expressions/layer.ts';
import type { Scope } from '../expressions/scope.ts';
import { holdsSubquery, type Sql, sql } from '../sql.ts';
import { hasSubquery } from '../tree/search.ts';
import type { Stage } from './from.ts';

/**
 * The input of aggregates and window functions. Three kinds of expression cannot stand inside such a call, so a
 * subquery evaluates them first, as extra columns:
 * - columns of outer queries, which would make DuckDB assign the call to the outer query;
 * - volatile values, since a translation may mention its argument twice;
 * - subqueries, which DuckDB binds by the rules of the clause that they stand in.
 */
export function inputRows(stage: Stage): Stage & Input {
  const { context } = stage.scope;
  // Each layer may use the columns of those before it.
  const [outerColumns, added] = [new Layer(context), new Layer(context)];
  const withVolatileColumns: Layer[] = [];
  const copied = (outer: Scope | undefined): Scope | undefined =>
    outer && { ...outerColumns.exportScope(outer), parent: copied(outer.parent) };
  return {
    ...stage,
    argumentScope: { ...stage.scope, parent: copied(stage.scope.parent) },
    argument(node, scope, filter) {
      // Postgres runs a subquery in an aggregate's argument only for the rows that pass FILTER.
      const mustWait = filter && hasSubquery(node) && !context.assumes('eager');
      const value = mustWait ? compileWhere(filter.sql, node, scope, compile) : compile(node, scope);
      // A long IN list becomes a subquery too, though the tree has none.
      if (!value.sql.volatile && !hasSubquery(node) && !holdsSubquery(value.sql)) return value;
      const layer = new Layer(context);
      withVolatileColumns.push(layer);
      return layer.export(value);
    },
    addColumn: (expression) => added.addAnew(expression),
    render: (): Sql =>
      [outerColumns, ...withVolatileColumns, added]
        .filter((layer) => !layer.isEmpty())
        .reduce(withColumns, stage.render()),
  };
}

/** Adds a layer's columns to some rows. `rows` is everything after a select list, and may lack a FROM clause. */
function withColumns(rows: Sql, layer: Layer): Sql {
  const list = rows.text.startsWith(' FROM') ? sql`*, ${layer.list()}` : layer.list();
  return sql` FROM (SELECT ${list}${rows}) ${layer.alias}`;
}

import type { Input } from '../expressions/aggregates.ts';
import { compileWhere } from '../expressions/conditionals.ts';
import { compile } from '../expressions/expression.ts';
import { Layer } from '../expressions/layer.ts';
import { type Scope, withFingerprints } from '../expressions/scope.ts';
import { holdsSubquery, type Sql, sql } from '../sql.ts';
import type { Expr, Query } from '../tree/nodes.ts';
import { hasSubquery, isCorrelated } from '../tree/search.ts';
import { type Value, withSql } from '../values/value.ts';
import { distinctInputCount, inputRowCount } from './estimates.ts';
import type { Stage } from './from.ts';

/** Finding the distinct inputs of a bridged expression pays if each occurs this often, among at least so many rows. */
const [leastRepeats, leastRows] = [4, 50_000];

/**
 * The input of aggregates and window functions. Three kinds of expression cannot stand inside such a call, so a
 * subquery evaluates them first, as extra columns:
 * - columns of outer queries, which would make DuckDB assign the call to the outer query;
 * - volatile values, since a translation may mention its argument twice;
 * - subqueries, which DuckDB binds by the rules of the clause that they stand in.
 */
export function inputRows(query: Query, stage: Stage): Stage & Input {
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
      const direct = mustWait ? compileWhere(filter.sql, node, scope, compile) : compile(node, scope);
      const value = !filter && repeatsInPostgres(query, node, direct, scope) ? oncePerInput(node, scope) : direct;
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

/** Whether an expression crosses the bridge in every row, though its columns have far fewer values than there are rows. */
function repeatsInPostgres(query: Query, node: Expr, { sql: expression }: Value, { context }: Scope): boolean {
  if (expression.bridged.every((use) => use.rare) || expression.volatile) return false;
  if (hasSubquery(node) || holdsSubquery(expression) || isCorrelated(query)) return false;
  const rows = inputRowCount(context, query);
  return rows >= leastRows && distinctInputCount(context, query, node) * leastRepeats <= rows;
}

/**
 * Writes `f(a)` as `(SELECT f(a))`. DuckDB runs such a subquery once for each distinct `a`, and joins the results back
 * to the rows on all its threads. The bridge would spare Postgres the repeats too, but on one thread.
 */
function oncePerInput(node: Expr, scope: Scope): Value {
  const value = compile(node, withFingerprints(scope));
  const { text } = value;
  return { ...withSql(value, sql`(SELECT ${value})`), text: text && (() => sql`(SELECT ${text()})`) };
}

/** Adds a layer's columns to some rows. `rows` is everything after a select list, and may lack a FROM clause. */
function withColumns(rows: Sql, layer: Layer): Sql {
  const list = rows.text.startsWith(' FROM') ? sql`*, ${layer.list()}` : layer.list();
  return sql` FROM (SELECT ${list}${rows}) ${layer.alias}`;
}

import { comparisonKeys } from '../functions/comparison.ts';
import { clause, raw, type Sql, sql } from '../sql.ts';
import { type ExprOf, SubLinkType } from '../tree/nodes.ts';
import { isCorrelated } from '../tree/search.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { listOf } from '../values/composites.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { Layer } from './layer.ts';
import { orderItems } from './ordering.ts';
import type { Compile, Scope, Select } from './scope.ts';

/**
 * Compiles a subquery that stands in an expression: EXISTS, a scalar subquery, ARRAY(…), ANY, ALL or a row comparison.
 */
export function sublink(node: ExprOf<'SUBLINK'>, scope: Scope, compile: Compile): Value {
  const { context } = scope;
  // A correlated subquery reads its outer columns from the guarded row, so it needs no further guard.
  const reached = scope.reached && !isCorrelated(node.subselect) ? scope.reached : undefined;
  const select = scope.subquery(node.subselect, { ...scope, reached, mayStop: true });
  switch (node.subLinkType) {
    case SubLinkType.exists: {
      const rows = select.render(sql`true`);
      const isPlain = !isCorrelated(node.subselect) || (scope.semiJoins?.has(node) && !scope.reached);
      return typed(context, 'bool', isPlain ? sql`(EXISTS (${rows}))` : correlatedExists(rows));
    }
    case SubLinkType.expression: {
      const value = select.column(0);
      const { text } = value;
      const scalar = withSql(value, sql`(${select.render(value.sql)})`);
      return text && !scalar.sql.volatile ? { ...scalar, text: () => sql`(${select.render(text())})` } : scalar;
    }
    case SubLinkType.array:
      return arrayOfRows(select, scope);
    case SubLinkType.any:
    case SubLinkType.all:
      return typed(context, 'bool', quantifiedSubquery(node, select, scope, compile));
    default: {
      const { test, from } = testedRows(node, select, scope, compile);
      return typed(context, 'bool', sql`(SELECT ${test} FROM ${from})`);
    }
  }
}

/**
 * A correlated EXISTS that DuckDB cannot make a semi-join or an anti-join. Its optimizer then turns `inner <> outer` into
 * IS DISTINCT FROM, which is wrong where the outer value is null. A DISTINCT in between stops that rewrite.
 */
function correlatedExists(rows: Sql): Sql {
  const mayHoldInequality = /<>|NOT (?!NULL)/.test(rows.text);
  return mayHoldInequality ? sql`(EXISTS (SELECT DISTINCT true FROM (${rows})))` : sql`(EXISTS (${rows}))`;
}

function arrayOfRows(select: Select, { context }: Scope): Value {
  const layer = new Layer(context);
  const item = layer.export(select.column(0));
  if (item.type.element) throw new Unsupported('ARRAY(…) of arrays');
  const order = clause('ORDER BY', orderItems(layer.exportOrder(select.order())));
  const list = sql`(SELECT coalesce(list(${item}${order}), []) FROM (${select.render(layer.list())}) ${layer.alias})`;
  return listOf(required(item.type.array), item, list);
}

/**
 * `value op ANY (subquery)` and `value op ALL (subquery)`. A plain comparison keeps that form. Any other test becomes
 * two EXISTS: one looks for a row that decides the result, and the other for a row that makes it null.
 */
function quantifiedSubquery(node: ExprOf<'SUBLINK'>, select: Select, scope: Scope, compile: Compile): Sql {
  const isAny = node.subLinkType === SubLinkType.any;
  const comparison = required(node.testexpr);
  if (comparison.kind === 'OPEXPR') {
    const operator = scope.context.catalog.operator(comparison.opno);
    const args = comparison.args.map((arg) => compile(arg, { ...scope, tested: select }));
    const keys = comparisonKeys(scope.context, operator, args, comparison.inputcollid);
    // DuckDB's comparison of rows with a null field is null, whereas Postgres's record operators treat nulls as equal.
    if (keys && !args.some(({ form }) => form.kind === 'row')) {
      return sql`(${at(keys, 0)} ${raw(operator.name)} ${raw(isAny ? 'ANY' : 'ALL')} (${select.render(at(keys, 1))}))`;
    }
  }
  const { test, from } = testedRows(node, select, scope, compile);
  if (test.volatile || from.volatile) throw new Unsupported('a volatile value in this kind of subquery test');
  const exists = (condition: Sql): Sql => correlatedExists(sql`SELECT true FROM ${from} WHERE ${condition}`);
  const isDecided = exists(isAny ? test : sql`NOT ${test}`);
  if (isAny && scope.conditions?.has(node)) return sql`(${isDecided})`;
  return sql`CASE WHEN ${isDecided} THEN ${raw(String(isAny))} WHEN NOT ${exists(sql`${test} IS NULL`)} THEN ${raw(String(!isAny))} END`;
}

/** The subquery as a FROM item, and the test on one of its rows. */
function testedRows(node: ExprOf<'SUBLINK'>, select: Select, scope: Scope, compile: Compile): { test: Sql; from: Sql } {
  const layer = new Layer(scope.context);
  const tested = { ...select, column: (index: number) => layer.export(select.column(index)) };
  const test = compile(required(node.testexpr), { ...scope, tested }).sql;
  return { test, from: sql`(${select.render(layer.list())}) ${layer.alias}` };
}

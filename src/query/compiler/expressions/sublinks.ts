import { clause, raw, type Sql, sql } from '../sql.ts';
import { type ExprOf, SubLinkType, type TargetEntry } from '../tree/nodes.ts';
import { isCorrelated } from '../tree/search.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { listOf } from '../values/composites.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { correlatedExists } from './exists.ts';
import { Layer } from './layer.ts';
import { columnComparisons, isMember, type KeyPair, keyPair } from './membership.ts';
import { orderItems } from './ordering.ts';
import type { Compile, Scope, Select } from './scope.ts';

/**
 * Compiles a subquery that stands in an expression: EXISTS, a scalar subquery, ARRAY(…), ANY, ALL or a row comparison.
 */
export function sublink(node: ExprOf<'SUBLINK'>, scope: Scope, compile: Compile): Value {
  const { context } = scope;
  if (testsOuterValues(node)) return testOuterValues(node, scope, compile);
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
 * Whether the subquery of an ANY or an ALL returns only columns of the outer query, so that all its rows are equal. It
 * is a common slip: in `name IN (SELECT name FROM t)`, `t` has no such column.
 */
function testsOuterValues({ subLinkType, subselect }: ExprOf<'SUBLINK'>): boolean {
  const isQuantified = subLinkType === SubLinkType.any || subLinkType === SubLinkType.all;
  const isOuterColumn = ({ expr }: TargetEntry): boolean => expr.kind === 'VAR' && expr.varlevelsup > 0;
  const isPlain = !subselect.limitCount && !subselect.limitOffset && subselect.groupingSets.length === 0;
  return isQuantified && isPlain && subselect.groupClause.length === 0 && subselect.targetList.every(isOuterColumn);
}

/** Makes the comparison once, if the subquery has a row. DuckDB would make it for each pair of rows. */
function testOuterValues(node: ExprOf<'SUBLINK'>, scope: Scope, compile: Compile): Value {
  const { subselect, subLinkType } = node;
  const column = (index: number): Value => compile(at(subselect.targetList, index).expr, { ...scope, parent: scope });
  const test = compile(required(node.testexpr), { ...scope, tested: { column } });
  const rows = { ...subselect, targetList: [], sortClause: [], distinctClause: [], hasDistinctOn: false };
  const hasRows = sublink({ ...node, subLinkType: SubLinkType.exists, subselect: rows }, scope, compile);
  const ifEmpty = raw(String(subLinkType === SubLinkType.all));
  return typed(scope.context, 'bool', sql`CASE WHEN ${hasRows} THEN ${test} ELSE ${ifEmpty} END`);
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
 * `value op ANY (subquery)` and `value op ALL (subquery)`. A plain comparison keeps that form, and equality of rows
 * becomes hash joins. Any other test becomes two EXISTS: one looks for a row that decides the result, and the other for
 * a row that makes it null.
 */
function quantifiedSubquery(node: ExprOf<'SUBLINK'>, select: Select, scope: Scope, compile: Compile): Sql {
  const isAny = node.subLinkType === SubLinkType.any;
  const comparison = required(node.testexpr);
  const { context } = scope;
  const keysOf = (term: ExprOf<'OPEXPR'>): KeyPair | undefined =>
    keyPair(
      context,
      term,
      term.args.map((arg) => compile(arg, { ...scope, tested: select })),
    );
  if (comparison.kind === 'OPEXPR') {
    const keys = keysOf(comparison);
    const operator = raw(`${context.catalog.operator(comparison.opno).name} ${isAny ? 'ANY' : 'ALL'}`);
    if (keys) return sql`(${keys[0]} ${operator} (${select.render(keys[1])}))`;
  } else {
    const pairs = columnComparisons(context, comparison, !isAny)?.map(keysOf);
    if (pairs?.every((pair) => pair !== undefined)) {
      const test = isMember(context, pairs, select, isAny && scope.conditions?.has(node) === true);
      if (!test.volatile) return isAny ? test : sql`(NOT ${test})`;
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

import type { Context } from '../context.ts';
import { comparisonKeys } from '../functions/comparison.ts';
import { all, any, type Sql, sql } from '../sql.ts';
import type { Expr, ExprOf } from '../tree/nodes.ts';
import { isSameExpression, termsOf } from '../tree/search.ts';
import { at } from '../unsupported.ts';
import { isColumn } from '../values/sharing.ts';
import { typed, type Value } from '../values/value.ts';
import { type ConstantColumn, constantColumns, constantRows } from './constant-rows.ts';
import { correlatedExists } from './exists.ts';
import { Layer } from './layer.ts';
import type { Compile, Scope, Select } from './scope.ts';

/** An OR of more alternatives than this is quicker as a hash join. */
const maxAlternatives = 20;

/** The operator that compares one column of a row. */
export type ColumnComparison = Pick<ExprOf<'OPEXPR'>, 'opno' | 'inputcollid'>;

/** The keys of one column: of the value that is looked for, and of the table that it is looked for in. */
export type KeyPair = readonly [sought: Sql, listed: Sql];

/**
 * The comparisons in `a = x AND b = y`, or with `isNegated`, in `a <> x OR b <> y`. Postgres expands a comparison of
 * rows into these forms. The result is undefined for any other expression.
 */
export function columnComparisons(context: Context, node: Expr, isNegated: boolean): ExprOf<'OPEXPR'>[] | undefined {
  const terms = termsOf(node, isNegated ? 'or' : 'and');
  const isComparison = (term: Expr): term is ExprOf<'OPEXPR'> =>
    term.kind === 'OPEXPR' && context.catalog.operator(term.opno).name === (isNegated ? '<>' : '=');
  return terms.every(isComparison) ? terms : undefined;
}

/** The keys by which DuckDB can match two values in a hash join, if it can. */
export function keyPair(
  context: Context,
  comparison: ColumnComparison,
  operands: readonly Value[],
): KeyPair | undefined {
  // DuckDB's comparison of rows with a null field is null, whereas Postgres's record operators treat nulls as equal.
  if (operands.some(({ form }) => form.kind === 'row')) return undefined;
  const keys = comparisonKeys(context, context.catalog.operator(comparison.opno), operands, comparison.inputcollid);
  return keys && [at(keys, 0), at(keys, 1)];
}

/**
 * `(a, b) IN (table)`, as hash joins. The result is null if no row matches but one might, were its nulls known. Only a
 * row that has a null can cause that, so only those rows of either side are compared with all rows of the other.
 * With `isCondition`, null and false are the same, and the search for nulls is left out.
 */
export function isMember(context: Context, pairs: readonly KeyPair[], table: Select, isCondition: boolean): Sql {
  const [only, second] = pairs;
  if (only && !second) return sql`(${only[0]} IN (${table.render(only[1])}))`;
  // Each side computes its keys in a subquery of its own, since DuckDB moves no expression that may fail below a join.
  const [sought, listed] = [new Layer(context), new Layer(context)];
  const columns = pairs.map(([left, right]): KeyPair => [sought.add(left), listed.add(right)]);
  const sides = [sql`SELECT ${sought.list()}`, table.render(listed.list())];
  const matches = all(columns.map(([left, right]) => sql`${left} = ${right}`));
  const exists = (condition: Sql, sideWithNull?: 0 | 1): Sql => {
    const from = sides.map((rows, side) => {
      if (side !== sideWithNull) return sql`(${rows})`;
      return sql`(SELECT * FROM (${rows}) WHERE ${any(columns.map((pair) => sql`${pair[side]} IS NULL`))})`;
    });
    return correlatedExists(sql`SELECT true FROM ${from} WHERE ${condition}`);
  };
  if (isCondition) return exists(matches);
  const mightMatch = ([0, 1] as const).map((side) => exists(sql`${matches} IS NULL`, side));
  return sql`CASE WHEN ${exists(matches)} THEN true WHEN NOT ${any(mightMatch)} THEN false END`;
}

/**
 * Tests values against a list of constant rows by a join, whose cost is linear in the list. `columns` holds the list by
 * column. The result is undefined if that is not possible, and the list must then be written out.
 */
export function inConstantRows(
  context: Context,
  comparisons: readonly ColumnComparison[],
  values: readonly Value[],
  columns: readonly ConstantColumn[] | undefined,
  isCondition: boolean,
): Sql | undefined {
  if (!columns || values.some((value) => value.sql.volatile)) return undefined;
  // The join is a subquery, which DuckDB evaluates in every row, and cannot plan in every ON clause.
  const isSafeInEveryRow = values.every(isColumn) || context.assumes('eager');
  if (!isSafeInEveryRow || !context.assumes('joinable')) return undefined;
  const table = constantRows(context, columns);
  const pairs = comparisons.map((each, index) => keyPair(context, each, [at(values, index), table.column(index)]));
  return pairs.every((pair) => pair !== undefined) ? isMember(context, pairs, table, isCondition) : undefined;
}

/**
 * Recognises a long `(a, b) IN ((1, 2), (3, 4), …)`, which Postgres has expanded into
 * `a = 1 AND b = 2 OR a = 3 AND b = 4 OR …`, and the NOT IN that it expands likewise. ORMs write these forms too.
 */
export function listOfRows(node: ExprOf<'BOOLEXPR'>, scope: Scope, compile: Compile): Value | undefined {
  const { context } = scope;
  if (node.args.length <= maxAlternatives) return undefined;
  const isNegated = node.boolop === 'and';
  const first = columnComparisons(context, at(node.args, 0), isNegated);
  const rows = node.args.map((alternative) => columnComparisons(context, alternative, isNegated) ?? []);
  const isLikeFirst = (term: ExprOf<'OPEXPR'>, index: number): boolean => {
    const { opno, inputcollid, args } = at(first ?? [], index);
    return term.opno === opno && term.inputcollid === inputcollid && isSameExpression(at(term.args, 0), at(args, 0));
  };
  if (!first || !rows.every((row) => row.length === first.length && row.every(isLikeFirst))) return undefined;

  const values = first.map(({ args }) => compile(at(args, 0), scope));
  const columns = constantColumns(
    first.map((_term, index) => rows.map((row) => compile(at(at(row, index).args, 1), scope))),
  );
  const test = inConstantRows(context, first, values, columns, !isNegated && scope.conditions?.has(node) === true);
  return test && typed(context, 'bool', isNegated ? sql`(NOT ${test})` : test);
}

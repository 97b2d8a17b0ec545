import type { ColumnSummary } from '../../../types/stored.ts';
import type { Context } from '../context.ts';
import { constantColumns, constantRows, longListLength } from '../expressions/constant-rows.ts';
import { compile } from '../expressions/expression.ts';
import type { Filter, Scope } from '../expressions/scope.ts';
import { comparisonKeys } from '../functions/comparison.ts';
import { all, any, literal, raw, type Sql, sql } from '../sql.ts';
import { ctidColumn, type Expr, type FromItem, JoinType, type Query } from '../tree/nodes.ts';
import { isGrouped } from '../tree/search.ts';
import { at } from '../unsupported.ts';
import { duckType, isDatetime, type Shape } from '../values/form.ts';
import { type Value, withSql } from '../values/value.ts';

/** For each comparison, the one that means the same with its operands swapped. */
export const mirroredOperators: Readonly<Record<string, string>> = {
  '=': '=',
  '<': '>',
  '<=': '>=',
  '>': '<',
  '>=': '<=',
};

/** A filter that is a built-in comparison with one value. It reads `column operator operand`. */
interface ComparisonFilter extends Filter {
  readonly operator: string;
  operand(): Value;
}

export function isComparison(filter: Filter): filter is ComparisonFilter {
  return 'operand' in filter;
}

/**
 * Turns a term of a condition into a filter, if it compares a column of the FROM item `entry` with an expression that
 * is the same in every row. Otherwise the list is empty.
 */
export function filtersOn(entry: number, where: Expr, scope: Scope): Filter[] {
  if (where.kind !== 'OPEXPR' && !(where.kind === 'SCALARARRAYOPEXPR' && where.useOr)) return [];
  const { context } = scope;
  const routine = context.catalog.operator(where.opno);
  const side = where.args.findIndex((arg) => isBounded(attributeOf(arg, entry)));
  const [operator, other] = [side === 0 ? routine.name : mirroredOperators[routine.name], where.args[1 - side]];
  if (
    !operator ||
    !mirroredOperators[operator] ||
    !other ||
    !isRowIndependent(other) ||
    (side > 0 && where.kind !== 'OPEXPR')
  )
    return [];

  const mayPass = (min: Value, max: Value): Sql | undefined => {
    const fixed = compile(other, scope);
    const items = where.kind === 'OPEXPR' ? [fixed] : fixed.items;
    const columns = items && items.length > longListLength ? constantColumns([items]) : undefined;
    const table = columns && constantRows(context, columns);
    const candidates = table ? [table.column(0)] : items;
    const [low, high, ...keys] =
      comparisonKeys(context, routine, [min, max, ...(candidates ?? [])], where.inputcollid) ?? [];
    // A file's bounds are in the stored order, which a collation or a time zone may not preserve.
    const keepsOrder = low?.text === min.sql.text || min.form.kind === 'decimal' || min.type.name === 'date';
    if (!candidates || !low || !high || !keepsOrder || fixed.sql.volatile) return undefined;
    const bound = operator.startsWith('<') ? low : high;
    const test = any(
      keys.map((key) =>
        operator === '=' ? sql`${low} <= ${key} AND ${high} >= ${key}` : sql`${bound} ${raw(operator)} ${key}`,
      ),
    );
    if (!table) return test;
    const passing = sql`SELECT true FROM (${table.render(sql`${test} AS passes`)}) WHERE passes`;
    return sql`(${low} IS NULL OR ${high} IS NULL OR EXISTS (${passing}))`;
  };
  const filter = { attribute: attributeOf(at(where.args, side), entry), mayPass };
  if (where.kind !== 'OPEXPR' || routine.signature === undefined) return [filter];
  const comparison: ComparisonFilter = { ...filter, operator, operand: () => compile(other, scope) };
  return [comparison];
}

/**
 * Pushes the filters on the result of a subquery down to one of its FROM items. That is safe only if leaving out a row
 * changes no other row, so not below aggregates, windows or limits.
 */
export function filtersThrough(query: Query, entry: number, filters: readonly Filter[]): Filter[] {
  const { hasWindowFuncs, hasDistinctOn, limitCount, limitOffset } = query;
  if (isGrouped(query) || hasWindowFuncs || hasDistinctOn || limitCount || limitOffset) return [];
  return filters.flatMap((filter) => {
    const { expr } = at(query.targetList, filter.attribute - 1);
    const attribute = expr.kind === 'VAR' ? attributeOf(expr, entry) : 0;
    return isBounded(attribute) ? [{ ...filter, attribute }] : [];
  });
}

/**
 * The ON clauses that a FROM item's rows must pass to appear in the result: those of inner joins, and of outer joins
 * that have the item on their nullable side. It is undefined if the item is not under `node`.
 */
export function joinConditions(entry: number, node: FromItem): (Expr | null)[] | undefined {
  if (node.kind === 'RANGETBLREF') return node.rtindex === entry ? [] : undefined;
  const left = joinConditions(entry, node.larg);
  const below = left ?? joinConditions(entry, node.rarg);
  const applies = node.jointype === JoinType.inner || node.jointype === (left ? JoinType.right : JoinType.left);
  return below && (applies ? [...below, node.quals] : below);
}

/** Files have bounds for a table's own columns and for `ctid`. */
function isBounded(attribute: number): boolean {
  return attribute > 0 || attribute === ctidColumn;
}

function attributeOf(node: Expr, entry: number): number {
  if (node.kind === 'RELABELTYPE' && node.resulttype === textType) return attributeOf(node.arg, entry);
  return node.kind === 'VAR' && node.varno === entry && node.varlevelsup === 0 ? node.varattno : 0;
}

const textType = 25;

/** These nodes may differ between rows or between runs. A cast from text is among them because it may read `today`. */
const varyingKinds = ['VAR', 'SUBLINK', 'AGGREF', 'GROUPINGFUNC', 'COERCEVIAIO'];

function isRowIndependent(node: unknown): boolean {
  if (typeof node !== 'object' || node === null || !('kind' in node || Array.isArray(node))) return true;
  return !('kind' in node && varyingKinds.includes(String(node.kind))) && Object.values(node).every(isRowIndependent);
}

/** A filter, with the form of its column and the bounds in each file. */
export interface FilterBounds {
  readonly filter: Filter;
  readonly shape: Shape;
  readonly summaries: readonly (Shape & { readonly summary: Pick<ColumnSummary, 'min' | 'max'> | undefined })[];
}

/**
 * A query that returns the indexes of the files that may hold matching rows. It is undefined if no filter can be tested
 * against the files' bounds.
 */
export function pruningQuery(context: Context, bounded: readonly FilterBounds[]): Sql | undefined {
  const columns: Sql[] = [];
  const tests = bounded.flatMap(({ filter, shape, summaries }) => {
    if (!hasBounds(shape)) return [];
    const [min, max] = (['min', 'max'] as const).map((end) => {
      const name = context.name('c');
      const bounds = summaries.map((each) => boundText(each, each.summary?.[end]));
      columns.push(sql`${readBound(shape, sql`unnest([${bounds}])`)} AS ${name}`);
      return withSql(shape, name);
    });
    const test = min && max && filter.mayPass(min, max);
    return test ? [sql`coalesce(${test}, true)`] : [];
  });
  if (tests.length === 0) return undefined;
  const numbers = sql`unnest(range(${at(bounded, 0).summaries.length})) AS file`;
  return sql`SELECT CAST(file AS VARCHAR) FROM (SELECT ${[numbers, ...columns]}) WHERE ${all(tests)}`;
}

function hasBounds({ type, form }: Shape): boolean {
  return (
    form.kind === 'decimal' || (form.kind === 'native' && /^(int\d|date|timestamp|text|varchar|tid)/.test(type.name))
  );
}

function boundText({ type, form }: Shape, bound: string | undefined): Sql {
  // The infinities, and dates past the last timestamp, count as no bound.
  const isOutOfRange = isDatetime(type) && Math.abs(Number(bound)) > (type.name === 'date' ? 1e8 : 9e18);
  if (bound === undefined || isOutOfRange) return sql`NULL`;
  return literal(form.kind === 'decimal' ? `${bound}e-${form.scale}` : bound);
}

function readBound(shape: Shape, text: Sql): Sql {
  const { name } = shape.type;
  if (!isDatetime(shape.type)) return sql`CAST(${text} AS ${duckType(shape)})`;
  return sql`make_${raw(name)}(CAST(${text} AS ${raw(name === 'date' ? 'INTEGER' : 'BIGINT')}))`;
}

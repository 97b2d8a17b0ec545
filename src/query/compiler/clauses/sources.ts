import { memoize } from '../../../collections/memoize.ts';
import { defaultCollation } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import {
  type ConstantColumn,
  constantColumns,
  constantRows,
  longArray,
  longListLength,
} from '../expressions/constant-rows.ts';
import { compile, compileAll, functionInvocation } from '../expressions/expression.ts';
import { Layer } from '../expressions/layer.ts';
import { type Ordering, type RowSource, type Scope, type Select, withFingerprints } from '../expressions/scope.ts';
import { type ListedSet, listSet } from '../expressions/sets.ts';
import { type Sql, sql } from '../sql.ts';
import type { FuncExpr, FunctionEntry, Query, RangeTblFunction, ValuesEntry } from '../tree/nodes.ts';
import { collationOf } from '../tree/results.ts';
import { hasOwnColumn } from '../tree/search.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { selectField } from '../values/bridge.ts';
import { fieldsOf, rowOf } from '../values/composites.ts';
import type { RowField } from '../values/form.ts';
import { unify } from '../values/unify.ts';
import { typed, type Value, withSql } from '../values/value.ts';

/** A column's name, and its collation where it has one. */
export type Heading = Pick<RowField, 'name' | 'collation'>;

export function headings(names: readonly string[], query?: Query): Heading[] {
  return names.map((name, index) => {
    const target = query?.targetList[index];
    return { name, collation: target ? collationOf(target.expr) : defaultCollation };
  });
}

/**
 * A subquery as a FROM item. Its whole-row value is built inside it, so that an outer join can make that value null.
 */
export function subquerySource(
  context: Context,
  select: Select,
  columns: readonly Heading[],
  layer = new Layer(context),
): RowSource {
  const wholeRow = (): Value =>
    rowOf(
      context.type('record'),
      columns.map((heading, index) => ({ ...select.column(index), ...heading })),
    );
  return {
    column: memoize((attribute: number) => layer.export(attribute === 0 ? wholeRow() : select.column(attribute - 1))),
    order: () => layer.exportOrder(select.order()),
    render: () => sql`(${select.render(layer.list())}) ${layer.alias}`,
  };
}

/** A select over a FROM item whose columns are all known already. */
export function selectFrom(columns: readonly Value[], from: () => Sql, order: Select['order'] = () => []): Select {
  return { column: (index) => at(columns, index), order, render: (list) => sql`SELECT ${list} FROM ${from()}` };
}

export function valuesSelect(entry: ValuesEntry, scope: Scope): Select {
  const { context } = scope;
  const folded = foldedColumns(context, entry);
  if (folded) return constantRows(context, folded);
  const rows = entry.values_lists.map((row) => compileAll(row ?? [], scope));
  if (at(rows, 0).length === 0) return selectFrom([], () => sql`range(${rows.length})`);
  const byColumn = at(rows, 0).map((_value, index) => rows.map((row) => at(row, index)));
  const packed = rows.length > longListLength ? constantColumns(byColumn) : undefined;
  if (packed) return constantRows(context, packed);
  const columns = byColumn.map((column) => unify(context, column));
  const names = columns.map(() => context.name('c'));
  const lists = rows.map((_row, index) => sql`(${columns.map((column) => at(column, index))})`);
  return selectFrom(
    columns.map((column, index) => withSql(at(column, 0), at(names, index))),
    () => sql`(VALUES ${lists}) ${context.name('t')}(${names})`,
  );
}

/** The analyser folds a long VALUES of literals into one row, which has `unnest('{…}')` for each column. */
function foldedColumns(context: Context, { values_lists: [row] }: ValuesEntry): ConstantColumn[] | undefined {
  if (!row?.every((value): value is FuncExpr => value.kind === 'FUNCEXPR' && value.funcretset)) return undefined;
  return row.map(({ args }) => required(longArray(context, at(args, 0))));
}

/** Expands several sets side by side. DuckDB pads the shorter lists with nulls, as Postgres pads the shorter sets. */
export class Unnesting {
  private readonly lists: Sql[] = [];

  /** `listLayer` evaluates the lists, and `elementLayer`, which selects from it, unnests them. */
  constructor(
    private readonly listLayer: Layer,
    private readonly elementLayer: Layer,
  ) {}

  add({ list, read }: ListedSet): Value {
    const name = this.listLayer.add(list);
    this.lists.push(name);
    return read(this.elementLayer.add(sql`unnest(${name})`));
  }

  order(): Ordering[] {
    return this.lists.length > 0 ? [{ key: this.position(), descending: false, nullsFirst: false }] : [];
  }

  /** The position of each element, counted from 1. Call this only after all the sets have been added. */
  position(): Sql {
    return this.elementLayer.add(
      sql`unnest(generate_series(1, greatest(${this.lists.map((list) => sql`len(${list})`)})))`,
    );
  }
}

/** A function call, or ROWS FROM with several calls, as a FROM item. */
export function functionSource(entry: FunctionEntry, scope: Scope): RowSource {
  const { context } = scope;
  const [lists, elements, outputs] = [new Layer(context), new Layer(context), new Layer(context)];
  const unnesting = new Unnesting(lists, elements);
  const results = entry.functions.map((each) =>
    checkColumnDefinitions(context, unnesting.add(functionSet(each, withFingerprints(scope))), each),
  );
  const columns = results.flatMap((result) =>
    result.type.name === 'record' ? expandRecord(context, result) : [result],
  );
  if (entry.funcordinality) columns.push(typed(context, 'int8', unnesting.position()));
  if (columns.length !== entry.eref.colnames.length) throw new Unsupported('a function that returns dropped columns');

  const select = selectFrom(
    columns,
    () => sql`(SELECT ${elements.list()} FROM (SELECT ${lists.list()}) ${lists.alias}) ${elements.alias}`,
    () => unnesting.order(),
  );
  const source = subquerySource(context, select, headings(entry.eref.colnames), outputs);
  // The whole row of one scalar function is its value.
  const isScalar = columns.length === 1 && columns[0] === results[0];
  let hasWholeRow = false;
  return {
    ...source,
    column(attribute) {
      hasWholeRow ||= attribute === 0 && !isScalar;
      return source.column(isScalar ? 1 : attribute);
    },
    // DuckDB runs LATERAL as a join on the distinct outer values, which takes ten times as long as unnesting in place:
    // `FROM t, unnest(t.tags) e` becomes `FROM (SELECT *, unnest(list) AS e FROM (SELECT *, tags AS list FROM t))`.
    renderAfter(left, isOuter) {
      if (!entry.functions.every(({ funcexpr }) => hasOwnColumn(funcexpr)) || (isOuter && hasWholeRow))
        return undefined;
      // DuckDB moves fewer conditions below a select list than below a join, which matters if the function fails.
      if (!context.assumes('reorderable')) return undefined;
      // Beside a list of one element, an empty set is padded to one row of nulls.
      if (isOuter) elements.add(sql`unnest([true])`);
      const over = (from: Sql, layer: Layer): Sql => sql`(SELECT *, ${layer.list()} FROM ${from}) ${layer.alias}`;
      return [lists, elements, outputs].reduce(over, left);
    },
  };
}

function functionSet(definition: RangeTblFunction, scope: Scope): ListedSet {
  const node = definition.funcexpr;
  if (node.kind === 'FUNCEXPR') {
    const routine = scope.context.catalog.routine(node.funcid);
    if (routine.returnsSet) return listSet(scope.context, functionInvocation(node, scope), definition);
    if (scope.context.catalog.type(node.funcresulttype).base.name === 'record') {
      return listSet(scope.context, functionInvocation(node, scope), definition);
    }
  }
  const value = compile(node, scope);
  return { list: sql`[${value}]`, read: (element) => withSql(value, element) };
}

/** Postgres checks a record against its column definitions as it runs, so one that may not match is left to it. */
function checkColumnDefinitions(context: Context, result: Value, { funccoltypes }: RangeTblFunction): Value {
  if (funccoltypes.length === 0) return result;
  const actual = result.form.kind === 'row' ? result.form.fields.map(({ type }) => type.id) : [];
  const defined = funccoltypes.map((id) => context.catalog.type(id).base.id);
  if (actual.join() !== defined.join()) throw new Unsupported('a record that differs from its column definitions');
  return result;
}

function expandRecord(context: Context, row: Value): Value[] {
  if (row.form.kind === 'row') return fieldsOf(row);
  return (row.type.attributes ?? []).map((attribute) => selectField(context, row, attribute));
}

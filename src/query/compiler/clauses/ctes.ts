import { memoize } from '../../../collections/memoize.ts';
import type { Context } from '../context.ts';
import { Layer } from '../expressions/layer.ts';
import type { RowSource, Scope, Select } from '../expressions/scope.ts';
import { clause, raw, type Sql, sql } from '../sql.ts';
import type { CommonTableExpr, Query } from '../tree/nodes.ts';
import { holdsCorrelatedQuery, isCorrelated, readsCteInSubquery } from '../tree/search.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { maxPrecision } from '../values/decimal.ts';
import { asText, type Shape } from '../values/form.ts';
import { isOwnKey } from '../values/keys.ts';
import { commonShape, convert, withinDuckDB } from '../values/unify.ts';
import { type Value, withSql } from '../values/value.ts';
import { operandColumns, operandSelect } from './set-operations.ts';
import { headings, selectFrom, subquerySource } from './sources.ts';

/** A CTE that the query refers to. `select` reads its columns, and `render` writes its entry in the WITH clause. */
interface Definition {
  readonly select: Select;
  render(): Sql;
}

const materialization = ['', 'MATERIALIZED', 'NOT MATERIALIZED'];

/** A query's WITH clause. Only the CTEs that are referred to are compiled. */
export class WithClause {
  private readonly definitions = new Map<CommonTableExpr, Definition>();

  constructor(private readonly ctes: readonly CommonTableExpr[]) {}

  reference(name: string, columnNames: readonly string[], scope: Scope): RowSource {
    const cte = required(this.ctes.find(({ ctename }) => String(ctename) === name));
    if (!this.definitions.has(cte)) {
      const define = (definition: Definition): void => void this.definitions.set(cte, definition);
      define(cte.cterecursive ? recursiveCte(cte, scope, define) : plainCte(cte, scope));
    }
    return subquerySource(
      scope.context,
      required(this.definitions.get(cte)).select,
      headings(columnNames, cte.ctequery),
    );
  }

  render(): Sql {
    const used = this.ctes.flatMap((cte) => this.definitions.get(cte)?.render() ?? []);
    return clause(this.ctes.some((cte) => cte.cterecursive) ? 'WITH RECURSIVE' : 'WITH', used);
  }
}

/** Refuses the CTEs of a correlated query that DuckDB gets wrong. */
export function checkCorrelatedCtes(context: Context, query: Query, parent: Scope | undefined): void {
  if (query.cteList.length === 0 || !(parent?.reached || isCorrelated(query))) return;
  if (query.cteList.some((cte) => holdsCorrelatedQuery(cte.ctequery))) {
    throw new Unsupported('a correlated subquery in a CTE of a correlated subquery');
  }
  // DuckDB evaluates a recursive or correlated CTE once for all outer rows together, and a nested subquery then sees
  // the rows of them all. A join that `joinOf` has rewritten is such a subquery too.
  const isShared = query.cteList.some((cte) => cte.cterecursive || isCorrelated(cte.ctequery));
  if (isShared && (readsCteInSubquery(query) || !context.assumes('joinable'))) {
    throw new Unsupported('a subquery that reads a CTE of a correlated subquery');
  }
}

function plainCte(cte: CommonTableExpr, scope: Scope): Definition {
  const body = scope.subquery(cte.ctequery, scope);
  const layer = new Layer(scope.context);
  return {
    select: {
      column: memoize((index: number) => layer.export(body.column(index))),
      order: () => layer.exportOrder(body.order()),
      render: (list) => sql`SELECT ${list} FROM ${layer.alias}`,
    },
    render() {
      const query = body.render(layer.list());
      const keyword = query.volatile ? 'MATERIALIZED' : at(materialization, cte.ctematerialized);
      return sql`${layer.alias} AS ${raw(keyword)} (${query})`;
    },
  };
}

/**
 * Compiles a recursive CTE. DuckDB silently casts the recursive term to the column types of the non-recursive one,
 * which may round numbers. So the recursive term is compiled against those types, and again against wider ones until
 * they hold its results. `define` registers each attempt's columns, so that the term can refer to the CTE.
 */
function recursiveCte(cte: CommonTableExpr, scope: Scope, define: (guess: Definition) => void): Definition {
  const { context } = scope;
  const query = cte.ctequery;
  const union = required(query.setOperations);
  if (query.cteList.length > 0) throw new Unsupported('WITH inside a recursive query');
  const inner: Scope = { ...scope, parent: scope };
  const columnsOf = (select: Select): Value[] => operandColumns(context, union, select);
  const first = operandSelect(union.larg, query, inner);
  const [name, names] = [context.name('t'), union.colTypes.map(() => context.name('c'))];

  let shapes: readonly Shape[] = columnsOf(first);
  for (let round = 0; round < 4; round++) {
    const columns = shapes.map((shape, index) => withSql(shape, at(names, index)));
    const select = selectFrom(columns, () => name);
    define({ select, render: () => name });
    const term = operandSelect(union.rarg, query, inner);
    const needed = columnsOf(term).map((column, index) => commonShape(context, [at(shapes, index), column]));
    if (needed.every((shape, index) => isSameForm(shape, at(shapes, index)))) {
      if (
        !union.all &&
        !columns.every((column, index) => isOwnKey(context, column, 'equality', at(union.colCollations, index)))
      )
        break;
      const side = (each: Select): Sql =>
        each.render(sql`${columnsOf(each).map((column, index) => convert(context, column, at(shapes, index)))}`);
      const body = sql`(${side(first)}) ${raw(union.all ? 'UNION ALL' : 'UNION')} (${side(term)})`;
      return { select, render: () => sql`${name}(${names}) AS (${body})` };
    }
    shapes = needed.map((shape, index) =>
      isSameForm(shape, at(shapes, index)) ? shape : widened(context, shape, round),
    );
  }
  throw new Unsupported('a recursive query over these types');
}

function isSameForm(left: Shape, right: Shape): boolean {
  const describe = (shape: Shape): string =>
    JSON.stringify(shape.form, (field, value) => (field === 'type' ? value.id : value));
  return describe(left) === describe(right);
}

/** Widens a decimal that grows with each attempt: first to all 38 of DuckDB's digits, and then to text. */
function widened(context: Context, shape: Shape, round: number): Shape {
  const { type, form } = shape;
  if (form.kind !== 'decimal') return shape;
  const widest = round === 0 ? withinDuckDB(context, { ...form, precision: maxPrecision + 1 }) : undefined;
  return { type, form: widest ?? asText };
}

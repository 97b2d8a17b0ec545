import type { Context } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import type { Aggref, Expr, FuncExpr, GroupingFunc, Query, WindowFunc } from '../tree/nodes.ts';
import { required } from '../unsupported.ts';
import { type Value, withSql } from '../values/value.ts';

/** What the names in an expression stand for, at one stage of one query. */
export interface Scope {
  readonly context: Context;
  /** The query around this one. */
  readonly parent?: Scope;
  /** A column of the range table's `entry`. Both numbers count from 1, and attribute 0 is the whole row. */
  column(entry: number, attribute: number): Value;
  /** The FROM item of a reference to one of this query's CTEs. */
  cte(name: string, columnNames: readonly string[]): RowSource;
  /** Compiles a subquery. It is a callback so that the modules for expressions need not import those for clauses. */
  subquery(query: Query, parent: Scope, filters?: readonly Filter[]): Select;
  aggregate?(node: Aggref | GroupingFunc): Value;
  window?(node: WindowFunc): Value;
  /** The current element of a set-returning call in the select list. */
  element?(node: FuncExpr): Value;
  /** The value that `CASE value WHEN …` compares, or the current element in a cast of an array. */
  readonly subject?: Value;
  /** The columns of the subquery that an ANY or an ALL tests. */
  readonly tested?: Pick<Select, 'column'>;
  /** The WHERE clause being compiled and its terms, for which null and false are the same. */
  readonly conditions?: ReadonlySet<Expr>;
  /** The subquery tests that alone decide whether a row passes the WHERE clause being compiled. */
  readonly semiJoins?: ReadonlySet<Expr>;
  /**
   * Set inside a branch of CASE or the like: a column that is true, in a row that exists only where the branch is
   * taken.
   */
  readonly reached?: Sql;
  /** Whether a LIMIT or a subquery test, here or further out, may stop Postgres before the last row. */
  readonly mayStop?: boolean;
}

/** A query whose columns are compiled when they are asked for, so that those unused cost nothing. */
export interface Select {
  /** The column at an index, counted from 0. Its SQL is valid only in the list that is given to `render`. */
  column(index: number): Value;
  /** The order that its rows come in, where a user can count on one. */
  order(): readonly Ordering[];
  render(list: Sql): Sql;
}

/** An item of a FROM clause. */
export interface RowSource {
  column(attribute: number): Value;
  order(): readonly Ordering[];
  render(): Sql;
  /**
   * Renders the join of `left` with this LATERAL item as a single FROM item, if there is a faster way than DuckDB's
   * LATERAL. With `isOuter`, a row of `left` for which the item has no rows is kept.
   */
  renderAfter?(left: Sql, isOuter: boolean): Sql | undefined;
}

export interface Ordering {
  readonly key: Sql;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export type Compile = (node: Expr, scope: Scope) => Value;

export function ancestor(scope: Scope, levels: number): Scope {
  return levels === 0 ? scope : ancestor(required(scope.parent), levels - 1);
}

/**
 * The scope that a correlated subquery must see. DuckDB runs such a subquery once for all the rows whose outer columns
 * are equal, so it would answer for -0 with the result for 0. Here each such column also mentions its fingerprint,
 * which makes that an outer column too and keeps the two rows apart.
 */
export function withFingerprints(scope: Scope): Scope {
  return withCompanions(scope, (value) => value.fingerprint?.());
}

/**
 * The scope for a correlated subquery that must run anew for each row, as one that calls `random()` does. DuckDB does not
 * look for equal rows if an outer column is a list, so here each column also mentions one.
 */
export function forEachRow(scope: Scope): Scope {
  return withCompanions(scope, (value) => value.listColumn?.());
}

/** Makes each column of a scope mention the other column that `companionOf` gives, if it gives one. */
function withCompanions(scope: Scope, companionOf: (value: Value) => Sql | undefined): Scope {
  const marked = (value: Value): Value => {
    const companion = companionOf(value);
    return companion ? withSql(value, sql`CASE WHEN ${companion} IS NOT NULL THEN ${value} END`) : value;
  };
  const { aggregate } = scope;
  return {
    ...scope,
    column: (entry, attribute) => marked(scope.column(entry, attribute)),
    aggregate: aggregate && ((node) => marked(aggregate(node))),
  };
}

/** A condition on one column that null never passes. A scan skips the files whose bounds on the column rule it out. */
export interface Filter {
  readonly attribute: number;
  /** Whether a value between these two may pass. */
  mayPass(min: Value, max: Value): Sql | undefined;
}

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
  /** Attribute 0 is the whole row. */
  column(entry: number, attribute: number): Value;
  /** The FROM item of a reference to one of this query's CTEs. */
  cte(name: string, columnNames: readonly string[]): RowSource;
  /** Expressions hold queries and queries hold expressions. This keeps the modules from importing each other. */
  subquery(query: Query, parent: Scope, filters?: readonly Filter[]): Select;
  aggregate?(node: Aggref | GroupingFunc): Value;
  window?(node: WindowFunc): Value;
  /** The current element of a set-returning call in the select list. */
  element?(node: FuncExpr): Value;
  /** What a CASE tests, or the element that an array cast is at. */
  readonly subject?: Value;
  /** The columns of the subquery that an ANY or an ALL tests. */
  readonly tested?: Select;
  /** The WHERE clause being compiled and its terms, for which null and false are the same. */
  readonly conditions?: ReadonlySet<Expr>;
  /** The subquery tests that alone decide whether a row passes the WHERE clause being compiled. */
  readonly semiJoins?: ReadonlySet<Expr>;
  /** A column that is true, and whose row exists only where the expression being compiled is reached. */
  readonly reached?: Sql;
  /** A LIMIT or a subquery test here or further out may stop Postgres before the last row. */
  readonly mayStop?: boolean;
}

/** A query whose columns are compiled when they are asked for, so that those unused cost nothing. */
export interface Select {
  /** From 0. Valid only in the list that is given to `render`. */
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
 * A scope as a correlated subquery must see it. DuckDB runs such a subquery once for all the rows whose outer columns are
 * equal, so it would answer for -0 with the result for 0. Mentioning the fingerprint makes that an outer column too.
 */
export function keepingApart(scope: Scope): Scope {
  const marked = (value: Value): Value => {
    const fingerprint = value.fingerprint?.();
    return fingerprint ? withSql(value, sql`CASE WHEN ${fingerprint} IS NOT NULL THEN ${value} END`) : value;
  };
  const { aggregate } = scope;
  return {
    ...scope,
    column: (entry, attribute) => marked(scope.column(entry, attribute)),
    aggregate: aggregate && ((node) => marked(aggregate(node))),
  };
}

/** A condition on one column that is never true of null, which its bounds in a file may rule out. */
export interface Filter {
  readonly attribute: number;
  /** Whether a value between these two may pass. */
  mayPass(min: Value, max: Value): Sql | undefined;
}

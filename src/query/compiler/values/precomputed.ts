import type { Context } from '../context.ts';
import type { Sql } from '../sql.ts';
import type { Value } from './value.ts';

/** Writes an expression of one value alone. It must give the same result every time, and fail for no input. */
export type Computation = (context: Context, input: Value) => Sql;

/** Leads from a table's column to the computed columns that the table cache may hold beside it. */
export interface ComputedColumns {
  /** The SQL of the column. A value with other SQL was only made from the column, and has none of them. */
  readonly of: Sql;
  find(computation: Computation, replaces: Sql): Sql | undefined;
}

/**
 * Returns a column that holds the result of a computation on `input`, if the table cache has one. Otherwise it notes
 * that such a column would do in place of `replaces`, and the cache makes one if queries keep wanting it.
 */
export function precomputed(input: Value, computation: Computation, replaces: Sql): Sql | undefined {
  return computedColumnsOf(input)?.find(computation, replaces);
}

export function computedColumnsOf({ computedColumns, sql }: Value): ComputedColumns | undefined {
  return computedColumns?.of.text === sql.text ? computedColumns : undefined;
}

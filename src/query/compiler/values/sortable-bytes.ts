import { type Sql, type SqlPart, sql } from '../sql.ts';

/**
 * A BLOB that sorts as the tuple of these values does, with nulls first. Unlike a struct, it can stand in BETWEEN and
 * in DuckDB's inequality joins. Two such keys are comparable only if their values have exactly the same types.
 */
export function sortableBytes(values: readonly SqlPart[]): Sql {
  return sql`create_sort_key(${values.map((value) => sql`${value}, 'ASC NULLS FIRST'`)})`;
}

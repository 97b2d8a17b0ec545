import { type Sql, sql } from '../sql.ts';
import type { Value } from './value.ts';

/**
 * The components of a pgvector `vector` as a list of floats, which DuckDB also compares as pgvector does. Splitting the
 * text takes about a third of the time of casting it whole.
 */
export function components(vector: Value): Sql {
  return sql`CAST(string_split(array_slice(${vector}, 2, -2), ',') AS FLOAT[])`;
}

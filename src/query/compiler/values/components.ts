import { type Sql, sql } from '../sql.ts';
import type { Value } from './value.ts';

/**
 * The components of a pgvector `vector` as a list of floats, which DuckDB also compares as pgvector does. Splitting the
 * text is faster than casting it whole. The list of strings must not be cast whole either: DuckDB would move that cast
 * to the constant in a comparison, and then compare `1` with `1.0` as strings.
 */
export function components(vector: Value): Sql {
  return sql`list_transform(string_split(array_slice(${vector}, 2, -2), ','), lambda component: CAST(component AS FLOAT))`;
}

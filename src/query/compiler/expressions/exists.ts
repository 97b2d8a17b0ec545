import { type Sql, sql } from '../sql.ts';

/**
 * A correlated EXISTS that DuckDB cannot make a semi-join or an anti-join. Its optimizer then turns `inner <> outer` into
 * IS DISTINCT FROM, which is wrong where the outer value is null. A DISTINCT in between stops that rewrite.
 */
export function correlatedExists(rows: Sql): Sql {
  const mayHoldInequality = /<>|NOT (?!NULL)/.test(rows.text);
  return mayHoldInequality ? sql`(EXISTS (SELECT DISTINCT true FROM (${rows})))` : sql`(EXISTS (${rows}))`;
}

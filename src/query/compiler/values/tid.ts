import { type Sql, type SqlPart, sql } from '../sql.ts';

/** DuckDB holds the tid `(page,item)` as the BIGINT `page * 65536 + item`, which sorts as Postgres sorts tids. */
export const tidsPerPage = 2 ** 16;

export function tidFromText(text: SqlPart): Sql {
  const page = sql`CAST(ltrim(split_part(${text}, ',', 1), '(') AS BIGINT)`;
  const item = sql`CAST(rtrim(split_part(${text}, ',', 2), ')') AS BIGINT)`;
  return sql`(${page} * ${tidsPerPage} + ${item})`;
}

export function tidText(tid: SqlPart): Sql {
  return sql`('(' || (${tid} // ${tidsPerPage}) || ',' || (${tid} % ${tidsPerPage}) || ')')`;
}

/** The binary format is four bytes of page and two of item: the low six bytes of the number. */
export function tidBytes(tid: SqlPart): Sql {
  return sql`CAST(CAST(${tid} AS BIT) AS BLOB)[3:8]`;
}

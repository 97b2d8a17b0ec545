import { literal, type Sql, type SqlPart, sql } from '../sql.ts';

/**
 * JSON is carried as Postgres's text. DuckDB's parser reads fractions as floats and writes documents without spaces;
 * these rewrites undo that. They mark places with the control characters 1 and 2, which JSON cannot hold unescaped.
 */

const jsonString = String.raw`"(?:[^"\\]|\\.)*"`;

/** Turns each fraction in a jsonb into a string that starts with NUL, as no string of a jsonb can. */
export function hideFractions(document: SqlPart): Sql {
  const pattern = literal(String.raw`(${jsonString})|(-?\d+\.\d+)`);
  const marked = sql`regexp_replace(${document}, ${pattern}, '\1' || chr(1) || '\2' || chr(2), 'g')`;
  return sql`replace(replace(replace(${marked}, chr(1) || chr(2), ''), chr(1), '"\u0000'), chr(2), '"')`;
}

/** The jsonb text of a piece that DuckDB took from a document with hidden fractions. */
export function restoreJsonb(piece: SqlPart): Sql {
  const marked = sql`regexp_replace(${piece}, ${literal(`(${jsonString})|([,:])`)}, '\1\2' || chr(1), 'g')`;
  const spaced = sql`replace(replace(${marked}, '"' || chr(1), '"'), chr(1), ' ')`;
  return sql`regexp_replace(${spaced}, '"\\u0000([^"]*)"', '\1', 'g')`;
}

/** DuckDB writes the escapes of control characters in upper case, and Postgres in lower. */
export function hasControlEscape(json: SqlPart): Sql {
  return sql`contains(${json}, '\u00')`;
}

/** Equal jsonb values have equal text once their numbers do. */
export function withoutTrailingZeros(document: SqlPart): Sql {
  const pattern = literal(String.raw`(${jsonString})|(\.\d*[1-9])0*|\.0+`);
  return sql`CASE WHEN contains(${document}, '.') THEN regexp_replace(${document}, ${pattern}, '\1\2', 'g')
    ELSE ${document} END`;
}

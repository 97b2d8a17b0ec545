/** Shortcuts for uses of a jsonb field that cannot tell DuckDB's text of it from Postgres's, such as `1.5` from `1.50`. */

import { literal, type Sql, sql } from '../sql.ts';
import { duckType } from '../values/form.ts';
import { duckArguments, type JsonLocation, locate } from '../values/json-path.ts';
import { escapeRegex } from '../values/json-text.ts';
import { type Value, withSql } from '../values/value.ts';

function parsedText(location: JsonLocation): Sql {
  return sql`json_extract_string(${duckArguments(location)})`;
}

/**
 * Takes the operands of an equality or an IN list. In `doc ->> 'state' = 'paid'`, no fraction or container can equal the
 * constant however it is written, so the field is replaced by DuckDB's text of it.
 */
export function withFastField(operands: readonly Value[]): readonly Value[] {
  const [field, another] = operands.filter(({ constant }) => !/^([^-\d[{]|-?\d+$)/.test(constant ?? ''));
  if (!field || another || field.type.name !== 'text') return operands;
  const location = locate(field);
  return location.path.length > 0
    ? operands.with(operands.indexOf(field), withSql(field, parsedText(location)))
    : operands;
}

/** How many digits before and after the point a number may have, if each type is to read it exactly from DuckDB's text. */
const shortDigits: Readonly<Record<string, readonly [whole: number, places: number]>> = {
  int2: [4, 0],
  int4: [9, 0],
  int8: [18, 0],
  float4: [9, 6],
  float8: [18, 30],
  numeric: [9, 6],
};

/**
 * Speeds up `cast`, the cast of a jsonb field to a number. If every key of the field's name in a document holds a short
 * number or null, DuckDB's text of the field is cast directly.
 */
export function withFastNumberCast({ origin }: Value, cast: Value): Value {
  const [key, digits] = [origin?.path.at(-1), shortDigits[cast.type.name]];
  if (!origin || typeof key !== 'string' || !digits || cast.form.kind === 'text') return cast;
  const [whole, places] = digits;
  const other = literal(String.raw`${escapeRegex(key)}": (?:[^-\dn]|-?\d{${whole + 1}}|-?\d+\.\d{${places + 1}})`);
  const text = parsedText(origin);
  const number = cast.form.kind === 'decimal' ? sql`CAST(${text} AS DECIMAL(${whole + places}, ${places}))` : text;
  const short = sql`CAST(${number} AS ${duckType(cast)})`;
  return { ...cast, sql: sql`CASE WHEN regexp_matches(${origin.document}, ${other}) THEN ${cast} ELSE ${short} END` };
}

/** Shortcuts for uses of a jsonb field that cannot tell DuckDB's text of it from Postgres's, such as `1.5` from `1.50`. */

import type { Context } from '../context.ts';
import { literal, type Sql, sql } from '../sql.ts';
import { duckType } from '../values/form.ts';
import { precomputedAt, textAt } from '../values/json-parts.ts';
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
  if (location.path.length === 0) return operands;
  const parsed = parsedText(location);
  return operands.with(operands.indexOf(field), withSql(field, precomputedAt(location, textAt, parsed) ?? parsed));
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
  const isOther = ({ document }: JsonLocation): Sql => sql`regexp_matches(${document}, ${other})`;
  const shortType = cast.form.kind === 'decimal' ? sql`DECIMAL(${whole + places}, ${places})` : duckType(cast);
  const short = (location: JsonLocation): Sql => sql`CAST(${parsedText(location)} AS ${shortType})`;
  const direct = sql`CASE WHEN ${isOther(origin)} THEN ${cast} ELSE CAST(${short(origin)} AS ${duckType(cast)}) END`;
  const ifShort = (_: Context, location: JsonLocation): Sql =>
    sql`CASE WHEN NOT ${isOther(location)} THEN ${short(location)} END`;
  const known = precomputedAt(origin, ifShort, direct);
  return { ...cast, sql: known ? sql`coalesce(CAST(${known} AS ${duckType(cast)}), ${cast})` : direct };
}

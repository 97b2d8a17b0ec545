import { literal, type Sql, sql } from '../sql.ts';
import { duckType } from '../values/form.ts';
import { pathOf } from '../values/json-path.ts';
import { type Value, withSql } from '../values/value.ts';

/** DuckDB's text for a jsonb field. It rounds fractions and drops the spaces of containers, which some uses cannot tell. */
function roughText({ document, path }: NonNullable<Value['origin']>): Sql {
  return sql`json_extract_string(${document}, ${pathOf(path)})`;
}

/** Operands of an equality, with a jsonb field's text made cheaper if no fraction or container could equal the others. */
export function roughlyEqual(operands: readonly Value[]): readonly Value[] {
  const [field, another] = operands.filter(({ constant }) => !/^([^-\d[{]|-?\d+$)/.test(constant ?? ''));
  if (!field?.origin || another || field.type.name !== 'text') return operands;
  return operands.with(operands.indexOf(field), withSql(field, roughText(field.origin)));
}

/** The digits before and after the point that a type reads exactly from DuckDB, which makes floats of fractions. */
const shortDigits: Readonly<Record<string, readonly [whole: number, places: number]>> = {
  int2: [4, 0],
  int4: [9, 0],
  int8: [18, 0],
  float4: [9, 6],
  float8: [18, 30],
  numeric: [9, 6],
};

/** Speeds up a cast of a jsonb field, for the documents in which every key of its name has a short number or null. */
export function shortNumber({ origin }: Value, cast: Value): Value {
  const [key, digits] = [origin?.path.at(-1), shortDigits[cast.type.name]];
  if (!origin || typeof key !== 'string' || !digits || cast.form.kind === 'text') return cast;
  const [whole, places] = digits;
  const name = key.replace(/[!-/:-@[-^`{-~]/g, '\\$&');
  const other = literal(String.raw`${name}": (?:[^-\dn]|-?\d{${whole + 1}}|-?\d+\.\d{${places + 1}})`);
  const text = roughText(origin);
  const number = cast.form.kind === 'decimal' ? sql`CAST(${text} AS DECIMAL(${whole + places}, ${places}))` : text;
  const short = sql`CAST(${number} AS ${duckType(cast)})`;
  return { ...cast, sql: sql`CASE WHEN regexp_matches(${origin.document}, ${other}) THEN ${cast} ELSE ${short} END` };
}

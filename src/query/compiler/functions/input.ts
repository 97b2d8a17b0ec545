import type { Context } from '../context.ts';
import { literal, type Sql, sql } from '../sql.ts';
import { decodeNumeric, fits } from '../values/decode.ts';
import { duckType } from '../values/form.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { castDatetime } from '../values/zones.ts';

/**
 * Casts text to a type in DuckDB if it is in one of the type's common formats. `byPostgres` is the bridged cast, which
 * gets all other rows and raises the errors.
 */
type Input = (text: Value, byPostgres: Value, context: Context) => Value | undefined;

function whenMatches(text: Value, pattern: string, read: Sql, byPostgres: Value): Value | undefined {
  if (byPostgres.form.kind === 'text') return undefined;
  const fast = sql`CASE WHEN regexp_full_match(${text}, ${literal(pattern)}) THEN ${read} END`;
  return withSql(byPostgres, sql`coalesce(${fast}, CASE WHEN ${text} IS NOT NULL THEN ${byPostgres} END)`);
}

/** DuckDB's own cast, for the texts that match `pattern`. */
const castMatching =
  (pattern: string): Input =>
  (text, byPostgres) =>
    whenMatches(text, pattern, sql`TRY_CAST(${text} AS ${duckType(byPostgres)})`, byPostgres);

const octet = String.raw`(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)`;
const day = String.raw`[1-9]\d{3}-\d\d-\d\d`;
const datetime = String.raw`${day}[ T]([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,6})?`;

/** Casts from text, by the name of the type. */
export const inputFunctions: Readonly<Record<string, Input>> = {
  int2: castMatching(String.raw`-?\d+`),
  int4: castMatching(String.raw`-?\d+`),
  int8: castMatching(String.raw`-?\d+`),
  float4: castMatching(String.raw`-?\d{1,20}(\.\d{1,20})?`),
  float8: castMatching(String.raw`-?\d{1,30}(\.\d{1,30})?(e[+-]?\d\d?)?`),
  bool: castMatching('true|false|t|f'),
  uuid: castMatching('[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}'),
  // Only a backslash starts an escape.
  bytea: (text, byPostgres) =>
    withSql(byPostgres, sql`CASE WHEN contains(${text}, '\') THEN ${byPostgres} ELSE encode(${text}) END`),
  // A plain IPv4 address is its own canonical text.
  inet(text, byPostgres) {
    const isPlain = sql`regexp_full_match(${text}, ${literal(`${octet}(\\.${octet}){3}`)})`;
    return withSql(byPostgres, sql`CASE WHEN NOT ${isPlain} THEN ${byPostgres} ELSE ${text} END`);
  },
  date: castMatching(day),
  timestamp: castMatching(`${day}|${datetime}`),
  timestamptz(text, byPostgres, context) {
    const local = castDatetime(
      context,
      typed(context, 'timestamp', sql`TRY_CAST(${text} AS TIMESTAMP)`),
      'timestamptz',
    );
    const zoned = castMatching(String.raw`${datetime}(Z|[+-](0\d|1[0-5])(:[0-5]\d)?)`)(text, byPostgres, context);
    return zoned && local ? whenMatches(text, `${day}|${datetime}`, local.sql, zoned) : zoned;
  },
  numeric(text, byPostgres, context) {
    if (!fits(context, byPostgres.type) || !byPostgres.text) return undefined;
    const isCanonical = sql`regexp_full_match(${text}, '(0|-?[1-9]\d*)(\.\d+)?')`;
    const canonical = withSql(byPostgres, sql`CASE WHEN NOT ${isCanonical} THEN ${byPostgres.text()} ELSE ${text} END`);
    const value = decodeNumeric(context, canonical, context.assumes('narrow') ? 'narrow' : 'decimal');
    return { ...value, text: () => canonical.sql };
  },
};

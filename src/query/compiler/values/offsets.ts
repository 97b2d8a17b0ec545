import type { Context } from '../context.ts';
import { literal, type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';

/**
 * The period whose offsets are written into the SQL, in seconds since 1970. Each further year makes a query slower to
 * plan.
 */
const [first, last] = [Date.UTC(2011, 0) / 1000, Date.UTC(2036, 0) / 1000];
const [hour, day] = [3600, 86_400];

/** From `second` on, local time is `offset` seconds ahead of UTC. */
type Change = readonly [second: number, offset: number];

/**
 * Gives a zone's offset from UTC in microseconds at a point in time, or null outside the period above. The SQL is a binary
 * search among the zone's changes of offset, written as nested CASEs. It takes a tenth of the time of DuckDB's own
 * conversion, from which the changes are read once.
 */
export function recentOffset(context: Context, place: string, microseconds: Sql): Sql | undefined {
  const changes = context.environment.answer(changesQuery(place))?.map((text): Change => JSON.parse(text));
  if (!changes) return undefined;
  const search = (among: readonly Change[]): Sql => {
    const middle = among.length >> 1;
    const [second, offset] = at(among, middle);
    if (middle === 0) return sql`${offset * 1e6}`;
    return sql`CASE WHEN ${microseconds} < ${second * 1e6} THEN ${search(among.slice(0, middle))} ELSE ${search(among.slice(middle))} END`;
  };
  return sql`CASE WHEN ${microseconds} BETWEEN ${first * 1e6} AND ${last * 1e6} THEN ${search(changes)} END`;
}

/** Finds the days that end with another offset than they start with, then the hours in them, and then the minutes. */
function changesQuery(place: string): Sql {
  const offset = (second: Sql): Sql =>
    sql`(epoch_us(timezone(${literal(place)}, make_timestamptz((${second}) * 1000000))) // 1000000 - (${second}))`;
  const narrow = (starts: Sql, span: number, step: number): Sql =>
    sql`SELECT s FROM (SELECT unnest(range(s, s + ${span}, ${step})) AS s FROM (${starts}))
      WHERE ${offset(sql`s`)} <> ${offset(sql`s + ${step}`)}`;
  const origin = sql`SELECT CAST(${first} AS BIGINT) AS s`;
  const minutes = narrow(narrow(narrow(origin, last - first, day), day, hour), hour, 60);
  return sql`SELECT CAST([s, ${offset(sql`s`)}] AS VARCHAR) FROM (${origin} UNION ALL SELECT s + 60 FROM (${minutes})) ORDER BY s`;
}

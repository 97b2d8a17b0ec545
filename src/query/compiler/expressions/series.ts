import { type Context, refute } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import { at, Unsupported } from '../unsupported.ts';
import { duckType, isComputable, isDatetime } from '../values/form.ts';
import { type Value, withSql } from '../values/value.ts';
import type { Invocation } from './calls.ts';
import { type ListedSet, listSet, setByPostgres } from './sets.ts';
import { knownNumber } from './translation.ts';

/** DuckDB generates a whole series at once. One that Postgres might stop early may have at most this many elements. */
const longestSeries = 10_000_000;

/**
 * Compiles a set in a select list whose rows may not all be read. Postgres generates rows on demand, so it can run
 * `SELECT generate_series(1, 1e12) LIMIT 5`, whereas DuckDB builds a whole list. The series is therefore cut after
 * `wanted` elements if that number is known. If not, it is assumed to be short, and a long one takes the fallback.
 */
export function stoppableSet(context: Context, invocation: Invocation, wanted: number | undefined): ListedSet {
  const { routine, args } = invocation;
  if (!routine.signature?.startsWith('generate_series(') || args.some((arg) => arg.sql.volatile)) {
    return listSet(context, invocation);
  }
  const [start, stop, step] = [at(args, 0), at(args, 1), args[2]];
  if (wanted !== undefined && wanted <= longestSeries) {
    const stride = step ? knownNumber(step) : 1;
    if (!stride || !/^int\d$/.test(start.type.name)) return setByPostgres(context, invocation, undefined, wanted);
    const last = sql`CAST(${start} AS HUGEINT) + CAST(${step ?? 1} AS HUGEINT) * ${wanted - 1}`;
    const isCut = stride > 0 ? sql`${last} < ${stop}` : sql`${last} > ${stop}`;
    const end = withSql(stop, sql`CASE WHEN ${isCut} THEN CAST(${last} AS ${duckType(stop)}) ELSE ${stop} END`);
    return listSet(context, { ...invocation, args: args.with(1, end) });
  }

  if (!context.assumes('short') || !args.every(isComputable)) throw new Unsupported('a series that may be endless');
  const length = sql`(${position(stop)} - ${position(start)}) / nullif(${step ? position(step) : 1}, 0)`;
  const end = withSql(
    stop,
    sql`CASE WHEN ${length} > ${longestSeries} THEN ${refute('short', duckType(stop))} ELSE ${stop} END`,
  );
  return listSet(context, { ...invocation, args: args.with(1, end) });
}

/** Converts a bound or a step to a float, with times in seconds, so that the length can be estimated. */
function position(value: Value): Sql {
  if (value.type.name === 'interval') return sql`epoch(${value})`;
  if (!isDatetime(value.type)) return sql`CAST(${value} AS DOUBLE)`;
  return sql`CASE ${value} WHEN 'infinity' THEN 1e300 WHEN '-infinity' THEN -1e300 ELSE epoch(${value}) END`;
}

import { type Context, refute } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import { at, Unsupported } from '../unsupported.ts';
import { duckType, isComputable, isDatetime } from '../values/form.ts';
import { type Value, withSql } from '../values/value.ts';
import type { Invocation } from './calls.ts';
import { type ListedSet, listSet, setByPostgres } from './sets.ts';
import { knownNumber } from './translation.ts';

/** A series that Postgres may stop early is made whole up to this length. */
const longestSeries = 10_000_000;

/**
 * A set in a select list whose rows may not all be read. Postgres makes them one by one, so there a series may be
 * endless, while here a set is a whole list. The list ends after `wanted` elements if that number is known. If it is
 * not, the series is assumed to be short, and a long one is left to Postgres.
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

/** A bound or a step as a float, with times in seconds. */
function position(value: Value): Sql {
  if (value.type.name === 'interval') return sql`epoch(${value})`;
  if (!isDatetime(value.type)) return sql`CAST(${value} AS DOUBLE)`;
  return sql`CASE ${value} WHEN 'infinity' THEN 1e300 WHEN '-infinity' THEN -1e300 ELSE epoch(${value}) END`;
}

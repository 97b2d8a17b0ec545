import type { Context } from '../context.ts';
import { raw, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { bridge } from './bridge.ts';
import { share } from './sharing.ts';
import { type PostgresSql, typed, type Value } from './value.ts';

/**
 * A period is 2^37 microseconds, or 38 hours. Postgres itself relies on 48 hours between a zone's changes of offset.
 */
const periodBits = 37;

/**
 * Applies `AT TIME ZONE` with a name that only Postgres can look up, because it comes from a column or is an abbreviation.
 *
 * Nearly every timestamp is distinct, so asking Postgres to convert each would be slow. It is asked instead for the
 * zone's offset throughout the period that the timestamp lies in, and the bridge asks each such question once. For a
 * period in which the offset changes the answer is null, and only then does Postgres convert the timestamp itself.
 */
export function atNamedZone(context: Context, zoneName: Value, datetime: Value): Value {
  const source = datetime.type.name;
  const type = context.type(source === 'timestamp' ? 'timestamptz' : 'timestamp');
  const name = `timezone(text,${source})`;
  return share(context, [zoneName, datetime], (inputs) => {
    const [zone, time] = [at(inputs, 0), at(inputs, 1)];
    const period = typed(context, 'int8', sql`(epoch_us(${time}) >> ${periodBits})`);
    const offsetInPeriod: PostgresSql = (pass) => {
      const offsetAt = (end: number): string => {
        const instant = `${source} 'epoch' + (${pass(period)} + ${end}) * ${2 ** periodBits} * interval '1 microsecond'`;
        return `pg_catalog.timezone(${pass(zone)}, ${instant}) - pg_catalog.timezone('UTC', ${instant})`;
      };
      return `(CASE WHEN ${offsetAt(0)} = ${offsetAt(1)} THEN pg_catalog.date_part('epoch', ${offsetAt(0)})::int8 END)`;
    };
    const offset = bridge(context, { name, type: context.type('int8'), remote: offsetInPeriod });
    const remote: PostgresSql = (pass) => `pg_catalog.timezone(${pass(zone)}, ${pass(time)})`;
    const shifted = sql`make_${raw(type.name)}(epoch_us(${time}) + ${offset} * 1000000)`;
    const converted = sql`coalesce(CASE WHEN ${time} BETWEEN '0002-01-01' AND '9998-12-31' THEN ${shifted} END,
      CASE WHEN ${time} IS NOT NULL AND ${zone} IS NOT NULL THEN ${bridge(context, { name, type, rare: true, remote })} END)`;
    return typed(context, type.name, converted);
  });
}

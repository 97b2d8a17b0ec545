import { type Context, refute } from '../context.ts';
import { literal, type Sql, sql } from '../sql.ts';
import { datetimeTypes, duckType } from './form.ts';
import { recentOffset } from './offsets.ts';
import { isColumn, using } from './sharing.ts';
import { typed, type Value, withSql } from './value.ts';

/**
 * A time zone that DuckDB and Postgres agree on: an IANA place such as `Europe/Oslo`, or a fixed offset in seconds east
 * of UTC.
 */
export type Zone = { readonly place: string } | { readonly offset: number };

/** Abbreviations are left to Postgres, which reads `CET` as a fixed offset and DuckDB as a place. */
export function findZone(context: Context, name: string | null | undefined): Zone | undefined {
  if (!name) return undefined;
  if (/^(etc\/)?(utc|gmt)$/i.test(name)) return { offset: 0 };
  const [, sign, hours, minutes = '0'] = /^(?:<[+-][\d:]+>|utc|gmt)?([+-])(\d\d?)(?::([0-5]\d))?$/i.exec(name) ?? [];
  // POSIX offsets count westwards.
  if (hours) return { offset: (sign === '-' ? 60 : -60) * (Number(hours) * 60 + Number(minutes)) };
  const place =
    name.includes('/') && context.assumes('time') ? context.environment.zones.get(name.toLowerCase()) : undefined;
  return place ? { place } : undefined;
}

export function sessionZone(context: Context): Zone | undefined {
  return findZone(context, context.environment.settings.timezone);
}

/** Converts a timestamptz to the local time in a zone, as `AT TIME ZONE` does. */
export function toLocal(context: Context, zone: Zone, datetime: Value): Value {
  if ('place' in zone) {
    const general = inPlace(context, zone.place, datetime, 'timestamp');
    // The search mentions its input many times, and is slow in a lambda.
    const offset = isColumn(datetime) && recentOffset(context, zone.place, sql`epoch_us(${datetime})`);
    return offset
      ? withSql(general, sql`coalesce(make_timestamp(epoch_us(${datetime}) + ${offset}), ${general})`)
      : general;
  }
  // Arithmetic is ten times faster than DuckDB's cast, which is left with the infinities.
  const shifted = (shared: Value): Sql =>
    sql`coalesce(make_timestamp(epoch_us(${shared}) + ${zone.offset * 1e6}), CAST(${shared} AS TIMESTAMP))`;
  return typed(context, 'timestamp', using(context, datetime, shifted));
}

/** Converts a local time in a zone to a timestamptz, as `AT TIME ZONE` does. */
export function fromLocal(context: Context, zone: Zone, local: Value): Value {
  if ('place' in zone) return inPlace(context, zone.place, local, 'timestamptz');
  const shifted = (shared: Value): Sql =>
    sql`coalesce(make_timestamptz(epoch_us(${shared}) - ${zone.offset * 1e6}), CAST(${shared} AS TIMESTAMPTZ))`;
  return typed(context, 'timestamptz', using(context, local, shifted));
}

/**
 * Converts with DuckDB's ICU. That counts milliseconds in a float, which has too few digits for the last years of the
 * calendar.
 */
function inPlace(context: Context, place: string, datetime: Value, type: string): Value {
  const result = typed(context, type, datetime.sql);
  const converted = (shared: Value): Sql =>
    sql`CASE WHEN epoch_us(${shared}) > 9000000000000000000 THEN ${refute('time', duckType(result))}
      ELSE timezone(${literal(place)}, ${shared}) END`;
  return { ...result, sql: using(context, datetime, converted) };
}

/** Casts between date, timestamp and timestamptz in the session's zone, if DuckDB knows it. */
export function castDatetime(context: Context, value: Value, target: string): Value | undefined {
  const source = value.type.name;
  if (source === target) return value;
  if (source !== 'timestamptz' && target !== 'timestamptz') {
    return typed(context, target, target === 'date' ? sql`CAST(${value} AS DATE)` : sql`CAST(${value} AS TIMESTAMP)`);
  }
  const zone = sessionZone(context);
  if (!zone) return undefined;
  if (source === 'timestamptz') return castDatetime(context, toLocal(context, zone, value), target);
  const local = castDatetime(context, value, 'timestamp');
  return local && fromLocal(context, zone, local);
}

/**
 * Returns the type that dates and timestamps are cast to for a comparison, or nothing if the values are of other types.
 */
export function commonDatetimeType(values: readonly Value[]): string | undefined {
  return datetimeTypes.findLast((name) => values.some(({ type }) => type.name === name));
}

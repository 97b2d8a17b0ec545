import type { Type } from '../../catalog/catalog.ts';
import type { Context, ResultSettings } from '../context.ts';
import { literal, type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { bridgeText, isDefault } from './bridge.ts';
import { calendarText, containerText, encode } from './encode.ts';
import { share, using } from './sharing.ts';
import { typed, type Value } from './value.ts';
import { sessionZone, toLocal, type Zone } from './zones.ts';

/** The settings that each type's text depends on. */
const styles: Readonly<Record<string, readonly (keyof ResultSettings)[]>> = {
  date: ['datestyle'],
  timestamp: ['datestyle'],
  timestamptz: ['datestyle', 'timezone'],
  interval: ['intervalstyle'],
  bytea: ['bytea_output'],
  money: ['lc_monetary'],
  ...Object.fromEntries(
    'float4 float8 point line lseg box path polygon circle'.split(' ').map((name) => [name, ['extra_float_digits']]),
  ),
};

/** The text that Postgres prints for a value in this session. */
export function print(context: Context, value: Value): Sql {
  const restyled = stylesOf(value.type).filter((name) => !isDefault(context, name));
  const { kind } = value.form;
  if (kind === 'row' || (kind === 'list' && (restyled.length > 0 || !value.text))) {
    return containerText(context, value, (item) => print(context, item));
  }
  if (restyled.length === 0) return canonical(context, value);
  const zone = kind === 'native' && restyled.every((name) => name === 'timezone') && sessionZone(context);
  return zone ? zonedText(context, zone, value) : printedByPostgres(context, value, false);
}

/** The text that Postgres prints under the canonical settings. */
export function canonical(context: Context, value: Value): Sql {
  if (value.text) return value.text();
  if (value.form.kind === 'list' || value.form.kind === 'row') {
    return containerText(context, value, (item) => canonical(context, item));
  }
  if (!value.type.name.startsWith('float')) return encode(context, value);
  // DuckDB and Postgres write large numbers, infinities and NaN differently.
  const limit = value.type.name === 'float4' ? sql`1e6` : sql`1e15`;
  return using(
    context,
    value,
    (shared) => sql`CASE WHEN abs(${shared}) >= ${limit} THEN ${printedByPostgres(context, shared, true)}
      WHEN ${shared} = trunc(${shared}) THEN replace(CAST(${shared} AS VARCHAR), '.0', '')
      ELSE CAST(${shared} AS VARCHAR) END`,
  );
}

function printedByPostgres(context: Context, value: Value, rare: boolean): Sql {
  const name = `${value.type.name} output`;
  return bridgeText(context, { name, type: value.type, rare, remote: (pass) => pass(value) });
}

function stylesOf(type: Type): (keyof ResultSettings)[] {
  const parts = [type.element, type.subtype, ...(type.attributes ?? []).map((attribute) => attribute.type)];
  return [...(styles[type.name] ?? []), ...parts.flatMap((part) => (part ? stylesOf(part.base) : []))];
}

function zonedText(context: Context, zone: Zone, datetime: Value): Sql {
  return withOffset(context, zone, datetime, (local, offset, shared) =>
    calendarText(local.sql, sql`coalesce(CAST(${local} AS VARCHAR) || ${offset}, CAST(${shared} AS VARCHAR))`),
  );
}

/**
 * Builds text from a timestamptz's local time and its offset from UTC, such as `+05:45`. The offset is null for the
 * infinities.
 */
export function withOffset(
  context: Context,
  zone: Zone,
  datetime: Value,
  build: (local: Value, offset: Sql, datetime: Value) => Sql,
  { minutes } = { minutes: false },
): Sql {
  return share(context, [datetime, toLocal(context, zone, datetime)], (inputs) => {
    const [shared, local] = [at(inputs, 0), at(inputs, 1)];
    const micros = sql`(epoch_us(${local}) - epoch_us(${shared}))`;
    const clock = sql`CAST(to_microseconds(abs(${micros})) AS VARCHAR)`;
    const offset = sql`CASE WHEN ${micros} < 0 THEN '-' ELSE '+' END
      || regexp_replace(${clock}, ${literal(minutes ? ':00$' : '(:00)+$')}, '')`;
    return typed(context, 'text', build(local, offset, shared));
  }).sql;
}

import type { Context } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import { isDefault } from './bridge.ts';
import { maxPrecision, narrowPrecision, padding } from './decimal.ts';
import { readable } from './encode.ts';
import { duckType, isDatetime } from './form.ts';
import { canonical, print } from './print.ts';
import { type BinaryEncoding, binaryColumn } from './send.ts';
import type { Value } from './value.ts';
import { sessionZone } from './zones.ts';

/** How a result column is written: as the session prints it, in binary, or as canonical text for Postgres to read. */
export type Output = 'text' | 'binary' | 'canonical';

/** What a result column holds. DuckDB is slow to make strings, so the commonest types are left to the row encoder. */
export type ColumnEncoding =
  /** The bytes to send, to be padded with spaces to `width` characters. */
  | { readonly kind: 'bytes'; readonly width?: number }
  /** An integer of 64 bits, or 128 if wide, with its point moved by `scale`. */
  | { readonly kind: 'number'; readonly wide: boolean; readonly scale: number; readonly mixedScale: boolean }
  /** To be printed in the ISO style, and in UTC. */
  | { readonly kind: 'date' | 'timestamp' | 'timestamptz' }
  | BinaryEncoding;

export const bytesEncoding: ColumnEncoding = { kind: 'bytes' };

export interface OutputColumn {
  readonly sql: Sql;
  readonly encoding: ColumnEncoding;
}

export function outputColumn(context: Context, value: Value, output: Output): OutputColumn {
  if (output === 'binary') return binaryColumn(context, value, (item) => outputColumn(context, item, 'canonical'));
  const typed = value.text ? undefined : printedByEncoder(context, value);
  if (typed) return typed;
  const text = output === 'text' ? print(context, value) : readable(value.type, canonical(context, value));
  return { sql: sql`CAST(${text} AS VARCHAR)`, encoding: bytesEncoding };
}

/**
 * Leaves a value for the row encoder to print, if it can. The encoder reads DuckDB's raw memory, so a cast fixes the
 * layout that the encoding promises.
 */
function printedByEncoder(context: Context, value: Value): OutputColumn | undefined {
  const { type, form } = value;
  const cast = (layout: Sql, encoding: ColumnEncoding): OutputColumn => ({
    sql: sql`CAST(${value} AS ${layout})`,
    encoding,
  });
  if (form.kind === 'trimmed') return cast(sql`VARCHAR`, { kind: 'bytes', width: form.width });
  if (form.kind === 'decimal' && !padding(form)) {
    const { scale, mixedScale } = form;
    const wide = form.precision > narrowPrecision;
    return cast(sql`DECIMAL(${wide ? maxPrecision : narrowPrecision}, ${scale})`, {
      kind: 'number',
      wide,
      scale,
      mixedScale,
    });
  }
  if (form.kind !== 'native') return undefined;
  if (/^int\d$/.test(type.name)) return cast(sql`BIGINT`, { kind: 'number', wide: false, scale: 0, mixedScale: false });
  if (!isDatetime(type)) return undefined;
  const zone = type.name === 'timestamptz' ? sessionZone(context) : { offset: 0 };
  const isUtc = zone && 'offset' in zone && zone.offset === 0;
  return isUtc && isDefault(context, 'datestyle') ? cast(duckType(value), { kind: type.name }) : undefined;
}

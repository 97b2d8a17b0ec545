import type { Context } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import { isDefault } from './bridge.ts';
import { maxPrecision, narrowPrecision } from './decimal.ts';
import { readable } from './encode.ts';
import { canonical, print } from './print.ts';
import { send } from './send.ts';
import { duckType, isMoment, type Value } from './value.ts';
import { sessionZone } from './zones.ts';

/** How a result column is written: as the session prints it, in binary, or as canonical text for Postgres to read. */
export type Output = 'text' | 'binary' | 'canonical';

/** What a result column holds. DuckDB is slow to make strings, so the commonest types are left to the row encoder. */
export type Cell =
  /** The bytes to send, to be padded with spaces to `width` characters. */
  | { readonly kind: 'bytes'; readonly width?: number }
  /** An integer of 64 bits, or 128 if wide, with its point moved by `scale`. */
  | { readonly kind: 'number'; readonly wide: boolean; readonly scale: number; readonly ragged: boolean }
  /** To be printed in the ISO style, and in UTC. */
  | { readonly kind: 'date' | 'timestamp' | 'timestamptz' };

export const plainCell: Cell = { kind: 'bytes' };

export interface Written {
  readonly sql: Sql;
  readonly cell: Cell;
}

export function written(context: Context, value: Value, output: Output): Written {
  if (output === 'binary') return { sql: sql`CAST(${send(context, value)} AS BLOB)`, cell: plainCell };
  const typed = value.text ? undefined : unprinted(context, value);
  if (typed) return typed;
  const text = output === 'text' ? print(context, value) : readable(value.type, canonical(context, value));
  return { sql: sql`CAST(${text} AS VARCHAR)`, cell: plainCell };
}

/** The encoder reads raw memory, so each cast states the layout that its cell promises. */
function unprinted(context: Context, value: Value): Written | undefined {
  const { type, form } = value;
  const cast = (layout: Sql, cell: Cell): Written => ({ sql: sql`CAST(${value} AS ${layout})`, cell });
  if (form.kind === 'trimmed') return cast(sql`VARCHAR`, { kind: 'bytes', width: form.width });
  if (form.kind === 'decimal') {
    const { scale, ragged } = form;
    const wide = form.precision > narrowPrecision;
    return cast(sql`DECIMAL(${wide ? maxPrecision : narrowPrecision}, ${scale})`, {
      kind: 'number',
      wide,
      scale,
      ragged,
    });
  }
  if (form.kind !== 'native') return undefined;
  if (/^int\d$/.test(type.name)) return cast(sql`BIGINT`, { kind: 'number', wide: false, scale: 0, ragged: false });
  if (!isMoment(type)) return undefined;
  const zone = type.name === 'timestamptz' ? sessionZone(context) : { offset: 0 };
  const isUtc = zone && 'offset' in zone && zone.offset === 0;
  return isUtc && isDefault(context, 'datestyle') ? cast(duckType(value), { kind: type.name }) : undefined;
}

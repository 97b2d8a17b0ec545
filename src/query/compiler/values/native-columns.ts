import { raw, sql } from '../sql.ts';
import type { ColumnEncoding, OutputColumn } from './output.ts';
import type { Value } from './value.ts';

/** For each native type, the DuckDB type that the row encoder reads and how it turns that into the binary format. */
const nativeFormats: Readonly<Record<string, readonly [layout: string, ColumnEncoding]>> = {
  bool: ['BOOLEAN', { kind: 'bigEndian', width: 1 }],
  int2: ['SMALLINT', { kind: 'bigEndian', width: 2 }],
  int4: ['INTEGER', { kind: 'bigEndian', width: 4 }],
  int8: ['BIGINT', { kind: 'bigEndian', width: 8 }],
  money: ['BIGINT', { kind: 'bigEndian', width: 8 }],
  oid: ['UINTEGER', { kind: 'bigEndian', width: 4 }],
  float4: ['FLOAT', { kind: 'bigEndian', width: 4 }],
  float8: ['DOUBLE', { kind: 'bigEndian', width: 8 }],
  time: ['TIME', { kind: 'bigEndian', width: 8 }],
  bytea: ['BLOB', { kind: 'bytes' }],
  uuid: ['UUID', { kind: 'binaryUuid' }],
  date: ['DATE', { kind: 'binaryDate' }],
  timestamp: ['TIMESTAMP', { kind: 'binaryTimestamp' }],
  timestamptz: ['TIMESTAMPTZ', { kind: 'binaryTimestamp' }],
  interval: ['INTERVAL', { kind: 'binaryInterval' }],
};

/** A column that the row encoder turns straight into Postgres's binary format, if the value's type has one. */
export function nativeColumn(value: Value): OutputColumn | undefined {
  const [layout, encoding] = (value.form.kind === 'native' && nativeFormats[value.type.name]) || [];
  return layout && encoding ? { sql: sql`CAST(${value} AS ${raw(layout)})`, encoding } : undefined;
}

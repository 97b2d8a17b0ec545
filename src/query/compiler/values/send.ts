import type { Context } from '../context.ts';
import { literal, raw, type Sql, sql } from '../sql.ts';
import { Unsupported } from '../unsupported.ts';
import { bridgeText } from './bridge.ts';
import { fieldsOf, mapList } from './composites.ts';
import { encode, joinList } from './encode.ts';
import { isString } from './form.ts';
import { unlessNull, using } from './sharing.ts';
import { tidBytes } from './tid.ts';
import { type PostgresSql, typed, type Value } from './value.ts';

/** Postgres counts from 2000 and DuckDB from 1970. */
const epochDays = 10_957;

/** A value in Postgres's binary format, as a BLOB. */
export function send(context: Context, value: Value): Sql {
  const { type, form } = value;
  if (isString(type) || ['json', 'anyenum'].includes(type.name)) return sql`encode(${encode(context, value)})`;
  if (type.name === 'jsonb') return sql`encode(chr(1) || ${value})`;
  if (type.name === 'numeric' && form.kind === 'decimal') {
    return using(context, typed(context, 'text', encode(context, value)), (text) => sendNumeric(context, text));
  }
  if (form.kind === 'list') return unlessNull(context, value, (list) => sendArray(context, list));
  if (form.kind === 'row') return unlessNull(context, value, (row) => sendRow(context, row));
  const fast = form.kind === 'native' ? nativeFormats[type.name] : undefined;
  if (fast) return using(context, value, fast);

  if (!type.send) throw new Unsupported(`the binary format of ${type.reference}`);
  const remote: PostgresSql = (pass) => `encode(${type.send}(${pass(value)}), 'hex')`;
  return sql`unhex(${bridgeText(context, { name: `${type.name} binary output`, type, remote })})`;
}

function bytes(
  number: Sql | Value | number,
  as: 'SMALLINT' | 'INTEGER' | 'UINTEGER' | 'BIGINT' | 'FLOAT' | 'DOUBLE',
): Sql {
  return sql`CAST(CAST(CAST(${number} AS ${raw(as)}) AS BIT) AS BLOB)`;
}

function sendDatetime(datetime: Value, count: Sql, as: 'INTEGER' | 'BIGINT'): Sql {
  const most = raw(String(2n ** (as === 'INTEGER' ? 31n : 63n) - 1n));
  return bytes(
    sql`CASE WHEN ${datetime} = 'infinity' THEN ${most} WHEN ${datetime} = '-infinity' THEN -${most} - 1 ELSE ${count} END`,
    as,
  );
}

const sendTimestamp = (datetime: Value): Sql =>
  sendDatetime(datetime, sql`epoch_us(${datetime}) - ${epochDays * 86_400_000_000}`, 'BIGINT');

const nativeFormats: Readonly<Record<string, (value: Value) => Sql>> = {
  bool: (value) => sql`encode(chr(CAST(${value} AS INTEGER)))`,
  int2: (value) => bytes(value, 'SMALLINT'),
  int4: (value) => bytes(value, 'INTEGER'),
  int8: (value) => bytes(value, 'BIGINT'),
  oid: (value) => bytes(value, 'UINTEGER'),
  tid: tidBytes,
  float4: (value) => bytes(value, 'FLOAT'),
  float8: (value) => bytes(value, 'DOUBLE'),
  bytea: (value) => value.sql,
  uuid: (value) => sql`unhex(replace(CAST(${value} AS VARCHAR), '-', ''))`,
  time: (value) => bytes(sql`epoch_us(${value})`, 'BIGINT'),
  date: (value) => sendDatetime(value, sql`${value} - DATE '2000-01-01'`, 'INTEGER'),
  timestamp: sendTimestamp,
  timestamptz: sendTimestamp,
};

/** Digits in base 10,000, after their count, the weight of the first, the sign and the scale. */
function sendNumeric(context: Context, text: Value): Sql {
  const whole = sql`ltrim(split_part(${text}, '.', 1), '-')`;
  const fraction = sql`split_part(${text}, '.', 2)`;
  const aligned = sql`repeat('0', (4 - length(${whole}) % 4) % 4) || ${whole} || ${fraction} || '000'`;
  const digits = sql`regexp_replace(regexp_replace(${aligned}, '^(?:0000)*((?:....)*).{0,3}$', '\1'), '(0000)+$', '')`;
  const leadingZeros = sql`length(regexp_extract(${aligned}, '^(?:0000)*')) // 4`;
  const digit = context.name('e');
  const body = sql`list_transform(regexp_extract_all(${digits}, '....'), lambda ${digit}: printf('%04x', CAST(${digit} AS INTEGER)))`;
  const weight = sql`CASE WHEN ${digits} = '' THEN 0 ELSE (length(${whole}) + 3) // 4 - 1 - ${leadingZeros} END`;
  const sign = sql`CASE WHEN starts_with(${text}, '-') THEN 16384 ELSE 0 END`;
  const header = sql`printf('%04x%04x%04x%04x', length(${digits}) // 4, (${weight}) & 65535, ${sign}, length(${fraction}))`;
  return sql`unhex(${header} || ${joinList(body, '')})`;
}

/** An item of an array or a row, after its length, in hexadecimal. */
function sendItem(context: Context, item: Value): Sql {
  return using(
    context,
    typed(context, 'bytea', send(context, item)),
    (blob) => sql`coalesce(printf('%08x', octet_length(${blob})) || hex(${blob}), 'ffffffff')`,
  );
}

function sendArray(context: Context, list: Value): Sql {
  const element = list.type.element?.id ?? 0;
  const hasNull = sql`CAST(list_count(${list}) < len(${list}) AS INTEGER)`;
  const header = sql`CASE WHEN len(${list}) = 0 THEN printf('%016x%08x', 0, ${element})
    ELSE printf('%08x%08x%08x%08x%08x', 1, ${hasNull}, ${element}, len(${list}), 1) END`;
  return sql`unhex(${header} || ${joinList(
    mapList(context, list, (item) => sendItem(context, item)),
    '',
  )})`;
}

function sendRow(context: Context, row: Value): Sql {
  const hex = (number: number): Sql => literal(number.toString(16).padStart(8, '0'));
  const fields = fieldsOf(row).map((field, index) => [
    hex((row.type.attributes?.[index]?.type ?? field.type).id),
    sendItem(context, field),
  ]);
  return sql`unhex(concat(${[hex(fields.length), ...fields]}))`;
}

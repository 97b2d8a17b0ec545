import type { Context } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import { Unsupported } from '../unsupported.ts';
import { bridgeText } from './bridge.ts';
import { elementOf, fieldsOf, mapList, mapRow } from './composites.ts';
import { isString } from './form.ts';
import { nativeColumn } from './native-columns.ts';
import { isNetwork, networkBytes } from './networks.ts';
import type { ColumnEncoding, OutputColumn } from './output.ts';
import { isReadableRange, partsOf, type RangeBound, rangeFlags } from './ranges.ts';
import { using } from './sharing.ts';
import { tidBytes } from './tid.ts';
import { type PostgresSql, struct, type Value, withSql } from './value.ts';

/** The result columns that the row encoder turns into Postgres's binary format. */
export type BinaryEncoding =
  /** A value of `width` bytes, whose order is to be reversed. */
  | { readonly kind: 'bigEndian'; readonly width: 1 | 2 | 4 | 8 }
  | { readonly kind: 'binaryDate' | 'binaryTimestamp' | 'binaryInterval' | 'binaryUuid' }
  /** A numeric, which is first printed by the encoding `text`. */
  | { readonly kind: 'binaryNumeric'; readonly text: ColumnEncoding }
  | { readonly kind: 'binaryArray'; readonly element: ItemEncoding }
  /** A struct of a range's flags and its two bounds, which have the encoding `bound`. */
  | { readonly kind: 'binaryRange'; readonly bound: ColumnEncoding }
  | { readonly kind: 'binaryRecord'; readonly fields: readonly ItemEncoding[] };

interface ItemEncoding {
  readonly typeId: number;
  readonly encoding: ColumnEncoding;
}

/** Makes the result column for a value's canonical text. */
type TextColumn = (value: Value) => OutputColumn;

/** Besides strings, these types have their text as their binary format. */
const sentAsText = ['json', 'anyenum', 'citext'];

/** A result column in Postgres's binary format. The row encoder writes the common types, and Postgres the others. */
export function binaryColumn(context: Context, value: Value, textColumn: TextColumn): OutputColumn {
  const { type, form } = value;
  if (isString(type) || sentAsText.includes(type.name)) return textColumn(value);
  // The first byte is the version of the format.
  if (type.name === 'jsonb') return { sql: sql`(chr(1) || ${value})`, encoding: { kind: 'bytes' } };
  if (type.name === 'numeric') {
    const text = textColumn(value);
    return { sql: text.sql, encoding: { kind: 'binaryNumeric', text: text.encoding } };
  }
  if (form.kind === 'list') return arrayColumn(context, value, textColumn);
  if (form.kind === 'row') return recordColumn(context, value, textColumn);
  if (form.kind === 'native' && type.name === 'tid') return { sql: tidBytes(value), encoding: { kind: 'bytes' } };
  if (isNetwork(type))
    return { sql: using(context, value, (text) => networkBytes(context, text)), encoding: { kind: 'bytes' } };
  if (isReadableRange(context, type)) return rangeColumn(context, value, textColumn);
  const native = nativeColumn(value);
  if (native) return native;

  if (!type.send) throw new Unsupported(`the binary format of ${type.reference}`);
  const remote: PostgresSql = (pass) => `encode(${type.send}(${pass(value)}), 'hex')`;
  const hex = bridgeText(context, { name: `${type.name} binary output`, type, remote });
  return { sql: sql`unhex(${hex})`, encoding: { kind: 'bytes' } };
}

function arrayColumn(context: Context, list: Value, textColumn: TextColumn): OutputColumn {
  const { encoding } = binaryColumn(context, withSql(elementOf(list), sql`NULL`), textColumn);
  return {
    sql: mapList(context, list, (item) => binaryColumn(context, item, textColumn).sql),
    encoding: { kind: 'binaryArray', element: { typeId: list.type.element?.id ?? 0, encoding } },
  };
}

function rangeColumn(context: Context, range: Value, textColumn: TextColumn): OutputColumn {
  const boundColumn = ({ value }: RangeBound): OutputColumn => binaryColumn(context, value, textColumn);
  const fields = (shared: Value): Sql => {
    const parts = partsOf(context, shared);
    const all = struct([rangeFlags(parts), boundColumn(parts.lower), boundColumn(parts.upper)]);
    return sql`CASE WHEN ${parts.isPresent} THEN ${all} END`;
  };
  const { encoding } = boundColumn(partsOf(context, range).lower);
  return { sql: using(context, range, fields), encoding: { kind: 'binaryRange', bound: encoding } };
}

function recordColumn(context: Context, row: Value, textColumn: TextColumn): OutputColumn {
  const fields = fieldsOf(row).map((field, index) => ({
    typeId: (row.type.attributes?.[index]?.type ?? field.type).id,
    encoding: binaryColumn(context, field, textColumn).encoding,
  }));
  return {
    sql: mapRow(context, row, (field) => binaryColumn(context, field, textColumn).sql),
    encoding: { kind: 'binaryRecord', fields },
  };
}

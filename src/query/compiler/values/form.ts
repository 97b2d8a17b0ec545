import type { Type } from '../../catalog/catalog.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { required } from '../unsupported.ts';

/** How DuckDB holds the values of a Postgres type. One type may have several forms. */
export type Form =
  /** As the DuckDB type that `nativeTypes` names. */
  | { readonly kind: 'native' }
  | TextForm
  /** A `char(width)` without its padding. */
  | { readonly kind: 'trimmed'; readonly width: number }
  | Decimal
  | { readonly kind: 'list'; readonly element: Shape }
  /** A struct with the fields f0, f1 and so on. */
  | { readonly kind: 'row'; readonly fields: readonly RowField[] };

/** Postgres's text, under the canonical settings but in any time zone. Every type has this form. */
export interface TextForm {
  readonly kind: 'text';
  /** Set for a numeric column of a declared scale, whose every value has this many places. */
  readonly displayScale?: number;
}

export interface Decimal {
  readonly kind: 'decimal';
  readonly precision: number;
  readonly scale: number;
  /** Postgres would not print all values with this scale, so trailing zeros are dropped. */
  readonly mixedScale: boolean;
  /** Set if Postgres prints more places than `scale`. The further ones are all zeros, and are added in printing. */
  readonly displayScale?: number;
}

/** A Postgres type together with the way DuckDB holds it. */
export interface Shape {
  /** A domain is replaced by its base type. */
  readonly type: Type;
  readonly form: Form;
}

export interface RowField extends Shape {
  readonly name: string;
  readonly collation: number;
}

export const native: Form = { kind: 'native' };
export const asText: Form = { kind: 'text' };

/** The DuckDB type that holds each Postgres type. Both sort alike, except for intervals and collated text. */
const nativeTypes: Readonly<Record<string, string>> = {
  bool: 'BOOLEAN',
  int2: 'SMALLINT',
  int4: 'INTEGER',
  int8: 'BIGINT',
  oid: 'BIGINT',
  tid: 'BIGINT',
  money: 'BIGINT',
  float4: 'FLOAT',
  float8: 'DOUBLE',
  text: 'VARCHAR',
  varchar: 'VARCHAR',
  bpchar: 'VARCHAR',
  name: 'VARCHAR',
  date: 'DATE',
  time: 'TIME',
  timestamp: 'TIMESTAMP',
  timestamptz: 'TIMESTAMPTZ',
  interval: 'INTERVAL',
  uuid: 'UUID',
  bytea: 'BLOB',
};

export function hasNativeType(type: Type): boolean {
  return type.name in nativeTypes;
}

export function isString(type: Type): boolean {
  return nativeTypes[type.name] === 'VARCHAR';
}

export function isCollatable(type: Type): boolean {
  const inner = type.element?.base ?? type;
  return isString(inner) || inner.name === 'citext';
}

/** From narrowest to widest: when two of these types are compared, the earlier one is cast to the later one. */
export const datetimeTypes = ['date', 'timestamp', 'timestamptz'] as const;

export function isDatetime(type: Type): type is Type & { readonly name: (typeof datetimeTypes)[number] } {
  return datetimeTypes.some((name) => name === type.name);
}

/** A type's default form: its native DuckDB type if it has one, and text otherwise. */
export function plainForm(type: Type): Form {
  return hasNativeType(type) ? native : asText;
}

export function duckType({ type, form }: Shape): Sql {
  switch (form.kind) {
    case 'native':
      return raw(required(nativeTypes[type.name]));
    case 'text':
    case 'trimmed':
      return sql`VARCHAR`;
    case 'decimal':
      return sql`DECIMAL(${form.precision}, ${form.scale})`;
    case 'list':
      return sql`${duckType(form.element)}[]`;
    case 'row':
      return sql`STRUCT(${form.fields.map((field, index) => sql`f${index} ${duckType(field)}`)})`;
  }
}

/** Whether DuckDB finds some values of this shape equal that are not the same: 0 and -0, or 30 days and a month. */
export function hasEqualButDistinctValues({ type, form }: Shape): boolean {
  if (form.kind === 'list') return hasEqualButDistinctValues(form.element);
  if (form.kind === 'row') return form.fields.some(hasEqualButDistinctValues);
  return form.kind === 'native' && ['float4', 'float8', 'interval'].includes(type.name);
}

/**
 * Whether translated functions can compute with this form. A number or date that is only carried as text must be parsed
 * first.
 */
export function isComputable({ type, form }: Shape): boolean {
  return form.kind !== 'text' || !(hasNativeType(type) || ['numeric', 'anyarray', 'record'].includes(type.name));
}

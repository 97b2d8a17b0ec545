import type { Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { raw, type Sql, type SqlPart, sql } from '../sql.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { overList } from './lambdas.ts';

/** How DuckDB holds the values of a Postgres type. One type may have several forms. */
export type Form =
  /** As its twin in `twins`. */
  | { readonly kind: 'native' }
  /** As Postgres's text, under the canonical settings but in any time zone. Every type has this form. */
  | { readonly kind: 'text' }
  /** A `char(width)` without its padding. */
  | { readonly kind: 'trimmed'; readonly width: number }
  | Decimal
  | { readonly kind: 'list'; readonly element: Shape }
  /** A struct with the fields f0, f1 and so on. */
  | { readonly kind: 'row'; readonly fields: readonly RowField[] };

export interface Decimal {
  readonly kind: 'decimal';
  readonly precision: number;
  readonly scale: number;
  /** Postgres would not print all values with this scale, so trailing zeros are dropped. */
  readonly mixedScale: boolean;
}

export interface Shape {
  /** Never a domain. */
  readonly type: Type;
  readonly form: Form;
}

export interface RowField extends Shape {
  readonly name: string;
  readonly collation: number;
}

/** A compiled expression. */
export interface Value extends Shape {
  /** Needs no parentheses around it. */
  readonly sql: Sql;
  /** Its canonical text, if it is known now. */
  readonly constant?: string | null;
  /** Its canonical text by a way that is more exact, or safer, than printing `sql`. */
  readonly text?: () => Sql;
  /** Another column of the same rows, which tells apart equal values that print differently. */
  readonly fingerprint?: () => Sql;
  /** The expression that Postgres works it out by, so that nested bridged calls become one. */
  readonly remote?: PostgresSql;
  /** A quotient as a float, which is far cheaper and right to 15 digits. */
  readonly estimate?: Sql;
  /** An array's elements, if they are known one by one. */
  readonly items?: readonly Value[];
  /** Where in a jsonb document it comes from, so that a chain of accesses and a cast parse once. */
  readonly origin?: { readonly document: Value; readonly path: readonly (string | number)[] };
}

/** Writes Postgres SQL, given a way to pass it values. */
export type PostgresSql = (pass: (value: Value) => string) => string;

export const native: Form = { kind: 'native' };
export const asText: Form = { kind: 'text' };

/** The DuckDB types that hold a Postgres type's values and order them alike, bar intervals and collations. */
const twins: Readonly<Record<string, string>> = {
  bool: 'BOOLEAN',
  int2: 'SMALLINT',
  int4: 'INTEGER',
  int8: 'BIGINT',
  oid: 'BIGINT',
  tid: 'BIGINT',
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

export function hasTwin(type: Type): boolean {
  return type.name in twins;
}

export function isString(type: Type): boolean {
  return twins[type.name] === 'VARCHAR';
}

export function isCollatable(type: Type): boolean {
  const inner = type.element?.base ?? type;
  return isString(inner) || inner.name === 'citext';
}

/** Each is compared with those before it as its own type. */
export const datetimeTypes = ['date', 'timestamp', 'timestamptz'] as const;

export function isDatetime(type: Type): type is Type & { readonly name: (typeof datetimeTypes)[number] } {
  return datetimeTypes.some((name) => name === type.name);
}

/** The form of an expression that says nothing else about itself. */
export function plainForm(type: Type): Form {
  return hasTwin(type) ? native : asText;
}

export function duckType({ type, form }: Shape): Sql {
  switch (form.kind) {
    case 'native':
      return raw(required(twins[type.name]));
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

/** Another value of the same shape. */
export function withSql({ type, form }: Shape, expression: Sql): Value {
  return { type, form, sql: expression };
}

export function typed(context: Context, name: string, expression: Sql): Value {
  const type = context.type(name);
  return { type, form: plainForm(type), sql: expression };
}

export function elementOf({ form }: Shape): Shape {
  return required(form.kind === 'list' ? form.element : undefined);
}

export function listOf(type: Type, element: Shape, expression: Sql): Value {
  return { type, form: { kind: 'list', element: { type: element.type, form: element.form } }, sql: expression };
}

export function rowOf(type: Type, values: readonly (Value & RowField)[]): Value {
  if (values.length === 0) throw new Unsupported('a row without columns');
  const fields = values.map(({ name, collation, type, form }) => ({ name, collation, type, form }));
  return { type, form: { kind: 'row', fields }, sql: struct(values) };
}

export function struct(fields: readonly SqlPart[]): Sql {
  return sql`{${fields.map((field, index) => sql`f${index}: ${field}`)}}`;
}

export function fieldsOf(row: Value): (Value & RowField)[] {
  const fields = required(row.form.kind === 'row' ? row.form.fields : undefined);
  return fields.map((field, index) => ({ ...field, sql: sql`struct_extract(${row}, 'f${index}')` }));
}

/** Applies `map` to each element of a list. */
export function mapList(context: Context, list: Value, map: (element: Value) => Sql): Sql {
  const name = context.name('e');
  const body = map(withSql(elementOf(list), name));
  return body.text === name.text ? list.sql : overList(context, 'list_transform', list.sql, name, body);
}

/** Applies `map` to each field of a row. */
export function mapRow(context: Context, row: Value, map: (field: Value & RowField, index: number) => Sql): Sql {
  const isSame = fieldsOf(row).every((field, index) => map(field, index).text === field.sql.text);
  return isSame ? row.sql : unlessNull(context, row, (shared) => struct(fieldsOf(shared).map(map)));
}

/** Whether it is a column of a subquery, which costs nothing to mention again. */
export function isColumn(value: Value): boolean {
  return /^c\d+$/.test(value.sql.text);
}

/** Expressions up to this long are cheaper to repeat than to name. */
const repeatableLength = 100;

/** Builds an expression that may mention its inputs many times, yet works out the long or volatile ones once. */
export function share<Result extends Value | undefined>(
  context: Context,
  inputs: readonly Value[],
  build: (inputs: readonly Value[]) => Result,
): Result {
  const direct = build(inputs);
  const isRepeated = ({ sql: input, constant }: Value): boolean =>
    constant === undefined &&
    (input.volatile || input.text.length > repeatableLength) &&
    direct?.sql.text.indexOf(input.text) !== direct?.sql.text.lastIndexOf(input.text);
  // The body of a lambda cannot hold a subquery.
  const mayBeCaptured = ({ sql: input }: Value): boolean =>
    /\(\s*(SELECT|WITH) /.test(input.text) && direct?.sql.text.includes('lambda ') === true;
  if (!direct || !(inputs.some(isRepeated) || inputs.some(mayBeCaptured))) return direct;

  let shape: Shape = direct;
  const shared = named(context, inputs, (variables) => {
    const body = required<Value>(build(variables));
    shape = body;
    return body.sql;
  });
  return (shared.volatile ? withSql(shape, shared) : { ...direct, ...withSql(shape, shared) }) as Result;
}

/** SQL's missing `let`: a lambda that is applied to a list of one value, or of one struct of several. */
export function named(context: Context, inputs: readonly Value[], build: (variables: readonly Value[]) => Sql): Sql {
  const name = context.name('v');
  const unknown = inputs.filter((input) => input.constant === undefined);
  const isOne = unknown.length === 1;
  const field = (input: Value): Sql => (isOne ? name : sql`struct_extract(${name}, 'f${unknown.indexOf(input)}')`);
  const body = build(inputs.map((input) => (unknown.includes(input) ? withSql(input, field(input)) : input)));
  if (unknown.length === 0) return body;
  return sql`${overList(context, 'list_transform', sql`[${isOne ? unknown : struct(unknown)}]`, name, body)}[1]`;
}

/** `share` for one input and a result that is only SQL. */
export function using(context: Context, input: Value, build: (input: Value) => Sql): Sql {
  return share(context, [input], (inputs) => withSql(input, build(at(inputs, 0)))).sql;
}

/** Builds an expression that is null where its input is. */
export function unlessNull(context: Context, input: Value, build: (input: Value) => Sql): Sql {
  return using(context, input, (shared) => sql`CASE WHEN ${shared} IS NOT NULL THEN ${build(shared)} END`);
}

/** Whether DuckDB finds some values of this shape equal that are not the same: 0 and -0, or 30 days and a month. */
export function hasLookAlikes({ type, form }: Shape): boolean {
  if (form.kind === 'list') return hasLookAlikes(form.element);
  if (form.kind === 'row') return form.fields.some(hasLookAlikes);
  return form.kind === 'native' && ['float4', 'float8', 'interval'].includes(type.name);
}

/** Whether the value is in the form that functions of its type work on, and not merely carried as text. */
export function isWorkable({ type, form }: Shape): boolean {
  return form.kind !== 'text' || !(hasTwin(type) || ['numeric', 'anyarray', 'record'].includes(type.name));
}

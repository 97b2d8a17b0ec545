import type { Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import { required, Unsupported } from '../unsupported.ts';
import type { RowField, Shape } from './form.ts';
import { overList } from './lambdas.ts';
import { unlessNull } from './sharing.ts';
import { struct, type Value, withSql } from './value.ts';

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

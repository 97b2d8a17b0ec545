import type { Context } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import { at, Unsupported } from '../unsupported.ts';
import { elementOf, mapList, mapRow } from './composites.ts';
import { commonDecimal, maxPrecision } from './decimal.ts';
import { asText, type Decimal, duckType, type Form, isString, native, type Shape } from './form.ts';
import { isCramped, withHeadroom } from './narrowing.ts';
import { canonical } from './print.ts';
import { type Value, withSql } from './value.ts';

/** Brings values of one type into one form, as the branches of a CASE or a UNION need. */
export function unify(context: Context, values: readonly Value[]): Value[] {
  const isMixed = values.some(({ form }) => form.kind === 'decimal' && !isCramped(form));
  const operands = isMixed ? withHeadroom(context, values) : values;
  const known = operands.filter((value) => value.constant !== null);
  const shape = commonShape(context, known.length > 0 ? known : operands);
  return operands.map((value) => convert(context, value, shape));
}

export function commonShape(context: Context, shapes: readonly Shape[]): Shape {
  return { type: at(shapes, 0).type, form: commonForm(context, shapes) };
}

function commonForm(context: Context, shapes: readonly Shape[]): Form {
  const forms = shapes.map((shape) => shape.form);
  const first = at(forms, 0);
  const number = commonDecimal(shapes);
  if (number) return withinDuckDB(context, number) ?? asText;
  if (forms.every((form) => form.kind === 'list')) {
    return { kind: 'list', element: commonShape(context, shapes.map(elementOf)) };
  }
  if (first.kind === 'row' && forms.every((form) => form.kind === 'row')) {
    const alike = forms.every(({ fields }) => fieldTypes(fields) === fieldTypes(first.fields));
    if (!alike) throw new Unsupported('rows of different types in one column');
    const common = (index: number): Shape =>
      commonShape(
        context,
        forms.map((form) => at(form.fields, index)),
      );
    return { kind: 'row', fields: first.fields.map((field, index) => ({ ...field, ...common(index) })) };
  }
  if (forms.every((form) => form.kind === 'trimmed' && first.kind === 'trimmed' && form.width === first.width))
    return first;
  if (forms.every((form) => form.kind === 'text' && first.kind === 'text' && form.displayScale === first.displayScale))
    return first;
  return forms.every((form) => form.kind === 'native' || form.kind === 'trimmed') ? native : asText;
}

function fieldTypes(fields: readonly Shape[]): string {
  return fields.map(({ type }) => (isString(type) ? 'text' : type.id)).join();
}

/**
 * Caps a decimal form at DuckDB's 38 digits, under the assumption that the actual values fit. Returns nothing if that
 * has failed.
 */
export function withinDuckDB(context: Context, form: Decimal): Decimal | undefined {
  if (form.precision <= maxPrecision) return form;
  const hasRoom = form.scale < maxPrecision && context.assumes('decimal');
  return hasRoom ? { ...form, precision: maxPrecision } : undefined;
}

/** Puts a value into a form that `commonShape` chose for it. */
export function convert(context: Context, value: Value, shape: Shape): Value {
  const converted = withSql(shape, convertedSql(context, value, shape));
  const { constant } = value;
  if (converted.sql === value.sql) return { ...value, form: shape.form };
  if (shape.form.kind !== 'decimal' || value.sql.volatile) return { ...converted, constant };
  return { ...converted, constant, text: () => canonical(context, value) };
}

function convertedSql(context: Context, value: Value, shape: Shape): Sql {
  const { form } = shape;
  if (value.constant === null) return sql`CAST(NULL AS ${duckType(shape)})`;
  if (form.kind === 'list') return mapList(context, value, (item) => convertedSql(context, item, form.element));
  if (form.kind === 'row')
    return mapRow(context, value, (item, index) => convertedSql(context, item, at(form.fields, index)));
  if (form.kind === 'decimal') {
    return duckType(value).text === duckType(shape).text ? value.sql : sql`CAST(${value} AS ${duckType(shape)})`;
  }
  return form.kind === value.form.kind ? value.sql : canonical(context, value);
}

/**
 * Builds an expression that picks one of `values`, as CASE does. A numeric that is picked is printed with its own
 * scale.
 */
export function choice(context: Context, values: readonly Value[], pick: (options: readonly Sql[]) => Sql): Value {
  const options = unify(context, values);
  const picked = withSql(at(options, 0), pick(options.map((option) => option.sql)));
  if (picked.sql.volatile || !options.some((option) => option.text)) return picked;
  return { ...picked, text: () => pick(options.map((option) => canonical(context, option))) };
}

import type { Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { literal, sql } from '../sql.ts';
import { type Expr, ParamKind } from '../tree/nodes.ts';
import { typeOf } from '../tree/results.ts';
import { at } from '../unsupported.ts';
import { arrayItems, constant, decode } from '../values/decode.ts';
import { duckType } from '../values/form.ts';
import { commonShape } from '../values/unify.ts';
import { type Value, withSql } from '../values/value.ts';
import type { Select } from './scope.ts';

/** A list of up to this many constants is written out, so that DuckDB can use it to skip row groups. */
export const longListLength = 200;

/** One column of a table of constants. Only their canonical texts are kept, since there may be 100,000 of them. */
export interface ConstantColumn {
  readonly type: Type;
  readonly texts: readonly (string | null)[];
}

/** Makes columns of some lists of values. The result is undefined unless every value is a constant scalar. */
export function constantColumns(lists: readonly (readonly Value[])[]): ConstantColumn[] | undefined {
  const isScalarConstant = ({ constant, type }: Value): boolean => constant !== undefined && !type.element;
  if (!lists.every((values) => values.every(isScalarConstant))) return undefined;
  return lists.map((values) => ({ type: at(values, 0).type, texts: values.map((value) => value.constant ?? null) }));
}

/** The elements of a constant or a parameter as a column, if it is a flat array of more than `longListLength`. */
export function longArray(context: Context, node: Expr): ConstantColumn | undefined {
  const { catalog, environment } = context;
  const isParameter = node.kind === 'PARAM' && node.paramkind !== ParamKind.sublink;
  if (node.kind !== 'CONST' && !isParameter) return undefined;
  const text = node.kind === 'CONST' ? environment.constant(node) : environment.parameters[node.paramid - 1];
  const type = typeOf(catalog, node).base.element?.base;
  const texts = type && !type.element && text ? arrayItems(text, type.delimiter) : undefined;
  return type && texts && texts.length > longListLength ? { type, texts } : undefined;
}

/**
 * A table of constants. DuckDB takes tens of microseconds to parse, bind and optimise each expression, so a whole
 * column is passed as one string: `SELECT CAST(unnest(from_json('["1","2"]', '["VARCHAR"]')) AS INTEGER)`.
 */
export function constantRows(context: Context, columns: readonly ConstantColumn[]): Select {
  const names = columns.map(() => context.name('c'));
  const values = columns.map(({ type, texts }, index) => {
    // Only numerics have a form that depends on the value.
    const known = type.name === 'numeric' ? texts.filter((each) => each !== null) : [];
    const shapes = (known.length > 0 ? known : [null]).map((each) => constant(context, type, each));
    const shape = commonShape(context, shapes);
    const text = at(names, index);
    if (shape.form.kind === 'decimal') return withSql(shape, sql`CAST(${text} AS ${duckType(shape)})`);
    const value = shape.form.kind === 'text' ? withSql(shape, text) : decode(context, shape.type, text);
    return withSql(value, value.sql);
  });
  const lists = columns.map(
    ({ texts }, index) =>
      sql`unnest(from_json(${literal(JSON.stringify(texts))}, '["VARCHAR"]')) AS ${at(names, index)}`,
  );
  const alias = context.name('t');
  return {
    column: (index) => at(values, index),
    order: () => [],
    render: (list) => sql`SELECT ${list} FROM (SELECT ${lists}) ${alias}`,
  };
}

import type { Context } from '../context.ts';
import { literal, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { decode } from '../values/decode.ts';
import { duckType } from '../values/form.ts';
import { commonShape } from '../values/unify.ts';
import { type Value, withSql } from '../values/value.ts';
import type { Select } from './scope.ts';

/** A list of up to this many constants is written out, so that DuckDB can use it to skip row groups. */
export const longListLength = 200;

/**
 * A table of constants, given by column. DuckDB takes tens of microseconds to parse, bind and optimise each expression,
 * so a whole column is passed as one string: `SELECT CAST(unnest(from_json('["1","2"]', '["VARCHAR"]')) AS INTEGER)`.
 * The result is undefined unless every value is a constant scalar.
 */
export function constantRows(context: Context, columns: readonly (readonly Value[])[]): Select | undefined {
  const isScalarConstant = ({ constant, type }: Value): boolean => constant !== undefined && !type.element;
  if (!columns.every((column) => column.every(isScalarConstant))) return undefined;
  const names = columns.map(() => context.name('c'));
  const values = columns.map((column, index) => {
    const known = column.filter(({ constant }) => constant !== null);
    const shape = commonShape(context, known.length > 0 ? known : column);
    const text = at(names, index);
    if (shape.form.kind === 'decimal') return withSql(shape, sql`CAST(${text} AS ${duckType(shape)})`);
    const value = shape.form.kind === 'text' ? withSql(shape, text) : decode(context, shape.type, text);
    return withSql(value, value.sql);
  });
  const lists = columns.map((column, index) => {
    const json = literal(JSON.stringify(column.map(({ constant }) => constant)));
    return sql`unnest(from_json(${json}, '["VARCHAR"]')) AS ${at(names, index)}`;
  });
  const alias = context.name('t');
  return {
    column: (index) => at(values, index),
    order: () => [],
    render: (list) => sql`SELECT ${list} FROM (SELECT ${lists}) ${alias}`,
  };
}

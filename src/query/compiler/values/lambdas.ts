import type { Context } from '../context.ts';
import { raw, Sql, sql } from '../sql.ts';

/** Matches a generated column name. It matches string literals too, so that names inside them can be skipped. */
const stringOrColumn = /'[^']*'|\bc\d+\b/g;

/**
 * Applies a lambda to each element of a list.
 *
 * In a correlated subquery, DuckDB cannot bind a lambda whose body mentions a column of another query than its list does.
 * That error refutes the assumption `capture`, and the list and those columns are then passed in through one struct:
 * `list_transform(c1, lambda e: e + c2)` becomes
 * `list_transform([{list: c1, c2: c2}], lambda v: list_transform(v.list, lambda e: e + v.c2))[1]`.
 */
export function overList(
  context: Context,
  operation: 'list_transform' | 'list_filter',
  list: Sql,
  variable: Sql,
  body: Sql,
): Sql {
  // DuckDB may apply a lambda once to each entry of a column's dictionary, which is fast, but includes the values of
  // rows that were filtered out or deleted. It does not if the list comes from a function that may fail, as a slice may.
  const guarded = (input: Sql): Sql => (context.assumes('eager') ? input : sql`list_slice(${input}, 1, -1)`);
  const applied = (input: Sql, result: Sql): Sql =>
    sql`${raw(operation)}(${guarded(input)}, lambda ${variable}: ${result})`;
  if (context.assumes('capture')) return applied(list, body);
  const columns = [...new Set(body.text.match(stringOrColumn))].filter((token) => !token.startsWith("'"));
  if (columns.length === 0) return applied(list, body);

  const holder = context.name('v');
  const field = (name: string): string => `struct_extract(${holder.text}, '${name}')`;
  const text = body.text.replace(stringOrColumn, (token) => (token.startsWith("'") ? token : field(token)));
  const inner = applied(raw(field('list')), new Sql(text, body.volatile, body.bridged));
  const fields = columns.map((name) => raw(`${name}: ${name}`));
  return sql`list_transform([{list: ${list}, ${fields}}], lambda ${holder}: ${inner})[1]`;
}

/** Applies `build` to each element of a list whose elements are not Postgres values, or need no description. */
export function transform(context: Context, list: Sql, build: (element: Sql) => Sql): Sql {
  const name = context.name('e');
  return overList(context, 'list_transform', list, name, build(name));
}

/** Evaluates an expression once, however often `build` mentions it. */
export function once(context: Context, expression: Sql, build: (variable: Sql) => Sql): Sql {
  return sql`${transform(context, sql`[${expression}]`, build)}[1]`;
}

/** DuckDB's own `nullif` is a macro for CASE, and so evaluates its first argument twice. */
export function nullIfEmpty(context: Context, text: Sql): Sql {
  return once(context, text, (variable) => sql`nullif(${variable}, '')`);
}

import { scan } from './clauses/scan.ts';
import { compileSelect } from './clauses/select.ts';
import { selectFrom } from './clauses/sources.ts';
import { type Assumption, Context, type Environment } from './context.ts';
import type { Select } from './expressions/scope.ts';
import { type Sql, sql } from './sql.ts';
import type { Query } from './tree/nodes.ts';
import { type ColumnEncoding, type Output, outputColumn } from './values/output.ts';

/** A DuckDB query, and what each of its columns holds. A query of no columns returns one of no meaning. */
export interface Compiled {
  readonly sql: Sql;
  readonly encodings: readonly ColumnEncoding[];
  readonly assumed?: ReadonlySet<Assumption>;
}

/** Throws `Unsupported` rather than guess. */
export function compileQuery(query: Query, outputs: readonly Output[], environment: Environment): Compiled {
  const context = new Context(environment);
  return render(context, compileSelect(context, query), outputs);
}

/** The query for some attributes of a relation's own rows, as canonical text. */
export function compileScan(relid: number, attributes: readonly number[], environment: Environment): Compiled {
  const context = new Context(environment);
  const source = scan(context, { relid, inh: false, tablesample: null });
  const outputs = attributes.map((): Output => 'canonical');
  return render(context, selectFrom(attributes.map(source.column), source.render), outputs);
}

function render(context: Context, select: Select, outputs: readonly Output[]): Compiled {
  const columns = outputs.map((output, index) => outputColumn(context, select.column(index), output));
  return {
    sql: select.render(columns.length > 0 ? sql`${columns}` : sql`''`),
    encodings: columns.map(({ encoding }) => encoding),
    assumed: context.assumed,
  };
}

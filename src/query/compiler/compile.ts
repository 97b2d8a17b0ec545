import { scan } from './clauses/scan.ts';
import { compileSelect } from './clauses/select.ts';
import { selectFrom } from './clauses/sources.ts';
import { Context, type Environment } from './context.ts';
import type { Select } from './expressions/scope.ts';
import { type Sql, sql } from './sql.ts';
import type { Query } from './tree/nodes.ts';
import { canonical, print } from './values/print.ts';
import { send } from './values/send.ts';

/** How a result column is written: as the session prints it, in binary, or as canonical text. */
export type Output = 'text' | 'binary' | 'canonical';

const writers = { text: print, binary: send, canonical };

/**
 * The DuckDB query that returns, as strings, the bytes that Postgres would send for each column. A query of no columns
 * returns one of no meaning. Throws `Unsupported` rather than guess.
 */
export function compileQuery(query: Query, outputs: readonly Output[], environment: Environment): Sql {
  const context = new Context(environment);
  return written(context, compileSelect(context, query), outputs);
}

/** The query for some attributes of a relation's own rows, as canonical text. */
export function compileScan(relid: number, attributes: readonly number[], environment: Environment): Sql {
  const context = new Context(environment);
  const source = scan(context, { relid, inh: false, tablesample: null });
  const select = selectFrom(attributes.map(source.column), source.render);
  return written(
    context,
    select,
    attributes.map(() => 'canonical'),
  );
}

function written(context: Context, select: Select, outputs: readonly Output[]): Sql {
  const columns = outputs.map((output, index) => {
    const text = writers[output](context, select.column(index));
    return output === 'binary' ? sql`CAST(${text} AS BLOB)` : sql`CAST(${text} AS VARCHAR)`;
  });
  return select.render(columns.length > 0 ? sql`${columns}` : sql`''`);
}

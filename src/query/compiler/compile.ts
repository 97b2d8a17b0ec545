import { compileSelect } from './clauses/select.ts';
import { Context, type Environment } from './context.ts';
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
  const select = compileSelect(context, query);
  const columns = outputs.map((output, index) => {
    const written = writers[output](context, select.column(index));
    return output === 'binary' ? sql`CAST(${written} AS BLOB)` : sql`CAST(${written} AS VARCHAR)`;
  });
  return select.render(columns.length > 0 ? sql`${columns}` : sql`''`);
}

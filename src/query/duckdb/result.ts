import type { DuckDBConnection, DuckDBDataChunk } from '@duckdb/node-api';
import { api } from './api.ts';
import type { Task } from './messages.ts';

/** The chunks of a task's result. Each is asked for while the one before is in use. */
export async function* chunksOf(
  connection: DuckDBConnection,
  { sql, explain }: Task,
  isStopped: () => boolean,
): AsyncGenerator<DuckDBDataChunk, void> {
  // Given the text as a parameter, DuckDB plans the query once, and not both to prepare and to run it.
  const stream = await connection.stream(`${explain ? 'EXPLAIN (FORMAT json) ' : ''}FROM query($1)`, [sql]);
  let next = stream.fetchChunk();
  let isWhole = false;
  try {
    for (let chunk = await next; chunk?.rowCount; chunk = await next) {
      next = stream.fetchChunk();
      yield chunk;
    }
    isWhole = stream.returnType !== api.ResultReturnType.INVALID;
  } finally {
    await next;
    // The next statement ends an unfinished stream. If the garbage collector got to it first, this thread would hang.
    if (!isWhole) await connection.run('SELECT 1').catch(() => stream);
  }
  if (isWhole) return;
  // A stream that fails just ends, and the bindings hide its message. Running it again without a stream tells.
  if (!isStopped()) await connection.run('SELECT max(hash(COLUMNS(*))) FROM query($1)', [sql]);
  throw new Error('the query failed part way, and not when it was run again');
}

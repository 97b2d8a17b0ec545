import type { DuckDBConnection, DuckDBDataChunk } from '@duckdb/node-api';
import { api } from './api.ts';
import { collectAllGarbageSoon } from './garbage.ts';
import type { Task } from './messages.ts';

/** Yields the chunks of a task's result. The next chunk is fetched while the caller uses the current one. */
export async function* chunksOf(
  connection: DuckDBConnection,
  { sql, explain, isCommand }: Task,
  isStopped: () => boolean,
): AsyncGenerator<DuckDBDataChunk, void> {
  if (isCommand) return await runCommand(connection, sql);
  // Given the text as a parameter, DuckDB plans the query once, and not both to prepare and to run it.
  const stream = await connection.stream(`${explain ? 'EXPLAIN (FORMAT json) ' : ''}FROM query($1)`, [sql]);
  let next = stream.fetchChunk();
  let isComplete = false;
  try {
    for (let chunk = await next; chunk?.rowCount; chunk = await next) {
      next = stream.fetchChunk();
      try {
        yield chunk;
      } finally {
        // This frees the chunk's strings now, rather than when the garbage collector finds the chunk.
        chunk.reset();
      }
    }
    isComplete = stream.returnType !== api.ResultReturnType.INVALID;
  } finally {
    await next;
    // Running another statement ends an unfinished stream. The stream is kept alive until then, because this thread
    // would hang if the garbage collector freed it first.
    if (!isComplete)
      await connection
        .run('SELECT 1')
        .catch(() => stream)
        .then(collectAllGarbageSoon);
  }
  if (isComplete) return;
  // A stream that fails just ends, and the bindings hide its message. Running the query again without streaming raises
  // the error.
  if (!isStopped()) await connection.run('SELECT max(hash(COLUMNS(*))) FROM query($1)', [sql]);
  throw new Error('the query failed part way, and not when it was run again');
}

async function runCommand(connection: DuckDBConnection, sql: string): Promise<void> {
  try {
    await connection.run(sql);
  } catch (error) {
    // This fails if no transaction is open.
    await connection.run('ROLLBACK').catch(() => undefined);
    throw error;
  }
}

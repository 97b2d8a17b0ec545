import { total } from '../../collections/total.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import type { Rows } from '../engine/interface.ts';
import type { CompiledPlan } from '../planner/questions.ts';
import type { Execution } from './execution.ts';

/**
 * Postgres runs a recursive query only as far as its rows are read, so under LIMIT or EXISTS it may be endless. DuckDB
 * stops too where the rows stream to that reader, but not where it gathers them first, as it does for a correlated
 * subquery. An endless recursion cannot be told from a long one, so DuckDB gets about as long as the fallback would take
 * to copy the tables, and then the fallback gets its turn.
 */
const leastMilliseconds = 1000;
const millisecondsPerRow = 0.02;

export const endlessRecursion = 'a recursive query that may be endless';

/** DuckDB has used up its time, or its memory, on a recursive query that Postgres may stop early. */
export class RecursionOverrun extends Error {}

/** Yields the rows of `run`, but throws `RecursionOverrun` if the first of them take too long. */
export async function* withRecursionDeadline(
  execution: Execution,
  plan: CompiledPlan,
  run: (execution: Execution) => AsyncIterable<Rows>,
): AsyncGenerator<Rows, void> {
  const overrun = new AbortController();
  const timer = setTimeout(() => overrun.abort(), leastMilliseconds + total(plan.files, 'rows') * millisecondsPerRow);
  let hasRows = false;
  try {
    for await (const rows of run({ ...execution, signal: AbortSignal.any([execution.signal, overrun.signal]) })) {
      clearTimeout(timer);
      hasRows = true;
      yield rows;
    }
  } catch (error) {
    const isOutOfMemory = error instanceof DuckDBError && error.inPostgres()?.code === '53200';
    throw !hasRows && (overrun.signal.aborted || isOutOfMemory) ? new RecursionOverrun() : error;
  } finally {
    clearTimeout(timer);
  }
}

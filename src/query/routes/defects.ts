import type { Logger } from 'pino';

/**
 * A failure that shows a fault in tarndb rather than a known limit.
 * - `invariant`: the compiler found the tree or its own state other than it counts on.
 * - `duckdb`: DuckDB raised an error that is neither one of Postgres's nor the sign of a false assumption.
 */
export type DefectCause = 'invariant' | 'duckdb';

export interface DefectListeners {
  readonly logger: Logger;
  readonly onDefect?: ((cause: DefectCause) => void) | undefined;
}

/** The query may still get its answer by a slower way, so only the log and a counter tell the operator. */
export function reportDefect({ logger, onDefect }: DefectListeners, cause: DefectCause, error: Error): void {
  // After its first line, DuckDB's message quotes the SQL, which holds the values of parameters.
  const detail = cause === 'duckdb' ? error.message.split('\n', 1)[0] : error.stack;
  logger.warn({ cause, detail }, 'A query could not run as compiled, for an unexpected reason');
  onDefect?.(cause);
}

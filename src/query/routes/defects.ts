import type { Logger } from 'pino';

/**
 * A failure that shows a fault in tarndb rather than a known limit.
 * - `invariant`: the compiler found that something it relies on, in the tree or in its own state, is not true.
 * - `duckdb`: DuckDB raised an error that is neither one of Postgres's nor the sign of a false assumption.
 */
export type DefectCause = 'invariant' | 'duckdb';

export interface DefectListeners {
  readonly logger: Logger;
  readonly onDefect?: ((cause: DefectCause) => void) | undefined;
}

/**
 * The query may still get its answer by a slower way, so only the log and a counter tell the operator. The detail must
 * not quote SQL, which holds the values of parameters.
 */
export function reportDefect({ logger, onDefect }: DefectListeners, cause: DefectCause, detail: string): void {
  logger.warn({ cause, detail }, 'A query could not run as compiled, for an unexpected reason');
  onDefect?.(cause);
}

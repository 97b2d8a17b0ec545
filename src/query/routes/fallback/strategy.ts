/** Decides how a statement on the fallback starts again after an attempt has failed. */

import { DatabaseError, sqlError } from '../../../wire/errors.ts';
import { Unsupported } from '../../compiler/unsupported.ts';
import { DuckDBError } from '../../duckdb/errors.ts';
import type { TableColumns } from '../../planner/columns.ts';
import type { PushdownLevel } from '../../planner/pushdown/split.ts';
import { reportDefect } from '../defects.ts';
import type { Execution } from '../execution.ts';
import { isTooLarge } from './allowance.ts';
import type { Interruption } from './attempt.ts';
import { includesColumns, mergeColumns, missingTable } from './copies.ts';

/** How one attempt gets its rows. Each strategy pushes less down or copies more than the last, so the attempts end. */
export interface Strategy {
  readonly level: PushdownLevel;
  /** The columns that are copied whole before the statement starts. */
  readonly copies: TableColumns;
  /** Those of the copied tables that repeated subqueries read, instead of asking DuckDB. */
  readonly lookupTables: ReadonlySet<number>;
  readonly mayCopyLookups: boolean;
  /** The error that DuckDB raised and that Postgres is to confirm. It stands if the tables are too large for that. */
  readonly suspectedError?: DatabaseError;
}

/** The SQLSTATE classes in which another attempt would fail too: an expired version, resources, intervention, the system. */
const lastingFailures = /^(72|53|57|58|XX)/;

export function firstStrategy(level: PushdownLevel): Strategy {
  return { level, copies: new Map(), lookupTables: new Set(), mayCopyLookups: true };
}

/** If no strategy is left, the client's error is thrown. */
export async function nextStrategy(
  execution: Execution,
  strategy: Strategy,
  interruption: Interruption | undefined,
  error: unknown,
): Promise<Strategy> {
  if (!interruption) return afterOwnError(execution, strategy, error);
  if (interruption.kind === 'failed') return afterSubqueryError(execution, strategy, interruption.error);
  if (interruption.kind === 'needsCopies') return withCopies(strategy, interruption.columns);
  // The statements that no longer push down then ask for the columns that they need.
  return { ...strategy, lookupTables: new Set([...strategy.lookupTables, ...interruption.columns.keys()]) };
}

/** Returns the client's error for an attempt that had sent rows already. */
export function errorAfterRows(interruption: Interruption | undefined, error: unknown): unknown {
  if (!interruption) return error;
  const cause = interruption.kind === 'failed' ? inPostgresTerms(interruption.error) : undefined;
  if (cause instanceof DatabaseError) return cause;
  const hint = 'Add an ORDER BY, so that all rows are read before one is sent.';
  return sqlError('0A000', 'a part of the query turned up that needs a slower plan, after rows had been sent', {
    hint,
  });
}

/** The copies could not be made, or Postgres itself has raised the error. */
async function afterOwnError(execution: Execution, strategy: Strategy, error: unknown): Promise<Strategy> {
  // The planner hook does not see every read. The error names only the table, so all its columns are copied.
  const table = await missingTable(execution, error);
  const whole = table && new Map([[table.id, new Set(table.rowType.attributes?.map(({ name }) => name))]]);
  if (whole && !includesColumns(strategy.copies, whole)) return withCopies(strategy, whole);
  if (!isTooLarge(error)) throw error;
  return withoutLookupCopies(strategy) ?? Promise.reject(strategy.suspectedError ?? error);
}

async function afterSubqueryError(execution: Execution, strategy: Strategy, thrown: unknown): Promise<Strategy> {
  const error = inPostgresTerms(thrown);
  const { level } = strategy;
  const lower: Strategy = { ...strategy, level: level === 'scans' ? 'nothing' : 'scans' };
  if (level === 'nothing') throw error;
  if (error instanceof DuckDBError && !error.limit()) reportDefect(execution.replica, 'duckdb', error.summary);
  if (error instanceof DuckDBError || error instanceof Unsupported) return lower;
  if (!(error instanceof DatabaseError)) throw error;
  // DuckDB computes a whole subquery, where Postgres might stop after a few rows.
  if (error.code === '53200' && level !== 'scans') return lower;
  if (lastingFailures.test(error.code ?? '')) throw error;
  // The result of a join may be far larger than its tables.
  if (isTooLarge(error)) return withoutLookupCopies(strategy) ?? lower;
  const isReadOverBridge = (await missingTable(execution, error)) !== undefined;
  if (isReadOverBridge) return level === 'everything' ? { ...strategy, level: 'builtins' } : lower;
  // Postgres may never evaluate what failed, or a function may catch the error. Only Postgres can tell.
  return { ...strategy, level: 'nothing', suspectedError: error };
}

function withCopies(strategy: Strategy, columns: TableColumns): Strategy {
  return { ...strategy, copies: mergeColumns(strategy.copies, columns) };
}

/** Copies for lookups only save time, so where they do not fit, DuckDB is asked for each lookup after all. */
function withoutLookupCopies(strategy: Strategy): Strategy | undefined {
  if (strategy.lookupTables.size === 0) return undefined;
  return { ...strategy, copies: new Map(), lookupTables: new Set(), mayCopyLookups: false };
}

function inPostgresTerms(error: unknown): unknown {
  return error instanceof DuckDBError ? (error.inPostgres() ?? error) : error;
}

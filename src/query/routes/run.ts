import { total } from '../../collections/total.ts';
import type { DuckDBQuery } from '../duckdb/duckdb.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import type { Rows } from '../engine/interface.ts';
import type { CompiledPlan } from '../planner/questions.ts';
import type { Execution } from './execution.ts';
import { pinFiles } from './files.ts';

/** A plan that reads more rows gains more from a second core than it loses by passing between threads. */
const smallRows = 20_000;

/** DuckDB cannot be interrupted while it parses, and longer SQL would take most of a small query's time for that. */
const smallSqlLength = 256 * 1024;

/** The plans that the DuckDB for small queries has given up on. */
const notSmall = new WeakSet<CompiledPlan>();

/** Names the functions that Postgres runs for every row or, with `rare`, those that it runs only for unusual values. */
export function bridgedNames({ sql }: CompiledPlan, rare: boolean): string[] {
  return [...new Set(sql.bridged.filter((use) => use.rare === rare).map((use) => use.name))].sort();
}

export async function* runPlan(execution: Execution, plan: CompiledPlan, explain = false): AsyncGenerator<Rows, void> {
  const { replica, session, signal } = execution;
  const { duckdb, logger } = replica;
  const names = bridgedNames(plan, false);
  const task = { sql: plan.sql.text, encodings: plan.encodings, unbuffered: plan.mayBeEndless, explain };
  logger.trace({ sql: task.sql }, 'Running on DuckDB');
  const pin = await pinFiles(execution, plan.files);
  try {
    const storedRows = total(plan.files, 'rows');
    const isSmall =
      names.length === 0 &&
      !explain &&
      storedRows <= smallRows &&
      task.sql.length <= smallSqlLength &&
      !notSmall.has(plan);
    const small = isSmall ? await duckdb.small() : undefined;
    if (small?.hasRoom) {
      const rows = await small.run(task);
      if (rows) return yield* rows;
      notSmall.add(plan);
    }
    const serveBridge: DuckDBQuery['serveBridge'] = (channel, isOptional, running) =>
      replica.postgres.serveBridge(channel, isOptional, session, running);
    const instance = names.length > 0 ? duckdb.bridging : duckdb.main;
    yield* duckdb.admission.run({ session, signal, sql: task.sql, rows: storedRows }, (attempt) =>
      instance.run({ ...task, serveBridge }, attempt),
    );
  } catch (error) {
    // If a file vanished or changed during the query, pinning it again raises the error that names the true cause.
    if (error instanceof DuckDBError) (await pinFiles(execution, plan.files)).release();
    throw error;
  } finally {
    pin.release();
  }
}

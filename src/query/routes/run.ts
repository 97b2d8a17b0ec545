import { total } from '../../collections/total.ts';
import type { Compiled } from '../compiler/compile.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import type { Rows } from '../engine/interface.ts';
import { runBridged } from './bridge.ts';
import type { Execution } from './execution.ts';
import { type PlannedFile, pinFiles } from './files.ts';

/** A compiled query, with the files that it reads. */
export interface CompiledPlan extends Compiled {
  readonly files: readonly PlannedFile[];
  /** It has a recursion that may end only because its rows are no longer read. */
  readonly mayBeEndless?: boolean;
  /** False if it holds the time of its transaction or statement, or was made without an answer that it asked for. */
  readonly isReusable: boolean;
}

/** About a row group, which DuckDB reads on one thread anyway. */
const smallRows = 125_000;

/** The plans that the shortcut has given up on. */
const notSmall = new WeakSet<CompiledPlan>();

/** The functions that Postgres runs for every row, or those that it runs only for unusual values. */
export function bridgedNames({ sql }: CompiledPlan, rare: boolean): string[] {
  return [...new Set(sql.bridged.filter((use) => use.rare === rare).map((use) => use.name))].sort();
}

export async function* runPlan(execution: Execution, plan: CompiledPlan, explain = false): AsyncGenerator<Rows, void> {
  const { replica, signal } = execution;
  const { duckdb, logger } = replica;
  const names = bridgedNames(plan, false);
  const task = { sql: plan.sql.text, encodings: plan.encodings, unbuffered: plan.mayBeEndless, explain };
  logger.trace({ sql: task.sql }, 'Running on DuckDB');
  const pin = await pinFiles(execution, plan.files);
  try {
    const isSmall = names.length === 0 && !explain && total(plan.files, 'rows') <= smallRows && !notSmall.has(plan);
    const small = isSmall ? await duckdb.small() : undefined;
    if (small?.hasRoom) {
      const rows = await small.run(task);
      if (rows) return yield* rows;
      notSmall.add(plan);
    }
    const bridge = (statement: string, inputs: readonly string[]): Promise<(string | null)[]> =>
      runBridged(execution, statement, inputs, names);
    yield* (names.length > 0 ? duckdb.bridging : duckdb.main).run({ ...task, bridge }, signal);
  } catch (error) {
    // A file that went or changed under the query is the true cause of whatever DuckDB made of that.
    if (error instanceof DuckDBError) (await pinFiles(execution, plan.files)).release();
    throw error;
  } finally {
    pin.release();
  }
}

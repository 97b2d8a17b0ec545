import { DatabaseError } from '../../wire/errors.ts';
import type { Sql } from '../compiler/sql.ts';
import { bytesEncoding } from '../compiler/values/output.ts';
import { strings } from '../duckdb/duckdb.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import { Planner, type PlannerSchema, type PlannerServices } from '../planner/planner.ts';
import { reportDefect } from './defects.ts';
import type { Execution, ServedVersion } from './execution.ts';
import { runPlan } from './run.ts';

/** The SQLSTATE classes that say nothing about an expression: resources, intervention, system and internal errors. */
const serverFailures = /^(53|57|58|XX)/;

export function createPlanner(replica: ServedVersion, treeText: string): Planner {
  return new Planner(treeText, plannerSchema(replica));
}

export function plannerSchema({ catalog, tables, views, store, postgres }: ServedVersion): PlannerSchema {
  const { otherCurrencies } = postgres.databaseSchema;
  return { catalog, tables, views, otherCurrencies, localPath: (key) => store.localPath(key) };
}

export function plannerServices(execution: Execution): PlannerServices {
  const { replica } = execution;
  return {
    inspect: (sql, parameters) => replica.postgres.inspect(sql, parameters),
    ask: (question) => ask(execution, question),
    reportBrokenInvariant: async (stack) => reportDefect(replica, 'invariant', stack),
  };
}

/**
 * Runs one of the compiler's questions. A question holds expressions of the query, such as the constant in a filter.
 * If one of those fails there is no answer, and the query itself raises the error if a row gets that far. Any other
 * failure, such as a cancel or a lack of memory, ends the statement.
 */
async function ask(execution: Execution, sql: Sql): Promise<string[] | undefined> {
  try {
    return await strings(runPlan(execution, { sql, encodings: [bytesEncoding], files: [], isReusable: false }));
  } catch (error) {
    execution.signal.throwIfAborted();
    const known = error instanceof DuckDBError ? error.inPostgres() : error;
    if (known instanceof DatabaseError && !serverFailures.test(known.code ?? '')) return undefined;
    if (known || !(error instanceof DuckDBError)) throw known;
    if (error.suspects().length === 0) reportDefect(execution.replica, 'duckdb', error.summary);
    return undefined;
  }
}

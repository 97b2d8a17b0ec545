import { total } from '../../collections/total.ts';
import { type DatabaseError, sqlError } from '../../wire/errors.ts';
import { bytesEncoding } from '../compiler/values/output.ts';
import type { DuckDBQuery } from '../duckdb/duckdb.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import type { Rows } from '../engine/interface.ts';
import type { CompiledPlan } from '../planner/questions.ts';
import {
  avoidCache,
  type CacheablePlan,
  type CachedPlan,
  cachedPlan,
  distrustCopies,
  holdCopies,
  isUnreadable,
} from './cached-plans.ts';
import type { Execution } from './execution.ts';
import { pinFiles } from './files.ts';
import { heldBack } from './held-back.ts';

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

/** Returns the form of a plan that reads the table cache, if it has one now. Only the main DuckDB has that attached. */
export async function cachedFormOf(
  execution: Execution,
  plan: CacheablePlan,
  isRun: boolean,
): Promise<CachedPlan | undefined> {
  if (bridgedNames(plan, false).length > 0) return undefined;
  return cachedPlan(execution, plan, { isSmall: total(plan.files, 'rows') <= smallRows, isRun });
}

/**
 * Runs a plan, on the table cache as far as that has its tables. If that fails before it has sent rows, the plan runs
 * on the files, whose result or error is the answer. With `explain`, the result is DuckDB's plan instead.
 */
export async function* runPlan(execution: Execution, plan: CacheablePlan, explain = false): AsyncGenerator<Rows, void> {
  const storedRows = total(plan.files, 'rows');
  const cached = await cachedFormOf(execution, plan, !explain);
  const release = cached && holdCopies(execution, cached);
  if (!cached || !release) return yield* runOnDuckDB(execution, plan, { storedRows, explain, readsCache: false });

  let hasSent = false;
  let failure: DuckDBError;
  try {
    for await (const rows of heldBack(runOnDuckDB(execution, cached.plan, { storedRows, explain, readsCache: true }))) {
      hasSent = true;
      yield rows;
    }
    return;
  } catch (error) {
    if (!(error instanceof DuckDBError) || error.inPostgres()?.code?.startsWith('53')) throw error;
    if (isUnreadable(error)) distrustCopies(execution, cached, error);
    if (hasSent) throw isUnreadable(error) ? lostCache(error) : error;
    failure = error;
  } finally {
    release();
  }
  yield* runOnDuckDB(execution, plan, { storedRows, explain, readsCache: false });
  if (!isUnreadable(failure)) avoidCache(execution, plan, failure);
}

function lostCache({ summary: detail }: DuckDBError): DatabaseError {
  const message = 'the table cache could not be read any further, after rows had been sent';
  return sqlError('40001', message, { detail, hint: 'Run the query again.' });
}

interface RunOptions {
  /** How many rows the query may read, wherever they are. */
  readonly storedRows: number;
  readonly explain: boolean;
  readonly readsCache: boolean;
}

async function* runOnDuckDB(
  execution: Execution,
  plan: CompiledPlan,
  { storedRows, explain, readsCache }: RunOptions,
): AsyncGenerator<Rows, void> {
  const { replica, session, signal } = execution;
  const { duckdb, logger, tableCache } = replica;
  const names = bridgedNames(plan, false);
  const encodings = explain ? [bytesEncoding, bytesEncoding] : plan.encodings;
  const task = { sql: plan.sql.text, encodings, unbuffered: plan.mayBeEndless, explain };
  logger.trace({ sql: task.sql, bridged: names }, 'Running on DuckDB');
  const pin = await pinFiles(execution, plan.files);
  const noteEnd = tableCache?.noteQuery();
  try {
    const isSmall =
      names.length === 0 &&
      !explain &&
      !readsCache &&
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
    noteEnd?.();
    pin.release();
  }
}

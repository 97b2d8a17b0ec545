import { LRUCache } from 'lru-cache';
import { memoizeAsync } from '../../concurrency/memoize-async.ts';
import { firstOid } from '../postgres/database-schema.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import type { Analysis } from '../postgres/requests.ts';
import type { Execution } from '../routes/execution.ts';

/**
 * An analysis is kept for at most one quarter of an hour. Clocks change to and from summer time only on quarter hours,
 * and the change alters how a `timetz` literal is read.
 */
const quarterHour = 15 * 60_000;

/** Moving the clock this far changes both the date and the time of day. */
const clockShift = 2 * 86_400_000 + 1;

/**
 * Matches SQL that may have a literal such as `'now'`. The word may also be hidden by escapes, or be split between two
 * strings on different lines. Postgres and JavaScript read this pattern alike.
 */
const clockLiteral = String.raw`now(?!\(\))|today|tomorrow|yesterday|\\|U&|'[ \t\f\v]*(--[^\r\n]*)?[\r\n]\s*('|--)`;

/** The analysis includes the bodies of the SQL functions that are inlined. */
const clockFunctionsQuery = `SELECT FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_language l ON l.oid = prolang
  WHERE p.oid >= ${firstOid} AND lanname = 'sql' AND prosrc ~* $1 COLLATE pg_catalog."C" LIMIT 1`;

const hasClockFunctions = memoizeAsync(
  (postgres: EmbeddedPostgres) => postgres.databaseSchema,
  async (postgres) => (await postgres.inspect(clockFunctionsQuery, [clockLiteral])).length > 0,
);

/** Whether the analysis of a statement may depend on when it is made. */
export async function mayReadClock(postgres: EmbeddedPostgres, sql: string): Promise<boolean> {
  return new RegExp(clockLiteral, 'i').test(sql) || hasClockFunctions(postgres);
}

interface CachedAnalysis {
  readonly analysis: Analysis;
  ignoresClock?: boolean;
}

/**
 * Analyses statements on one database schema and caches the results. Postgres evaluates literals such as `'now'` and
 * `'today'` during analysis. An analysis that may involve one is therefore reused only after a second one, made with
 * the clock put forward, has given the same tree.
 */
export class AnalysisCache {
  /** Sizes are in characters. */
  private readonly known = new LRUCache<string, CachedAnalysis>({
    maxSize: 8e6,
    sizeCalculation: ({ analysis }, key) => key.length + analysis.tree.length + (analysis.unsimplified?.length ?? 0),
  });

  async of(execution: Execution, sql: string, types: readonly number[]): Promise<Analysis> {
    const { replica, session, signal } = execution;
    const { user, isRestricted, settings, transactionStart } = session;
    const key =
      JSON.stringify([user, isRestricted, [...settings], types, Math.floor(transactionStart / quarterHour)]) + sql;
    const known = this.known.get(key);
    if (known) known.ignoresClock ??= await this.ignoresClock(execution, sql, types, known.analysis);
    if (known?.ignoresClock) return known.analysis;
    const analysis = await replica.postgres.analyse(sql, types, session, signal);
    if (!known) this.known.set(key, { analysis });
    return analysis;
  }

  private async ignoresClock(
    { replica: { postgres }, session, signal }: Execution,
    sql: string,
    types: readonly number[],
    first: Analysis,
  ): Promise<boolean> {
    const isDoubtful = await mayReadClock(postgres, sql);
    if (!isDoubtful) return true;
    // A literal in the body of a function leaves no trace once the function has been inlined and folded.
    const mayHideLiteral = first.unsimplified !== undefined && (await hasClockFunctions(postgres));
    if (mayHideLiteral) return false;
    const later = { ...session, transactionStart: session.transactionStart + clockShift };
    const second = await postgres.analyse(sql, types, later, signal).catch(() => undefined);
    signal.throwIfAborted();
    return second?.digest === first.digest;
  }
}

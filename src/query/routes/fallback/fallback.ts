import { LRUCache } from 'lru-cache';
import { sqlError } from '../../../wire/errors.ts';
import type { Rows } from '../../engine/interface.ts';
import type { BoundStatement } from '../../postgres/embedded-postgres.ts';
import type { Execution } from '../execution.ts';
import type { FallbackRoute } from '../route.ts';
import { fallbackLimit, isFallbackOn } from '../settings.ts';
import { Allowance, bytesInPostgres } from './allowance.ts';
import { FallbackAttempt, type SubqueryResults } from './attempt.ts';
import { errorAfterRows, firstStrategy, nextStrategy } from './strategy.ts';

/** The most that one statement keeps of its subqueries' results, for when Postgres asks for the same again. */
const cachedResultBytes = 32 * 2 ** 20;

/**
 * Runs a statement in the embedded Postgres. DuckDB runs every part that it can, also of the statements inside
 * functions, and Postgres gets those results. Columns are copied whole only where that fails or is the slower way.
 */
export async function* fallBack(
  execution: Execution,
  statement: BoundStatement,
  route: FallbackRoute,
): AsyncGenerator<Rows, void> {
  if (!(await isFallbackOn(execution))) {
    const hint = 'Rewrite that part of the query, or SET tarndb.fallback = on.';
    throw sqlError('0A000', `DuckDB cannot run ${route.reason}, and the fallback is off`, { hint });
  }
  const limit = await fallbackLimit(execution);
  const results: SubqueryResults = new LRUCache({
    maxSize: cachedResultBytes,
    sizeCalculation: (rows, key) => key.length + bytesInPostgres(rows),
  });
  for (let strategy = firstStrategy(route.level); ; ) {
    const attempt = new FallbackAttempt(execution, route, strategy, new Allowance(limit, route.reason), results);
    try {
      return yield* attempt.run(statement);
    } catch (error) {
      execution.signal.throwIfAborted();
      if (attempt.hasSent) throw errorAfterRows(attempt.interruption, error);
      strategy = await nextStrategy(execution, strategy, attempt.interruption, error);
      const { level, copies } = strategy;
      execution.replica.logger.debug({ pushdown: level, copiedTables: copies.size }, 'The fallback starts again');
    }
  }
}

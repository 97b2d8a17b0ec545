import { Unsupported } from '../../compiler/unsupported.ts';
import type { Output } from '../../compiler/values/output.ts';
import { DuckDBError } from '../../duckdb/errors.ts';
import type { Rows } from '../../engine/interface.ts';
import type { PushedSubquery } from '../../planner/pushdown/subqueries.ts';
import type { Execution } from '../execution.ts';
import type { QueryPlans } from '../plans.ts';
import type { DuckDBRoute } from '../route.ts';
import { runPlan } from '../run.ts';
import type { Allowance } from './allowance.ts';

/** One field of a record literal: in double quotes, bare, or empty for null. */
const recordField = /"((?:[^"]+|"")*)"[,)]|([^,)]*)[,)]/gy;

/** Returns a subquery's parameters, given its arguments as the text of one record. */
export function parametersOf({ argumentArrays }: PushedSubquery, args: string): (string | null)[] {
  const fields = fieldsOf(args);
  return argumentArrays.flatMap((arrays, index) => {
    const field = fields[index] ?? null;
    return arrays > 0 ? fieldsOf(field ?? '') : [field];
  });
}

/** Compiles the first form of a subquery that DuckDB can run, if there is one. */
export async function compileSubquery(
  execution: Execution,
  forms: readonly QueryPlans[],
  { columns }: PushedSubquery,
  parameters: readonly (string | null)[],
): Promise<{ route: DuckDBRoute; plans: QueryPlans } | undefined> {
  for (const plans of forms) {
    const route = await plans.compile(execution, { parameters, outputs: columns.map((): Output => 'canonical') });
    if (!('reason' in route)) return { route, plans };
  }
  return undefined;
}

/** Reads the whole result before Postgres sees a row of it, so that a false assumption can always be dropped. */
export async function runSubquery(
  execution: Execution,
  forms: readonly QueryPlans[],
  subquery: PushedSubquery,
  parameters: readonly (string | null)[],
  allowance: Allowance,
): Promise<{ rows: Rows[]; isRepeatable: boolean }> {
  for (let mayRetry = true; ; ) {
    const compiled = await compileSubquery(execution, forms, subquery, parameters);
    if (!compiled) throw new Unsupported('this subquery with these values');
    const { route, plans } = compiled;
    try {
      const rows = await allowance.gather(subquery.id, runPlan(execution, route.plan));
      return { rows, isRepeatable: !route.plan.sql.volatile };
    } catch (error) {
      execution.signal.throwIfAborted();
      const suspect = plans.suspect(error, route);
      if (suspect) plans.refute(suspect, execution.replica.logger);
      else if (mayRetry && error instanceof DuckDBError && error.isInvalidated) mayRetry = false;
      else throw error;
    }
  }
}

/** Inside quotes, Postgres doubles each quote and each backslash. */
function fieldsOf(record: string): (string | null)[] {
  return Array.from(record.slice(1).matchAll(recordField), ([, quoted, bare]) =>
    quoted === undefined ? bare || null : quoted.replace(/(["\\])\1/g, '$1'),
  );
}

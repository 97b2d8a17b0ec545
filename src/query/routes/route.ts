import type { Assumption } from '../compiler/context.ts';
import type { RouteName, Rows } from '../engine/interface.ts';
import type { TableColumns } from '../planner/columns.ts';
import type { Planner } from '../planner/planner.ts';
import type { CompiledPlan } from '../planner/questions.ts';
import type { BoundStatement } from '../postgres/embedded-postgres.ts';
import type { Execution } from './execution.ts';
import { fallBack } from './fallback.ts';
import { withRecursionDeadline } from './recursion.ts';
import { bridgedNames, runPlan } from './run.ts';

/** One way to run a statement. */
export type Route = CatalogRoute | DuckDBRoute | FallbackRoute;

/** The embedded Postgres runs the statement, which names no synced table. */
export interface CatalogRoute {
  readonly kind: 'catalog';
  readonly isPing: boolean;
  readonly isMonitoring: boolean;
}

export interface DuckDBRoute {
  readonly kind: 'duckdb';
  readonly plan: CompiledPlan;
  /** The assumptions that the plan was compiled without. */
  readonly refuted: ReadonlySet<Assumption>;
  /** The plan may recurse without end, so it gives way to the fallback if it takes too long. */
  readonly hasDeadline?: boolean;
}

/** The embedded Postgres runs the statement on rows that DuckDB hands it. */
export interface FallbackRoute {
  readonly kind: 'fallback';
  /** The construct that DuckDB cannot run. */
  readonly reason: string;
  readonly planner: Planner;
  /** The columns that are copied whole. */
  readonly copies: TableColumns;
}

/** A result is held back until it is this large, since only a query that has sent nothing can take another route. */
const heldBytes = 4 * 1024 * 1024;

export function routeName(route: Route): RouteName {
  return route.kind === 'duckdb' && bridgedNames(route.plan, false).length > 0 ? 'bridge' : route.kind;
}

export function runRoute(execution: Execution, statement: BoundStatement, route: Route): AsyncGenerator<Rows, void> {
  const { replica, session, signal } = execution;
  switch (route.kind) {
    case 'catalog':
      if (route.isPing) return replica.postgres.runAtOnce(statement, session);
      return replica.postgres.run(statement, session, signal, route.isMonitoring ? 'monitoring' : 'statement');
    case 'duckdb':
      if (!route.hasDeadline) return heldBack(runPlan(execution, route.plan));
      return withRecursionDeadline(execution, route.plan, (timed) => heldBack(runPlan(timed, route.plan)));
    case 'fallback':
      return heldBack(fallBack(execution, statement, route));
  }
}

async function* heldBack(batches: AsyncGenerator<Rows, void>): AsyncGenerator<Rows, void> {
  const held: Rows[] = [];
  let bytes = 0;
  for await (const rows of batches) {
    held.push(rows);
    bytes += rows.bytes.length;
    if (bytes >= heldBytes) yield* held.splice(0);
  }
  yield* held;
}

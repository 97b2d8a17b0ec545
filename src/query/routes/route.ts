import type { Assumption } from '../compiler/context.ts';
import type { RouteName, Rows } from '../engine/interface.ts';
import type { Planner } from '../planner/planner.ts';
import type { PushdownLevel } from '../planner/pushdown/split.ts';
import type { BoundStatement } from '../postgres/embedded-postgres.ts';
import type { CacheablePlan } from './cached-plans.ts';
import type { Execution } from './execution.ts';
import { fallBack } from './fallback/fallback.ts';
import type { Splits } from './fallback/splits.ts';
import { heldBack } from './held-back.ts';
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
  readonly plan: CacheablePlan;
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
  readonly splits: Splits;
  /** How much the first attempt pushes down to DuckDB. */
  readonly level: PushdownLevel;
}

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
      return fallBack(execution, statement, route);
  }
}

import { type DatabaseError, sqlError } from '../../wire/errors.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import type { Rows } from '../engine/interface.ts';
import type { StatementFacts } from '../planner/describe.ts';
import type { Planner } from '../planner/planner.ts';
import type { PushdownLevel } from '../planner/pushdown/split.ts';
import type { BoundStatement } from '../postgres/embedded-postgres.ts';
import { reportDefect } from './defects.ts';
import type { Execution } from './execution.ts';
import { isTooLarge } from './fallback/allowance.ts';
import { missingTable } from './fallback/copies.ts';
import type { Splits } from './fallback/splits.ts';
import { readParameters } from './parameters.ts';
import { type PlanCache, QueryPlans } from './plans.ts';
import { endlessRecursion, RecursionOverrun } from './recursion.ts';
import { type FallbackRoute, type Route, runRoute } from './route.ts';
import { isFallbackOn } from './settings.ts';

/** What the routers of one database schema share. */
export interface RouterCaches {
  readonly plans: PlanCache;
  readonly splits: Splits;
}

/** An attempt that has ended in an error. */
interface Failure {
  readonly execution: Execution;
  readonly statement: BoundStatement;
  readonly route: Route;
  readonly error: unknown;
}

/** Finds the route for one analysed query, and remembers what its runs have shown. */
export class Router {
  private readonly plans: QueryPlans;
  /** The tables have proved too large for the fallback, so a long recursion has to stay in DuckDB. */
  private exceedsFallback = false;

  constructor(
    private readonly planner: Planner,
    readonly facts: StatementFacts,
    private readonly caches: RouterCaches,
    /** The router of the same query before its SQL functions were inlined. */
    private readonly unsimplified?: Router,
  ) {
    this.plans = new QueryPlans(planner, facts.tableKeys, caches.plans);
  }

  /** Runs the query. `onRoute` is called with each route that is tried. */
  run(execution: Execution, statement: BoundStatement, onRoute: (route: Route) => void): AsyncGenerator<Rows, void> {
    return this.tryRoutes(execution, statement, (route) => {
      onRoute(route);
      return runRoute(execution, statement, route);
    });
  }

  /** Makes an attempt on one route after another, until one succeeds or an error is the answer. */
  async *tryRoutes<Item>(
    execution: Execution,
    statement: BoundStatement,
    attempt: (route: Route) => AsyncIterable<Item>,
  ): AsyncGenerator<Item, void> {
    let mayRetry = true;
    for (let route = await this.firstRoute(execution, statement); ; ) {
      // What DuckDB cannot run may be the body of a function, and the bridge can call that without the fallback.
      if (route.kind === 'fallback' && this.unsimplified) {
        return yield* this.unsimplified.tryRoutes(execution, statement, attempt);
      }
      let hasSent = false;
      try {
        for await (const item of attempt(route)) {
          hasSent = true;
          yield item;
        }
        return;
      } catch (error) {
        execution.signal.throwIfAborted();
        // An earlier query broke this DuckDB, which has been replaced by now.
        if (error instanceof DuckDBError && error.isInvalidated && mayRetry && !hasSent) {
          mayRetry = false;
          continue;
        }
        route = await this.nextRoute({ execution, statement, route, error });
        if (hasSent) throw error instanceof DuckDBError ? errorAfterRows(execution, error, route) : error;
      }
    }
  }

  private async firstRoute(execution: Execution, { parameterTypes, bindings }: BoundStatement): Promise<Route> {
    if (!this.facts.readsTable)
      return { kind: 'catalog', isPing: this.facts.isPing, isMonitoring: this.facts.isMonitoring };
    const { replica, session } = execution;
    const catalog = await replica.catalog();
    const parameters = await readParameters(parameterTypes, bindings, catalog, replica.postgres, session);
    const route = await this.plans.compile(execution, { parameters, outputs: bindings.resultFormats });
    if ('reason' in route) return this.fallback(route.reason, 'everything');
    if (!route.plan.mayBeEndless || this.exceedsFallback) return route;
    return { ...route, hasDeadline: await isFallbackOn(execution) };
  }

  /** Applies the first policy that has a remedy for the failure. If none has, the error is the answer. */
  private async nextRoute(failure: Failure): Promise<Route> {
    const { execution, error } = failure;
    if (error instanceof DuckDBError) execution.replica.logger.debug(`DuckDB stopped: ${error.summary}`);
    const next =
      (await this.dropAssumption(failure)) ??
      (await this.moveRecursion(failure)) ??
      (await this.supplyMissingTable(failure)) ??
      (await this.leaveDuckDB(failure));
    if (next) return next;
    throw error instanceof DuckDBError ? (error.inPostgres() ?? sqlError('XX000', causeFor(execution, error))) : error;
  }

  /** If the error may come from a false assumption, the query is compiled again without it. */
  private async dropAssumption({ execution, statement, route, error }: Failure): Promise<Route | undefined> {
    const suspect = route.kind === 'duckdb' ? this.plans.suspect(error, route) : undefined;
    if (!suspect) return undefined;
    this.plans.refute(suspect, execution.replica.logger);
    return this.firstRoute(execution, statement);
  }

  /** A recursion that outlasts its deadline moves to the fallback, and back for good if its tables do not fit there. */
  private async moveRecursion({ execution, statement, route, error }: Failure): Promise<Route | undefined> {
    if (error instanceof RecursionOverrun) return this.fallback(endlessRecursion, 'builtins');
    if (!isTooLarge(error) || route.kind !== 'fallback' || route.reason !== endlessRecursion) return undefined;
    this.exceedsFallback = true;
    return this.firstRoute(execution, statement);
  }

  /** A function can read a table only on the fallback, and only if Postgres calls it directly, not over the bridge. */
  private async supplyMissingTable({ execution, route, error }: Failure): Promise<Route | undefined> {
    const table = route.kind === 'fallback' ? undefined : await missingTable(execution, error);
    return table && this.fallback(`a function that reads ${table.name}`, 'builtins');
  }

  /** If DuckDB fails where Postgres would not, the fallback takes over. Unless the limit is known, that is a defect. */
  private async leaveDuckDB({ execution, route, error }: Failure): Promise<Route | undefined> {
    if (!(error instanceof DuckDBError) || error.inPostgres()) return undefined;
    const limit = error.limit();
    if (!limit) reportDefect(execution.replica, 'duckdb', error.summary);
    return route.kind === 'duckdb'
      ? this.fallback(limit ?? `this query (${causeFor(execution, error)})`, 'scans')
      : undefined;
  }

  private fallback(reason: string, level: PushdownLevel): FallbackRoute {
    return { kind: 'fallback', reason, level, planner: this.planner, splits: this.caches.splits };
  }
}

/** DuckDB's messages quote values, which may be ones that a view masks. A role of the access file gets only the kind. */
function causeFor({ session }: Execution, { summary }: DuckDBError): string {
  return session.isRestricted ? summary.replace(/:.*/, '') : summary;
}

/** The error for a query that could have taken another route, had it not sent rows already. */
function errorAfterRows(execution: Execution, error: DuckDBError, next: Route): DatabaseError {
  // An error that Postgres has too is most likely due, so it is not hidden behind a request to run the query again.
  const known = error.suspects().length === 0 && error.inPostgres();
  if (known) return known;
  const detail = causeFor(execution, error);
  const message = 'a value turned up that needs a slower plan, after rows had been sent';
  return next.kind === 'duckdb'
    ? sqlError('40001', message, { detail, hint: 'Run the query again: it will take that plan from the start.' })
    : sqlError('0A000', message, { detail, hint: 'Add an ORDER BY, so that all rows are read before one is sent.' });
}

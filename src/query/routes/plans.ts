import type { Logger } from 'pino';
import { DatabaseError } from '../../wire/errors.ts';
import type { Assumption } from '../compiler/context.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import type { Planner, PlanRequest } from '../planner/planner.ts';
import type { CompiledPlan } from '../planner/questions.ts';
import type { CacheablePlan } from './cached-plans.ts';
import type { Execution } from './execution.ts';
import { plannerServices } from './planning.ts';
import type { DuckDBRoute } from './route.ts';
import { resultSettingsOf } from './settings.ts';
import type { TableBoundCache } from './table-bound-cache.ts';

/** Compiled plans, by their query and all else that they depend on. */
export type PlanCache = TableBoundCache<DuckDBRoute>;

/**
 * The errors that evaluating an expression can cause: cardinality, data, a domain's constraint, PL/pgSQL's own, and a
 * privilege that the body of a function lacks.
 */
const valueErrors = /^(21|22|23|P0|42501)/;

/** How long a query's plans are kept, in milliseconds. The rows that refuted an assumption may be gone by then. */
export const refutationLifetime = 3600_000;

let lastId = 0;

/** The DuckDB plans of one query. Once a run has shown an assumption to be false, later plans do without it. */
export class QueryPlans {
  private readonly id = ++lastId;
  private readonly refuted = new Set<Assumption>();

  constructor(
    private readonly planner: Planner,
    private readonly tableKeys: readonly string[],
    private readonly cache: PlanCache,
  ) {}

  /** Returns the route, or else the construct that DuckDB cannot run. */
  async compile(
    execution: Execution,
    { parameters, outputs }: Pick<PlanRequest, 'parameters' | 'outputs'>,
  ): Promise<DuckDBRoute | { reason: string }> {
    const { replica, session } = execution;
    const settings = await resultSettingsOf(execution);
    const refuted = new Set(this.refuted);
    const key = JSON.stringify([this.id, parameters, settings, outputs, refuted.size]);
    const cached = this.cache.get(key, replica);
    if (cached) return cached;

    const { zones } = await replica.duckdb.vocabulary();
    const clock = { transaction: session.transactionStart, statement: session.statementStart };
    const request = { settings, zones, refuted, parameters, outputs, clock };
    const outcome = await this.planner.compile(request, plannerServices(execution));
    if ('reason' in outcome) return outcome;
    const route: DuckDBRoute = { kind: 'duckdb', plan: cacheable(outcome.plan, this.planner, request), refuted };
    if (outcome.plan.isReusable) this.cache.set(key, route, this.tableKeys, replica);
    return route;
  }

  /** Returns the likeliest assumption of a route that an error may show to be false. */
  suspect(error: unknown, route: DuckDBRoute): Assumption | undefined {
    const named = error instanceof DuckDBError ? error.suspects() : [];
    // DuckDB's overflow errors do not say which decimal overflowed, and a cramped one is by far the likeliest.
    const cramped: Assumption[] = named.includes('decimal') && route.plan.assumed?.has('headroom') ? ['headroom'] : [];
    return [...cramped, ...named, ...evaluationOrderSuspects(error, route)].find((each) => !route.refuted.has(each));
  }

  refute(assumption: Assumption, logger: Logger): void {
    logger.debug(`Compiling again without the assumption "${assumption}"`);
    this.refuted.add(assumption);
  }
}

function cacheable(plan: CompiledPlan, planner: Planner, request: PlanRequest): CacheablePlan {
  return {
    ...plan,
    recompile: (execution, cached) => planner.compile({ ...request, cached }, plannerServices(execution)),
  };
}

export function isValueError(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError && valueErrors.test(error.code ?? '');
}

/** Under these assumptions a plan evaluates what Postgres would skip, and so may raise an error that is not due. */
function evaluationOrderSuspects(error: unknown, { plan }: DuckDBRoute): Assumption[] {
  const isFromDuckDB = error instanceof DuckDBError;
  if (!isValueError(isFromDuckDB ? error.inPostgres() : error)) return [];
  const assumed = (assumption: Assumption): Assumption[] => (plan.assumed?.has(assumption) ? [assumption] : []);
  const bridged: Assumption[] = !isFromDuckDB && plan.sql.bridged.length > 0 ? ['reorderable'] : [];
  return [...assumed('eager'), ...bridged, ...assumed('harmless')];
}

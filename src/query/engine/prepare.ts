import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { type Explained, explain } from '../explain/explain.ts';
import { splitExplain } from '../explain/options.ts';
import type { BoundStatement } from '../postgres/embedded-postgres.ts';
import type { Execution, ServedVersion } from '../routes/execution.ts';
import { Splits } from '../routes/fallback/splits.ts';
import { checkParameters, readParameters } from '../routes/parameters.ts';
import { openPlanner } from '../routes/planning.ts';
import { type PlanCache, refutationLifetime } from '../routes/plans.ts';
import { type Route, routeName } from '../routes/route.ts';
import { Router, type RouterCaches } from '../routes/router.ts';
import { TableBoundCache } from '../routes/table-bound-cache.ts';
import { AnalysisCache, mayReadClock } from './analysis-cache.ts';
import type { RouteName, Rows, SessionState, Statement } from './interface.ts';
import type { ResultCache } from './result-cache.ts';

/** The hash of each router's tree and of the definitions that it refers to. */
const digests = new WeakMap<Router, string>();

/**
 * Prepares statements on the replica versions that have one database schema. Those with the same tree share what is
 * known about it.
 */
export class Preparer {
  /** By the text of their trees. Sizes are in characters. */
  private readonly routers = new LRUCache<string, Router>({
    maxSize: 4e6,
    sizeCalculation: (_, tree) => tree.length,
    ttl: refutationLifetime,
  });
  private readonly plans: PlanCache = new TableBoundCache(
    8e6,
    ({ plan }, key) => key.length + plan.sql.text.length + 1000,
  );
  private readonly caches: RouterCaches = { plans: this.plans, splits: new Splits(this.plans) };
  private readonly analyses = new AnalysisCache();

  constructor(private readonly results: ResultCache | undefined) {}

  async prepare(preparing: Execution, sql: string, types: readonly number[]): Promise<Statement> {
    const { replica } = preparing;
    const { tree, unsimplified, parameterTypes, columns } = await this.analyses.of(preparing, sql, types);
    const router = await this.router(preparing, tree, unsimplified);
    const explained = router.facts.isExplain ? await this.explained(preparing, sql, parameterTypes) : undefined;
    // The fallback reads the text again, where 'today' may no longer be what it is in the tree that names the result.
    const isDated = this.results && router.facts.isRepeatable && (await mayReadClock(replica.postgres, sql));
    const preparedAt = preparing.session.transactionStart;
    const statement: Statement & { route: RouteName } = {
      parameterTypes,
      columns,
      route: 'catalog',
      async checkParameters(parameters, session) {
        await checkParameters(parameterTypes, parameters, await replica.catalog(), replica.postgres, session);
      },
      execute: (bindings, session, signal) => {
        const execution = { replica, session, signal };
        if (explained) return explain(execution, explained, bindings);
        const bound = { sql, parameterTypes, bindings };
        const onRoute = (route: Route): void => {
          statement.route = routeName(route);
        };
        const isOutdated = isDated && session.transactionStart !== preparedAt;
        if (!this.results || isOutdated || !mayReuseResult(router, execution))
          return router.run(execution, bound, onRoute);
        statement.route = 'result_cache';
        return reuseResult(this.results, execution, router, bound, onRoute);
      },
    };
    return statement;
  }

  private async explained(preparing: Execution, sql: string, parameterTypes: readonly number[]): Promise<Explained> {
    const { options, query } = splitExplain(sql);
    const { tree, unsimplified, columns } = await this.analyses.of(preparing, query, parameterTypes);
    return { router: await this.router(preparing, tree, unsimplified), query, options, parameterTypes, columns };
  }

  private async router(preparing: Execution, tree: string, unsimplified = ''): Promise<Router> {
    const key = tree + unsimplified;
    const known = this.routers.get(key);
    if (known) return known;
    const { planner, facts } = await openPlanner(preparing, tree);
    const original = unsimplified ? await this.router(preparing, unsimplified) : undefined;
    const router = new Router(planner, facts, this.caches, original);
    this.routers.set(key, router);
    if (this.results && facts.isRepeatable) digests.set(router, digestOf(preparing.replica, key));
    return router;
  }
}

function digestOf({ postgres }: ServedVersion, tree: string): string {
  return createHash('sha256').update(postgres.databaseSchema.digest).update(tree).digest('base64url');
}

/** The views of init.sql are not among a version's tables, and may read anything. */
function mayReuseResult({ facts }: Router, { replica, session }: Execution): boolean {
  const isOn = session.settings.get('tarndb.result_cache') !== 'off';
  return isOn && facts.isRepeatable && facts.tableKeys.every((key) => replica.tables.has(key));
}

async function* reuseResult(
  results: ResultCache,
  execution: Execution,
  router: Router,
  statement: BoundStatement,
  onRoute: (route: Route) => void,
): AsyncGenerator<Rows, void> {
  const { replica, session } = execution;
  const { parameterTypes, bindings } = statement;
  // The key holds the values as Postgres reads them, because a parameter such as 'now' has a new one each time.
  const parameters = await readParameters(parameterTypes, bindings, await replica.catalog(), replica.postgres, session);
  const key = JSON.stringify([
    digests.get(router),
    identityOf(session),
    parameterTypes,
    parameters,
    bindings.resultFormats,
  ]);
  const run = (running: Execution): AsyncGenerator<Rows, void> => router.run(running, statement, onRoute);
  yield* results.answer(execution, { key, tableKeys: router.facts.tableKeys, run });
}

function identityOf({ user, isRestricted, settings }: SessionState): unknown[] {
  return [user, isRestricted, ...settings];
}

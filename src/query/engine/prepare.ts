import { LRUCache } from 'lru-cache';
import { type Explained, explain } from '../explain/explain.ts';
import { splitExplain } from '../explain/options.ts';
import type { ServedVersion } from '../routes/execution.ts';
import { Splits } from '../routes/fallback/splits.ts';
import { checkParameters } from '../routes/parameters.ts';
import { openPlanner } from '../routes/planning.ts';
import type { PlanCache } from '../routes/plans.ts';
import { routeName } from '../routes/route.ts';
import { Router, type RouterCaches } from '../routes/router.ts';
import { AnalysisCache } from './analysis-cache.ts';
import type { RouteName, SessionState, Statement } from './interface.ts';

/** Prepares statements on one replica version. Those with the same tree share what is known about it. */
export class Preparer {
  /** By the text of their trees. Sizes are in characters. */
  private readonly routers = new LRUCache<string, Router>({ maxSize: 4e6, sizeCalculation: (_, tree) => tree.length });
  private readonly plans: PlanCache = new LRUCache({
    maxSize: 8e6,
    sizeCalculation: ({ plan }, key) => key.length + plan.sql.text.length + 1000,
  });

  private readonly caches: RouterCaches;
  private readonly analyses: AnalysisCache;

  constructor(private readonly replica: ServedVersion) {
    this.caches = { plans: this.plans, splits: new Splits(replica, this.plans) };
    this.analyses = new AnalysisCache(replica.postgres);
  }

  async prepare(sql: string, types: readonly number[], session: SessionState, signal: AbortSignal): Promise<Statement> {
    const { replica } = this;
    const { tree, unsimplified, parameterTypes, columns } = await this.analyses.of(sql, types, session, signal);
    const router = await this.router(signal, tree, unsimplified);
    const explained = router.facts.isExplain ? await this.explained(sql, parameterTypes, session, signal) : undefined;
    const statement: Statement & { route: RouteName } = {
      parameterTypes,
      columns,
      route: 'catalog',
      async checkParameters(parameters, session) {
        await checkParameters(parameterTypes, parameters, await replica.catalog(), replica.postgres, session);
      },
      execute(bindings, session, signal) {
        const execution = { replica, session, signal };
        if (explained) return explain(execution, explained, bindings);
        return router.run(execution, { sql, parameterTypes, bindings }, (route) => {
          statement.route = routeName(route);
        });
      },
    };
    return statement;
  }

  private async explained(
    sql: string,
    parameterTypes: readonly number[],
    session: SessionState,
    signal: AbortSignal,
  ): Promise<Explained> {
    const { options, query } = splitExplain(sql);
    const { tree, unsimplified, columns } = await this.analyses.of(query, parameterTypes, session, signal);
    return { router: await this.router(signal, tree, unsimplified), query, options, parameterTypes, columns };
  }

  private async router(signal: AbortSignal, tree: string, unsimplified = ''): Promise<Router> {
    const key = tree + unsimplified;
    const known = this.routers.get(key);
    if (known) return known;
    const { planner, facts } = await openPlanner(this.replica, tree, signal);
    const original = unsimplified ? await this.router(signal, unsimplified) : undefined;
    const router = new Router(planner, facts, this.caches, original);
    this.routers.set(key, router);
    return router;
  }
}

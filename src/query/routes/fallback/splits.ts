import { LRUCache } from 'lru-cache';
import { memoizeAsync } from '../../../concurrency/memoize-async.ts';
import type { Planner } from '../../planner/planner.ts';
import type { SplitOptions, SplitStatement } from '../../planner/pushdown/split.ts';
import type { PushdownFunctions, PushedSubquery } from '../../planner/pushdown/subqueries.ts';
import type { EmbeddedPostgres } from '../../postgres/embedded-postgres.ts';
import type { Execution } from '../execution.ts';
import { openPlanner, plannerServices } from '../planning.ts';
import { type PlanCache, QueryPlans, refutationLifetime } from '../plans.ts';
import { resultSettingsOf } from '../settings.ts';
import { TableBoundCache } from '../table-bound-cache.ts';

const functionsQuery = `SELECT 'tarndb.push_down'::regproc::oid, 'tarndb.pushed_rows'::regproc::oid,
  'tarndb.canonical_text'::regproc::oid`;

export type SplitRequest = Omit<SplitOptions, 'functions'>;

const functionsOf = memoizeAsync(
  (postgres: EmbeddedPostgres) => postgres.databaseSchema,
  async (postgres): Promise<PushdownFunctions> => {
    const [[pushDown, pushedRows, canonicalText] = []] = await postgres.inspect(functionsQuery, []);
    return { pushDown: Number(pushDown), pushedRows: Number(pushedRows), canonicalText: Number(canonicalText) };
  },
);

/** Splits statements on one database schema, and keeps the results and their subqueries' plans. */
export class Splits {
  /** Sizes are in characters. */
  private readonly statements = new TableBoundCache<SplitStatement>(8e6, ({ tree = '', subqueries }, key) =>
    subqueries.reduce((sum, each) => sum + each.tree.length, key.length + tree.length),
  );
  private readonly subqueries = new LRUCache<string, readonly QueryPlans[]>({ maxSize: 4e6, ttl: refutationLifetime });

  constructor(private readonly plans: PlanCache) {}

  /** Splits a statement that Postgres is about to plan. Other settings would at most make another split a little faster. */
  async ofTree(execution: Execution, tree: string, request: SplitRequest): Promise<SplitStatement> {
    const key = `${request.level} ${request.isNested} ${[...request.lookupTables]} ${tree}`;
    const known = this.statements.get(key, execution.replica);
    if (known) return known;
    const { planner, facts } = await openPlanner(execution, tree);
    const split = await this.of(execution, planner, request);
    this.statements.set(key, split, facts.tableKeys, execution.replica);
    return split;
  }

  async of(execution: Execution, planner: Planner, request: SplitRequest): Promise<SplitStatement> {
    const { duckdb, postgres } = execution.replica;
    const [settings, { zones }] = [await resultSettingsOf(execution), await duckdb.vocabulary()];
    const options = { ...request, functions: await functionsOf(postgres) };
    return planner.split({ options, settings, zones }, plannerServices(execution));
  }

  /** Returns the plans of the simplified subquery and, if it had calls of the source's functions, of the original. */
  async plansOf(execution: Execution, { id, tree }: PushedSubquery): Promise<readonly QueryPlans[]> {
    const known = this.subqueries.get(id);
    if (known) return known;
    const { tree: simplified, unsimplified } = await execution.replica.postgres.simplify(tree, execution.session);
    const plans: QueryPlans[] = [];
    for (const text of unsimplified ? [simplified, unsimplified] : [simplified]) {
      const { planner, facts } = await openPlanner(execution, text);
      plans.push(new QueryPlans(planner, facts.tableKeys, this.plans));
    }
    // What the body of an inlined function means may depend on the session and the clock.
    if (!unsimplified) this.subqueries.set(id, plans, { size: tree.length });
    return plans;
  }
}

import { LRUCache } from 'lru-cache';
import { memoizeAsyncOnce } from '../../../concurrency/memoize-async.ts';
import type { Planner } from '../../planner/planner.ts';
import type { SplitOptions, SplitStatement } from '../../planner/pushdown/split.ts';
import type { PushdownFunctions, PushedSubquery } from '../../planner/pushdown/subqueries.ts';
import type { Execution, ServedVersion } from '../execution.ts';
import { openPlanner, plannerServices } from '../planning.ts';
import { type PlanCache, QueryPlans } from '../plans.ts';
import { resultSettingsOf } from '../settings.ts';

const functionsQuery = `SELECT 'tarndb.push_down'::regproc::oid, 'tarndb.pushed_rows'::regproc::oid,
  'tarndb.canonical_text'::regproc::oid`;

export type SplitRequest = Omit<SplitOptions, 'functions'>;

/** Splits statements on one replica version, and keeps the results and their subqueries' plans. */
export class Splits {
  /** Sizes are in characters. */
  private readonly statements = new LRUCache<string, SplitStatement>({
    maxSize: 8e6,
    sizeCalculation: ({ tree = '', subqueries }, key) =>
      subqueries.reduce((sum, each) => sum + each.tree.length, key.length + tree.length),
  });
  private readonly subqueries = new LRUCache<string, readonly QueryPlans[]>({ maxSize: 4e6 });
  private readonly functions = memoizeAsyncOnce(() => this.readFunctions());

  constructor(
    private readonly replica: ServedVersion,
    private readonly plans: PlanCache,
  ) {}

  /** Splits a statement that Postgres is about to plan. Other settings would at most make another split a little faster. */
  async ofTree(execution: Execution, tree: string, request: SplitRequest): Promise<SplitStatement> {
    const key = `${request.level} ${request.isNested} ${[...request.lookupTables]} ${tree}`;
    const known = this.statements.get(key);
    if (known) return known;
    const { planner } = await openPlanner(this.replica, tree, execution.signal);
    const split = await this.of(execution, planner, request);
    this.statements.set(key, split);
    return split;
  }

  async of(execution: Execution, planner: Planner, request: SplitRequest): Promise<SplitStatement> {
    const [settings, { zones }] = [await resultSettingsOf(execution), await this.replica.duckdb.vocabulary()];
    const options = { ...request, functions: await this.functions() };
    return planner.split({ options, settings, zones }, plannerServices(execution));
  }

  /** Returns the plans of the simplified subquery and, if it had calls of the source's functions, of the original. */
  async plansOf({ session, signal }: Execution, { id, tree }: PushedSubquery): Promise<readonly QueryPlans[]> {
    const known = this.subqueries.get(id);
    if (known) return known;
    const { tree: simplified, unsimplified } = await this.replica.postgres.simplify(tree, session);
    const plans: QueryPlans[] = [];
    for (const text of unsimplified ? [simplified, unsimplified] : [simplified]) {
      plans.push(new QueryPlans((await openPlanner(this.replica, text, signal)).planner, this.plans));
    }
    // What the body of an inlined function means may depend on the session and the clock.
    if (!unsimplified) this.subqueries.set(id, plans, { size: tree.length });
    return plans;
  }

  private async readFunctions(): Promise<PushdownFunctions> {
    const [[pushDown, pushedRows, canonicalText] = []] = await this.replica.postgres.inspect(functionsQuery, []);
    return { pushDown: Number(pushDown), pushedRows: Number(pushedRows), canonicalText: Number(canonicalText) };
  }
}

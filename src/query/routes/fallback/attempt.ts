import type { LRUCache } from 'lru-cache';
import { total } from '../../../collections/total.ts';
import { sqlError } from '../../../wire/errors.ts';
import type { Rows } from '../../engine/interface.ts';
import type { TableColumns } from '../../planner/columns.ts';
import type { PushedSubquery } from '../../planner/pushdown/subqueries.ts';
import type { BoundStatement } from '../../postgres/embedded-postgres.ts';
import type { PushdownQuestion, PushedRows, SplitAnswer } from '../../postgres/requests.ts';
import type { Execution } from '../execution.ts';
import { heldBack } from '../held-back.ts';
import type { QueryPlans } from '../plans.ts';
import type { FallbackRoute } from '../route.ts';
import type { Allowance } from './allowance.ts';
import { includesColumns, readCopies } from './copies.ts';
import { Lookups } from './lookups.ts';
import type { Strategy } from './strategy.ts';
import { parametersOf, runSubquery } from './subquery.ts';

/** Why an attempt stopped Postgres. */
export type Interruption =
  /** A statement reads columns that no subquery gives it. */
  | { readonly kind: 'needsCopies'; readonly columns: TableColumns }
  /** DuckDB is asked about these columns so often that a copy is cheaper. */
  | { readonly kind: 'manyLookups'; readonly columns: TableColumns }
  | { readonly kind: 'failed'; readonly error: unknown };

/** The results of subqueries, by all that they depend on. They outlast an attempt, but not the statement. */
export type SubqueryResults = LRUCache<string, Rows[]>;

/** What it costs to hand Postgres a result, even one that is known already. */
const transferMilliseconds = { perResult: 0.5, perRow: 0.001 };

/** One try at running a statement in the embedded Postgres. It answers that Postgres's questions meanwhile. */
export class FallbackAttempt {
  interruption: Interruption | undefined;
  /** Once a row has left, the statement cannot start again. */
  hasSent = false;
  private readonly subqueries = new Map<string, PushedSubquery>();
  private readonly plans = new Map<string, readonly QueryPlans[]>();
  private readonly lookups: Lookups;
  private readonly ended = new AbortController();
  private readonly execution: Execution;

  constructor(
    execution: Execution,
    private readonly route: FallbackRoute,
    private readonly strategy: Strategy,
    private readonly allowance: Allowance,
    private readonly results: SubqueryResults,
  ) {
    this.execution = { ...execution, signal: AbortSignal.any([execution.signal, this.ended.signal]) };
    this.lookups = new Lookups(this.execution);
  }

  async *run(statement: BoundStatement): AsyncGenerator<Rows, void> {
    const { replica, session, signal } = this.execution;
    const load = await readCopies(this.execution, this.route.planner, this.strategy.copies, this.allowance);
    const answerPushdown = (question: PushdownQuestion): Promise<unknown> => this.answer(question);
    try {
      for await (const rows of heldBack(
        replica.postgres.run({ ...statement, load, answerPushdown }, session, signal),
      )) {
        this.hasSent = true;
        yield rows;
      }
    } finally {
      // A client that stops reading may leave a subquery running.
      this.ended.abort();
    }
  }

  /** Without an answer, Postgres stops. */
  private async answer(question: PushdownQuestion): Promise<SplitAnswer | PushedRows | undefined> {
    try {
      return await (question.kind === 'split' ? this.split(question) : this.rowsOf(question));
    } catch (error) {
      this.interruption = { kind: 'failed', error };
      return undefined;
    }
  }

  private async split({ tree, isNested }: PushdownQuestion & { kind: 'split' }): Promise<SplitAnswer | undefined> {
    const { level, lookupTables, copies } = this.strategy;
    const split = await this.route.splits.ofTree(this.execution, tree, { level, lookupTables, isNested });
    if (!includesColumns(copies, split.copies)) {
      this.interruption = { kind: 'needsCopies', columns: split.copies };
      return undefined;
    }
    for (const subquery of split.subqueries) this.subqueries.set(subquery.id, subquery);
    return { tree: split.tree };
  }

  private async rowsOf(question: PushdownQuestion & { kind: 'run' }): Promise<PushedRows | undefined> {
    const subquery = this.subqueries.get(question.id);
    if (!subquery) throw sqlError('42704', 'this statement has no such pushed subquery');
    const start = performance.now();
    const rows = await this.result(subquery, question);
    const milliseconds =
      performance.now() - start + transferMilliseconds.perResult + total(rows, 'count') * transferMilliseconds.perRow;
    if (!subquery.mayRepeat) this.lookups.expect(total(rows, 'count'));
    const mayCopy = this.strategy.mayCopyLookups && !this.hasSent && subquery.mayRepeat;
    const shouldCopy = mayCopy && (await this.lookups.noteRun(subquery, milliseconds));
    // Rows may have left while the lookups were being judged.
    if (!shouldCopy || this.hasSent) return { rows, columns: subquery.columns };
    this.interruption = { kind: 'manyLookups', columns: subquery.tables };
    return undefined;
  }

  private async result(
    subquery: PushedSubquery,
    { args, settings, definer }: PushdownQuestion & { kind: 'run' },
  ): Promise<Rows[]> {
    const key = JSON.stringify([subquery.id, settings, definer, args]);
    const known = this.results.get(key);
    if (known) return this.allowance.gather(subquery.id, known);
    const plans = this.plans.get(subquery.id) ?? (await this.route.splits.plansOf(this.execution, subquery));
    this.plans.set(subquery.id, plans);
    const { rows, isRepeatable } = await runSubquery(
      inFunction(this.execution, settings, definer),
      plans,
      subquery,
      parametersOf(subquery, args),
      this.allowance,
    );
    if (isRepeatable) this.results.set(key, rows);
    return rows;
  }
}

/** A function may run its statements under other settings, and as its owner. */
function inFunction(execution: Execution, changed: Readonly<Record<string, string>>, definer?: number): Execution {
  const entries = Object.entries(changed);
  if (entries.length === 0 && definer === undefined) return execution;
  const { session } = execution;
  return { ...execution, session: { ...session, definer, settings: new Map([...session.settings, ...entries]) } };
}

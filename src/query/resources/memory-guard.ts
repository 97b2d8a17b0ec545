import { setTimeout } from 'node:timers/promises';
import type { Logger } from 'pino';
import { total } from '../../collections/total.ts';
import { unlessAborted } from '../../concurrency/waiting.ts';
import { DatabaseError } from '../../wire/errors.ts';
import type { Rows, SessionState } from '../engine/interface.ts';
import { type MemoryBudget, outOfMemory } from './memory-budget.ts';

const checkMilliseconds = 10;

/**
 * Freed memory takes a while to leave the process, so after ending a statement the guard waits this long. It does not wait
 * if the process goes on to grow by `relapseBytes`, since it has then ended the wrong statement, or too few.
 */
const recoveryMilliseconds = 500;
const relapseBytes = 24 * 2 ** 20;

/** Once the process is over its budget by this factor, there is no time left to end statements one by one. */
const emergencyFactor = 1.06;

/** A result that has been paused for this long is not just being sent to a slow client. */
const unreadMilliseconds = 500;

/** A statement is not to blame unless the process has grown by this much since it began. */
const blamelessGrowth = 64 * 2 ** 20;

/** A paused result holds about this many batches, in the engine's buffers and in ours. */
const heldBatches = 12;

interface GuardedStatement {
  readonly session: SessionState;
  readonly controller: AbortController;
  batches: AsyncGenerator<Rows, void> | undefined;
  /** The least memory that the process has had since the statement last began to work. */
  lowestMemory: number;
  /** When it last yielded rows that its client has yet to take. It is undefined while the statement works. */
  pausedSince: number | undefined;
  /** An estimate of what it holds while it is paused. */
  heldBytes: number;
  unregister(): void;
}

/**
 * Ends statements with 53200 while the process is larger than its budget. This catches what no other limit counts, such
 * as open cursors and DuckDB's allocations outside its buffer pool.
 */
export class MemoryGuard {
  /** The oldest comes first. */
  private readonly statements = new Set<GuardedStatement>();
  private timer: NodeJS.Timeout | undefined;
  private lastStop = { time: Number.NEGATIVE_INFINITY, memory: 0 };

  constructor(
    private readonly budget: MemoryBudget,
    private readonly logger: Logger,
    private readonly readMemory: () => number = process.memoryUsage.rss,
  ) {}

  /** Yields the rows of `run`, unless the guard ends it. */
  async *watch(
    session: SessionState,
    signal: AbortSignal,
    run: (signal: AbortSignal) => AsyncGenerator<Rows, void>,
  ): AsyncGenerator<Rows, void> {
    const statement = this.register(session, signal);
    try {
      statement.batches = run(statement.controller.signal);
      for await (const rows of statement.batches) {
        statement.heldBytes = Math.max(statement.heldBytes, rows.bytes.length * heldBatches);
        statement.pausedSince = performance.now();
        yield rows;
        statement.pausedSince = undefined;
      }
      // A result that the guard has closed must not pass for a complete one.
      statement.controller.signal.throwIfAborted();
      return;
    } catch (error) {
      const hasSent = statement.heldBytes > 0;
      const lacksMemory = error instanceof DatabaseError && error.code === '53200';
      const hoarders = lacksMemory && !hasSent && !statement.controller.signal.aborted ? this.hoarders(session) : [];
      if (hoarders.length === 0) throw error;
      for (const hoarder of hoarders) this.stop(hoarder);
    } finally {
      statement.unregister();
    }
    await setTimeout(recoveryMilliseconds);
    yield* this.watch(session, signal, run);
  }

  /** Runs work that makes no rows. If the guard ends it, the signal that it was given aborts. */
  async watchWork<T>(
    session: SessionState,
    signal: AbortSignal,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const { controller, unregister } = this.register(session, signal);
    return unlessAborted(work(controller.signal), controller.signal).finally(unregister);
  }

  private register(session: SessionState, signal: AbortSignal): GuardedStatement {
    signal.throwIfAborted();
    const controller = new AbortController();
    const abort = (): void => controller.abort(signal.reason);
    const statement: GuardedStatement = {
      session,
      controller,
      batches: undefined,
      lowestMemory: Number.POSITIVE_INFINITY,
      pausedSince: undefined,
      heldBytes: 0,
      unregister: () => {
        signal.removeEventListener('abort', abort);
        this.statements.delete(statement);
      },
    };
    signal.addEventListener('abort', abort);
    this.statements.add(statement);
    this.timer ??= setInterval(() => this.check(), checkMilliseconds).unref();
    return statement;
  }

  private check(): void {
    if (this.statements.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
      return;
    }
    const memory = this.readMemory();
    const now = performance.now();
    for (const statement of this.statements) {
      const isIdle = statement.session.isWaiting() || isUnread(statement);
      statement.lowestMemory = isIdle ? memory : Math.min(statement.lowestMemory, memory);
    }
    const isRecovering =
      now < this.lastStop.time + recoveryMilliseconds && memory < this.lastStop.memory + relapseBytes;
    if (memory <= this.budget.comfortable || isRecovering) return;
    const victims = this.chooseVictims(memory);
    if (victims.length > 0) this.lastStop = { time: now, memory };
    for (const victim of victims) this.stop(victim);
  }

  private stop(statement: GuardedStatement): void {
    const what = statement.pausedSince === undefined ? 'this statement was ended' : 'this unread result was dropped';
    const megabytes = Math.round(this.budget.ceiling / 2 ** 20);
    this.logger.warn({ pid: statement.session.pid }, `Ended a statement to stay within ${megabytes} MB of memory.`);
    statement.unregister();
    statement.controller.abort(outOfMemory(`The server reached its memory limit of ${megabytes} MB, so ${what}.`));
    // A paused generator does not see the signal, and releases nothing until it is closed.
    statement.batches?.return().catch(() => undefined);
  }

  /**
   * If unread results hold more than their share, those that have waited longest are dropped. That starts well below the
   * budget, so that queries find room when they need it. Past the budget, the newest statement that may be to blame is
   * ended, since it has the least work to lose. In an emergency all of those are.
   */
  private chooseVictims(memory: number): GuardedStatement[] {
    const { comfortable, ceiling, heldResults } = this.budget;
    const all = [...this.statements];
    const dropped = oldestResults(all.filter(isUnread), heldResults, memory - comfortable + blamelessGrowth);
    const suspects = all.filter(({ lowestMemory }) => memory - lowestMemory >= blamelessGrowth);
    if (memory > ceiling * emergencyFactor) return [...dropped, ...suspects];
    return memory > ceiling && dropped.length === 0 ? suspects.slice(-1) : dropped;
  }

  /**
   * Open cursors also keep part of DuckDB's share, and enough of them leave none for any query. This returns the other
   * sessions' idle results that must go before a statement that lacked memory is tried again.
   */
  private hoarders({ pid }: SessionState): GuardedStatement[] {
    const idle = [...this.statements].filter((statement) => statement.session.pid !== pid && isUnread(statement));
    const isHoarding = total(idle, 'heldBytes') > this.budget.duckdb;
    return isHoarding ? oldestResults(idle, this.budget.duckdb / 2, Number.POSITIVE_INFINITY) : [];
  }
}

function isUnread({ pausedSince }: GuardedStatement): boolean {
  return pausedSince !== undefined && performance.now() - pausedSince > unreadMilliseconds;
}

/** Picks the unread results that have waited longest, until the others fit in `share` or `wanted` bytes are found. */
function oldestResults(statements: readonly GuardedStatement[], share: number, wanted: number): GuardedStatement[] {
  const paused = statements.toSorted((a, b) => Number(a.pausedSince) - Number(b.pausedSince));
  const picked: GuardedStatement[] = [];
  let missing = Math.min(total(paused, 'heldBytes') - share, wanted);
  // A result that keeps to an equal part of the share is spared.
  for (const statement of paused.filter(({ heldBytes }) => heldBytes > share / paused.length)) {
    if (missing <= 0) break;
    picked.push(statement);
    missing -= statement.heldBytes;
  }
  return picked;
}

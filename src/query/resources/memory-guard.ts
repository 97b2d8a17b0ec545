import type { Logger } from 'pino';
import { total } from '../../collections/total.ts';
import type { Rows, SessionState } from '../engine/interface.ts';
import { type MemoryBudget, outOfMemory } from './memory-budget.ts';

const checkMilliseconds = 25;

/** Freed memory takes a while to leave the process, so after ending a statement the guard waits this long. */
const recoveryMilliseconds = 500;

/** A statement is not to blame unless the process has grown by this much since it began. */
const blamelessGrowth = 64 * 2 ** 20;

/** A paused result holds about this many batches, in the engine's buffers and in ours. */
const heldBatches = 12;

interface GuardedStatement {
  readonly session: SessionState;
  /** The least memory that the process has had since the statement last began to work. */
  lowestMemory: number;
  /** When it last yielded rows that its client has yet to take. It is undefined while the statement works. */
  pausedSince: number | undefined;
  /** An estimate of what it holds while it is paused. */
  heldBytes: number;
  stop(reason: Error): void;
}

/**
 * Ends statements with 53200 while the process is larger than its budget. This catches what no other limit counts, such
 * as open cursors, an executor's temporary files, and DuckDB's allocations outside its buffer pool.
 */
export class MemoryGuard {
  /** The oldest comes first. */
  private readonly statements = new Set<GuardedStatement>();
  private timer: NodeJS.Timeout | undefined;
  private nextStop = 0;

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
    signal.throwIfAborted();
    const controller = new AbortController();
    const abort = (): void => controller.abort(signal.reason);
    const batches = run(controller.signal);
    const statement: GuardedStatement = {
      session,
      lowestMemory: Number.POSITIVE_INFINITY,
      pausedSince: undefined,
      heldBytes: 0,
      stop(reason) {
        controller.abort(reason);
        // A paused generator does not see the signal, and releases nothing until it is closed.
        batches.return().catch(() => undefined);
      },
    };
    signal.addEventListener('abort', abort);
    this.statements.add(statement);
    this.timer ??= setInterval(() => this.check(), checkMilliseconds).unref();
    try {
      for await (const rows of batches) {
        statement.heldBytes = Math.max(statement.heldBytes, rows.bytes.length * heldBatches);
        statement.pausedSince = performance.now();
        yield rows;
        statement.pausedSince = undefined;
      }
      // A result that the guard has closed must not pass for a complete one.
      controller.signal.throwIfAborted();
    } finally {
      signal.removeEventListener('abort', abort);
      this.statements.delete(statement);
    }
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
      const isIdle = statement.session.isWaiting() || now - (statement.pausedSince ?? now) > recoveryMilliseconds;
      statement.lowestMemory = isIdle ? memory : Math.min(statement.lowestMemory, memory);
    }
    if (memory <= this.budget.total || now < this.nextStop) return;
    const victims = this.chooseVictims(memory);
    if (victims.length > 0) this.nextStop = now + recoveryMilliseconds;
    for (const victim of victims) {
      const what = victim.pausedSince === undefined ? 'this statement was ended' : 'this unread result was dropped';
      const megabytes = Math.round(this.budget.total / 2 ** 20);
      this.logger.warn({ pid: victim.session.pid }, `Ended a statement to stay within ${megabytes} MB of memory.`);
      this.statements.delete(victim);
      victim.stop(outOfMemory(`The server reached its memory limit of ${megabytes} MB, so ${what}.`));
    }
  }

  /**
   * If paused results hold more than their share, those that have waited longest are dropped. Otherwise the newest
   * statement that may be to blame is ended, since it has the least work to lose.
   */
  private chooseVictims(memory: number): GuardedStatement[] {
    const all = [...this.statements];
    const paused = all
      .filter(({ pausedSince }) => pausedSince !== undefined)
      .sort((a, b) => Number(a.pausedSince) - Number(b.pausedSince));
    const dropped: GuardedStatement[] = [];
    let excess = total(paused, 'heldBytes') - this.budget.heldResults;
    let shortage = memory - this.budget.total + blamelessGrowth;
    // Dropping a result that is far smaller than the others would free next to nothing.
    const smallest = this.budget.heldResults / paused.length;
    for (const statement of paused) {
      if (excess <= 0 || shortage <= 0) break;
      if (statement.heldBytes < smallest) continue;
      dropped.push(statement);
      excess -= statement.heldBytes;
      shortage -= statement.heldBytes;
    }
    if (dropped.length > 0) return dropped;
    return all.filter(({ lowestMemory }) => memory - lowestMemory >= blamelessGrowth).slice(-1);
  }
}

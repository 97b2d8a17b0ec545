import { availableParallelism } from 'node:os';
import type { MemoryBudget } from '../resources/memory-budget.ts';
import type { PostgresInstance } from './instance.ts';

const mostSharedExecutors = 8;
/** About what an executor adds to the process when it starts. */
const executorBytes = 128 * 2 ** 20;
/** Another executor is started once all have been busy, each with one statement, for this long. */
const busyMilliseconds = 200;
/**
 * Starting an executor takes a core for about a second, which a short bridged query never wins back. So a spare one is
 * started this long after it was first asked for, and only if it has been asked for this often by then.
 */
const spareStart = { delayMilliseconds: 2000, leastRequests: 8 };
/** An executor that is not needed is stopped after it has been idle for this long. */
const idleMilliseconds = 15_000;

/**
 * What an executor is borrowed for. A `statement` may run for ever. A `bridge` call is part of a DuckDB query, and
 * `monitoring` is a statement such as SHOW or a query of pg_stat_activity. Those two must not wait for statements to end.
 */
export type ExecutorPurpose = 'statement' | 'bridge' | 'monitoring';

/** One statement's use of an executor. */
export interface BorrowedExecutor {
  readonly instance: PostgresInstance;
  /** It is set while the statement only waits for its client to read. Calling it makes the statement give up. */
  evict?: (() => void) | undefined;
  /** If this is set, it is called whenever others are left waiting for an executor. */
  onWanted?: () => void;
  release(): void;
}

interface Executor {
  readonly instance: PostgresInstance;
  /** If this is set, the executor is lent for nothing else. */
  readonly reservedFor: ExecutorPurpose | undefined;
  isStarting: boolean;
  loan?: { readonly borrowed: BorrowedExecutor; readonly purpose: ExecutorPurpose; readonly since: number } | undefined;
  idleTimer?: NodeJS.Timeout;
}

interface Borrower {
  readonly purpose: ExecutorPurpose;
  grant(borrowed: BorrowedExecutor): void;
}

/**
 * The instances that run statements. There is one at first, and more are started while slow statements hold them all and
 * the memory budget has room. Once no more can be, bridged calls and monitoring each get one executor of their own.
 */
export class Executors {
  /** The oldest comes first and is lent first, so that the others fall idle and are stopped. */
  private readonly executors = new Set<Executor>();
  private readonly waiting = new Set<Borrower>();
  private timer: NodeJS.Timeout | undefined;
  private spareTimer: NodeJS.Timeout | undefined;
  private spareRequests = 0;
  private closed = false;

  /** `start` returns a new instance, and a promise that resolves when the instance is ready or dead. */
  constructor(
    private readonly start: () => [PostgresInstance, Promise<unknown>],
    private readonly budget: MemoryBudget,
  ) {}

  /** Waits for an executor. One that does not suit is replaced. */
  async acquire(
    signal: AbortSignal,
    suits: (instance: PostgresInstance) => boolean,
    purpose: ExecutorPurpose,
  ): Promise<BorrowedExecutor> {
    for (;;) {
      const borrowed = await this.next(signal, purpose);
      if (suits(borrowed.instance)) return borrowed;
      void borrowed.instance.stop();
      borrowed.release();
    }
  }

  /**
   * Lends a further executor to a bridged query, so that it can use another core, if one is idle. If none is, one may be
   * started for a later call.
   */
  acquireSpare(suits: (instance: PostgresInstance) => boolean): BorrowedExecutor | undefined {
    if (this.closed || this.waiting.size > 0) return undefined;
    const idle = this.shared().find(({ isStarting, loan }) => !isStarting && !loan);
    if (idle) return suits(idle.instance) ? this.lend(idle, 'bridge') : undefined;
    this.spareRequests++;
    this.spareTimer ??= setTimeout(() => this.startSpare(), spareStart.delayMilliseconds).unref();
    return undefined;
  }

  /** Lends idle executors to those who wait, and starts one if there is none or all are held up. */
  balance(): void {
    clearTimeout(this.timer);
    for (const borrower of this.inTurn()) {
      const executor = this.idleFor(borrower.purpose);
      if (!executor) continue;
      this.waiting.delete(borrower);
      borrower.grant(this.lend(executor, borrower.purpose));
    }
    if (this.waiting.size > 0) for (const { loan } of this.executors) loan?.borrowed.onWanted?.();
    const shared = this.shared();
    if (this.closed || shared.some(({ loan }) => !loan)) return;
    const isHeldUp = shared.every(({ loan }) => performance.now() - (loan?.since ?? 0) >= busyMilliseconds);
    // When statements pile up, an operator is likely to ask what is going on. That executor is started ahead of time.
    const isPilingUp = [...this.waiting].filter(({ purpose }) => purpose === 'statement').length > 1;
    if (isHeldUp && isPilingUp && shared.length > 0) this.reserve('monitoring');
    if (isHeldUp && this.mayGrow()) this.add(undefined);
    else if (isHeldUp) this.relieve();
    this.timer = setTimeout(() => this.balance(), busyMilliseconds);
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    await Promise.all(Array.from(this.executors, ({ instance }) => instance.stop()));
  }

  private next(signal: AbortSignal, purpose: ExecutorPurpose): Promise<BorrowedExecutor> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const abort = (): void => {
        this.waiting.delete(borrower);
        reject(signal.reason);
      };
      const grant = (borrowed: BorrowedExecutor): void => {
        signal.removeEventListener('abort', abort);
        resolve(borrowed);
      };
      const borrower: Borrower = { purpose, grant };
      signal.addEventListener('abort', abort, { once: true });
      this.waiting.add(borrower);
      this.balance();
    });
  }

  /** A purpose that has no executor goes first. Otherwise borrowers are served in the order of their arrival. */
  private inTurn(): Borrower[] {
    const served = new Set(Array.from(this.executors, ({ loan }) => loan?.purpose));
    return [...this.waiting].sort((a, b) => Number(served.has(a.purpose)) - Number(served.has(b.purpose)));
  }

  private shared(): Executor[] {
    return [...this.executors].filter(({ reservedFor }) => !reservedFor);
  }

  private idleFor(purpose: ExecutorPurpose): Executor | undefined {
    return [...this.executors].find(
      ({ isStarting, loan, reservedFor }) => !isStarting && !loan && (reservedFor ?? purpose) === purpose,
    );
  }

  private startSpare(): void {
    const isWanted = this.spareRequests >= spareStart.leastRequests;
    [this.spareTimer, this.spareRequests] = [undefined, 0];
    const shared = this.shared();
    const hasFreeCore = shared.length < availableParallelism() && !shared.some(({ isStarting }) => isStarting);
    if (isWanted && !this.closed && hasFreeCore && this.mayGrow()) this.add(undefined);
  }

  private mayGrow(): boolean {
    const { length } = this.shared();
    // Under any budget, one slow statement must not hold up all others.
    if (length === 0 || (length === 1 && this.waiting.size > 0)) return true;
    return length < mostSharedExecutors && this.budget.hasRoomFor(executorBytes);
  }

  /** Makes way for those who wait while all shared executors are held up and no more can be started. */
  private relieve(): void {
    for (const purpose of new Set(Array.from(this.waiting, (borrower) => borrower.purpose))) {
      if (purpose === 'statement') this.evictStalled();
      else this.reserve(purpose);
    }
  }

  private evictStalled(): void {
    const stalled = this.shared().find(({ loan }) => loan?.borrowed.evict);
    stalled?.loan?.borrowed.evict?.();
  }

  private reserve(purpose: ExecutorPurpose): void {
    if (![...this.executors].some(({ reservedFor }) => reservedFor === purpose)) this.add(purpose);
  }

  private add(reservedFor: ExecutorPurpose | undefined): void {
    const [instance, ready] = this.start();
    const executor: Executor = { instance, reservedFor, isStarting: true };
    this.executors.add(executor);
    void ready.then(() => {
      // One that failed to start is still lent, so that a statement reports the failure and none waits for ever.
      executor.isStarting = false;
      this.stopWhenIdle(executor);
      this.balance();
    });
  }

  private lend(executor: Executor, purpose: ExecutorPurpose): BorrowedExecutor {
    const { instance } = executor;
    const release = (): void => {
      if (executor.loan?.borrowed !== borrowed) return;
      executor.loan = undefined;
      if (instance.needsReplacing) this.remove(executor);
      else this.stopWhenIdle(executor);
      this.balance();
    };
    const borrowed: BorrowedExecutor = { instance, release };
    clearTimeout(executor.idleTimer);
    executor.loan = { borrowed, purpose, since: performance.now() };
    return borrowed;
  }

  /** An idle executor is kept for as long as no other shared one is idle. */
  private stopWhenIdle(executor: Executor): void {
    executor.idleTimer = setTimeout(() => {
      const isSpare = this.shared().some((other) => other !== executor && !other.loan && !other.isStarting);
      if (isSpare) this.remove(executor);
      else this.stopWhenIdle(executor);
    }, idleMilliseconds).unref();
  }

  private remove(executor: Executor): void {
    this.executors.delete(executor);
    void executor.instance.stop();
  }
}

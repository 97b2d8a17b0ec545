import type { PostgresInstance } from './instance.ts';

const maxExecutors = 8;
/** How long all executors may be busy, each with one statement, before another is started. */
const busyMilliseconds = 200;
/** How long an executor other than the last one may stay idle before it is stopped. */
const idleMilliseconds = 15_000;

/** One statement's use of an executor. */
export interface BorrowedExecutor {
  readonly instance: PostgresInstance;
  /** Set while the statement only waits for its client to read. Calling it makes the statement give up. */
  evict?: (() => void) | undefined;
  release(): void;
}

/** The pool of instances that run statements. It has one, and grows while slow statements occupy all that it has. */
export class Executors {
  private readonly idle = new Map<PostgresInstance, NodeJS.Timeout>();
  private readonly leases = new Map<BorrowedExecutor, number>();
  private readonly starting = new Set<PostgresInstance>();
  private readonly waiting = new Set<(lease: BorrowedExecutor) => void>();
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  /** `start` returns a new instance, and a promise that resolves when it is ready or has failed. */
  constructor(private readonly start: () => [PostgresInstance, Promise<unknown>]) {}

  /** Waits for a free executor. If `suits` rejects it, it is stopped and another is started. */
  async acquire(signal: AbortSignal, suits: (instance: PostgresInstance) => boolean): Promise<BorrowedExecutor> {
    for (;;) {
      const lease = await this.next(signal);
      if (suits(lease.instance)) return lease;
      void lease.instance.stop();
      lease.release();
    }
  }

  private next(signal: AbortSignal): Promise<BorrowedExecutor> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const abort = (): void => {
        this.waiting.delete(grant);
        reject(signal.reason);
      };
      const grant = (lease: BorrowedExecutor): void => {
        signal.removeEventListener('abort', abort);
        resolve(lease);
      };
      signal.addEventListener('abort', abort, { once: true });
      this.waiting.add(grant);
      this.balance();
    });
  }

  /** Hands idle executors to waiting statements, and starts one if there is none or all have been busy for a while. */
  balance(): void {
    clearTimeout(this.timer);
    for (const grant of this.waiting) {
      // The most recently used one is taken, so that the others stay idle and can be stopped.
      const instance = [...this.idle.keys()].at(-1);
      if (!instance) break;
      clearTimeout(this.idle.get(instance));
      this.idle.delete(instance);
      this.waiting.delete(grant);
      const lease: BorrowedExecutor = { instance, release: () => this.release(lease) };
      this.leases.set(lease, performance.now());
      grant(lease);
    }
    if (this.closed || this.idle.size > 0 || this.starting.size > 0) return;
    const areAllBusy = performance.now() - Math.max(...this.leases.values()) >= busyMilliseconds;
    if (areAllBusy && this.leases.size < maxExecutors) this.add();
    else {
      if (areAllBusy && this.waiting.size > 0) [...this.leases.keys()].find((lease) => lease.evict)?.evict?.();
      this.timer = setTimeout(() => this.balance(), busyMilliseconds);
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    const leased = [...this.leases.keys()].map((lease) => lease.instance);
    await Promise.all([...this.idle.keys(), ...this.starting, ...leased].map((instance) => instance.stop()));
  }

  private add(): void {
    const [instance, ready] = this.start();
    this.starting.add(instance);
    void ready.then(() => {
      this.starting.delete(instance);
      // One that failed to start is still handed out, so that a statement reports it and none waits for ever.
      this.idle.set(instance, this.retireLater(instance));
      this.balance();
    });
  }

  private release(lease: BorrowedExecutor): void {
    if (!this.leases.has(lease)) return;
    this.leases.delete(lease);
    const { instance } = lease;
    if (instance.needsReplacing) void instance.stop();
    else this.idle.set(instance, this.retireLater(instance));
    this.balance();
  }

  private retireLater(instance: PostgresInstance): NodeJS.Timeout {
    return setTimeout(() => {
      if (this.idle.size + this.leases.size <= 1 || !this.idle.has(instance)) return;
      this.idle.delete(instance);
      void instance.stop();
    }, idleMilliseconds).unref();
  }
}

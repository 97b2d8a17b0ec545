import type { PostgresInstance } from './instance.ts';

const mostExecutors = 8;
/** How long all executors may be busy, each with one statement, before another is started. */
const patience = 200;
/** How long a further executor may sit idle. */
const spareLifetime = 15_000;

/** One statement's use of an executor. */
export interface BorrowedExecutor {
  readonly instance: PostgresInstance;
  /** Set while the statement only waits for its client to read. Calling it makes the statement give up. */
  evict?: (() => void) | undefined;
  release(): void;
}

/** The instances that run statements: one, and more while slow statements hold them all. */
export class Executors {
  private readonly idle = new Map<PostgresInstance, NodeJS.Timeout>();
  private readonly leases = new Map<BorrowedExecutor, number>();
  private readonly starting = new Set<PostgresInstance>();
  private readonly waiting = new Set<(lease: BorrowedExecutor) => void>();
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  /** `start` gives a new instance and a promise that it is ready or dead. */
  constructor(private readonly start: () => [PostgresInstance, Promise<unknown>]) {}

  /** Waits for an executor. One that does not suit is replaced. */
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

  /** Hands idle executors to waiting statements, and starts one if there is none or all are held up. */
  balance(): void {
    clearTimeout(this.timer);
    for (const grant of this.waiting) {
      // The one used last, so that spares fall idle.
      const instance = [...this.idle.keys()].at(-1);
      if (!instance) break;
      clearTimeout(this.idle.get(instance));
      this.idle.delete(instance);
      this.waiting.delete(grant);
      const lease: BorrowedExecutor = { instance, release: () => this.leases.delete(lease) && this.admit(instance) };
      this.leases.set(lease, performance.now());
      grant(lease);
    }
    if (this.closed || this.idle.size > 0 || this.starting.size > 0) return;
    const heldUp = performance.now() - Math.max(...this.leases.values()) >= patience;
    if (heldUp && this.leases.size < mostExecutors) this.add();
    else {
      if (heldUp && this.waiting.size > 0) [...this.leases.keys()].find((lease) => lease.evict)?.evict?.();
      this.timer = setTimeout(() => this.balance(), patience);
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

  private admit(instance: PostgresInstance): void {
    if (instance.spent) void instance.stop();
    else this.idle.set(instance, this.retireLater(instance));
    this.balance();
  }

  private retireLater(instance: PostgresInstance): NodeJS.Timeout {
    return setTimeout(() => {
      if (this.idle.size + this.leases.size > 1 && this.idle.delete(instance)) void instance.stop();
    }, spareLifetime).unref();
  }
}

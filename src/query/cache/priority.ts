import { availableParallelism } from 'node:os';
import { setTimeout } from 'node:timers/promises';

/** While queries run, loading takes at most this share of the machine. */
const busyShare = 1 / 8;

/** Queries that follow each other more closely than this count as running all the time. */
const gapMilliseconds = 30;

/** Lets the loading of tables give way to queries. */
export class LoadPriority {
  private running = 0;
  private lastEnd = Number.NEGATIVE_INFINITY;
  private waiters = 0;

  get isIdle(): boolean {
    return this.running === 0 && performance.now() - this.lastEnd >= gapMilliseconds;
  }

  /** Notes that a query starts. The returned function notes its end. */
  noteQuery(): () => void {
    this.running++;
    return () => {
      this.running--;
      this.lastEnd = performance.now();
    };
  }

  /** Loads do not pause while a client waits for one. */
  async urgently<T>(work: () => Promise<T>): Promise<T> {
    this.waiters++;
    return work().finally(() => this.waiters--);
  }

  /** Waits, after a step that took this long, until no query runs or the load has given up enough of its time. */
  async giveWay(stepMilliseconds: number, signal: AbortSignal): Promise<void> {
    const end = performance.now() + stepMilliseconds * (1 / (busyShare * availableParallelism()) - 1);
    while (!this.isIdle && this.waiters === 0 && performance.now() < end)
      await setTimeout(gapMilliseconds, undefined, { signal });
  }
}

import { availableParallelism } from 'node:os';
import { setTimeout } from 'node:timers/promises';

/** While queries run, loading takes at most this share of the machine. */
const busyShare = 1 / 8;

/** A step that was slow has usually waited for the processor already, because of its thread's low priority. */
const longestPauseMilliseconds = 1000;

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

  /** Whether a client waits for a load. */
  get isUrgent(): boolean {
    return this.waiters > 0;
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
    const pause = stepMilliseconds * (1 / (busyShare * availableParallelism()) - 1);
    const end = performance.now() + Math.min(pause, longestPauseMilliseconds);
    while (!this.isIdle && !this.isUrgent && performance.now() < end)
      await setTimeout(gapMilliseconds, undefined, { signal });
  }
}

import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import pLimit, { type LimitFunction } from 'p-limit';
import { errorOf } from '../source/faults.ts';
import type { RangeJob, RangeResult } from './range.ts';
import type { Reply } from './worker.ts';

/** Threads that each read ranges over a connection of their own. They start as they are needed. */
export class CopyPool {
  /** Admits a range's whole work, upload included: enough to keep the threads busy, too few to pile up files. */
  readonly admit: LimitFunction;
  private readonly threads: LimitFunction;
  private readonly idle: Worker[] = [];

  constructor(
    private readonly url: string,
    size = Math.min(availableParallelism(), 4),
  ) {
    this.threads = pLimit(size);
    this.admit = pLimit(size * 2);
  }

  read(job: RangeJob): Promise<RangeResult> {
    return this.threads(async () => {
      const worker = this.idle.pop() ?? new Worker(new URL('./worker.js', import.meta.url), { workerData: this.url });
      worker.postMessage(job);
      const [reply] = (await once(worker, 'message')) as [Reply];
      this.idle.push(worker);
      if ('fault' in reply) throw errorOf(reply.fault);
      return reply.result;
    });
  }

  /** Every read must have ended. */
  async close(): Promise<void> {
    const workers = this.idle.splice(0);
    for (const worker of workers) worker.postMessage(null);
    await Promise.all(workers.map((worker) => once(worker, 'exit')));
  }
}

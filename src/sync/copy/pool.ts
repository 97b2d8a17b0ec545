import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import pLimit, { type LimitFunction } from 'p-limit';
import { errorOf } from '../source/faults.ts';
import type { SourceSnapshot } from '../source/snapshot.ts';
import { type QueryJob, type RangeJob, type RangeResult, runJob } from './range.ts';
import type { Throttle } from './throttle.ts';
import type { CopyReply, CopyWorkerData, JoinReply } from './worker.ts';

export const defaultConnections = Math.min(availableParallelism(), 4);

/**
 * Reads ranges in threads that each join the snapshot over a connection of their own, and start as they are needed. With a
 * size of one, or where the source allows no more, the connection that holds the snapshot does the reading.
 */
export class CopyPool {
  /**
   * Limits how many ranges are in progress, including their upload. The limit keeps the threads busy without letting
   * scratch files pile up.
   */
  readonly admit: LimitFunction;
  private readonly threads: LimitFunction;
  private readonly idle: Worker[] = [];
  private refused = false;

  constructor(
    private readonly url: string,
    private readonly snapshot: SourceSnapshot,
    private readonly size: number,
    private readonly warn: (message: string) => void,
    private readonly throttle: Throttle | undefined,
  ) {
    this.threads = pLimit(size);
    this.admit = pLimit(size * 2);
  }

  read(job: RangeJob): Promise<RangeResult> {
    return this.run({ ...job, throttle: this.throttle }) as Promise<RangeResult>;
  }

  /** Returns the one value of a query. */
  fetch(job: QueryJob): Promise<Uint8Array> {
    return this.run({ ...job, throttle: this.throttle }) as Promise<Uint8Array>;
  }

  /** Stops the threads. Every read must have ended before this is called. */
  async close(): Promise<void> {
    await Promise.all(this.idle.splice(0).map(stop));
  }

  private run(job: RangeJob | QueryJob): Promise<RangeResult | Uint8Array> {
    return this.threads(async () => {
      const worker = this.idle.pop() ?? (await this.startWorker());
      if (!worker) return runJob(this.snapshot.holder, job);
      worker.postMessage(job);
      const [reply] = (await once(worker, 'message')) as [CopyReply];
      this.idle.push(worker);
      if ('fault' in reply) throw errorOf(reply.fault);
      return reply.result;
    });
  }

  private async startWorker(): Promise<Worker | undefined> {
    const { id, holder } = this.snapshot;
    if (this.size === 1 || this.refused) return undefined;
    if (id === undefined) {
      return this.refuse('The role may not run pg_export_snapshot(), which connections need to share a snapshot.');
    }
    const workerData: CopyWorkerData = { url: this.url, snapshotId: id };
    const worker = new Worker(new URL('./worker.js', import.meta.url), { workerData });
    const [{ refusal }] = (await once(worker, 'message')) as [JoinReply];
    if (refusal === undefined) return worker;
    await stop(worker);
    await holder.assertAlive();
    return this.refuse(refusal);
  }

  private refuse(cause: string): undefined {
    const outcome = 'The sync goes on with the connections that it has. --pg-connections 1 asks for no more than one.';
    if (!this.refused) this.warn(`${cause}\n${outcome}`);
    this.refused = true;
    return undefined;
  }
}

async function stop(worker: Worker): Promise<void> {
  worker.postMessage(null);
  await once(worker, 'exit');
}

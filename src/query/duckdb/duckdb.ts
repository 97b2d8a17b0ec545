import { setMaxListeners } from 'node:events';
import { Worker } from 'node:worker_threads';
import { eachRow, valuesOf } from '../../wire/data-rows.ts';
import { sqlError } from '../../wire/errors.ts';
import type { Rows } from '../engine/interface.ts';
import { type BridgeChannel, ChannelState, setChannelState } from '../postgres/bridge-channel.ts';
import { DuckDBError } from './errors.ts';
import { collectGarbageAfter } from './garbage.ts';
import type { DuckDBOptions, DuckDBReply, DuckDBRequest, Task } from './messages.ts';

export interface DuckDBQuery extends Task {
  /**
   * Has an executor answer bridged calls on a channel for a while. It returns false if the channel is optional and no
   * executor is free. If it throws, the query fails with that error.
   */
  serveBridge?(channel: BridgeChannel, isOptional: boolean, signal: AbortSignal): Promise<boolean>;
}

const stopMilliseconds = 3000;

type Batch = Extract<DuckDBReply, { kind: 'rows' }>;

/**
 * Passes a query's batches from the worker to their reader. A bridged call may fail while no batch is awaited, so the
 * first failure is kept for the next read.
 */
class RunningQuery {
  private awaited?: { resolve(batch: Batch): void; reject(error: unknown): void };
  private failure?: { readonly error: unknown };

  private readonly abandonment = new AbortController();

  constructor(private readonly serveBridge: DuckDBQuery['serveBridge']) {
    setMaxListeners(0, this.abandonment.signal);
  }

  next(): Promise<Batch> {
    const batch = new Promise<Batch>((resolve, reject) => {
      this.awaited = { resolve, reject };
      if (this.failure) reject(this.failure.error);
    });
    batch.catch(() => undefined);
    return batch;
  }

  deliverBatch(batch: Batch): void {
    this.awaited?.resolve(batch);
  }

  readonly fail = (error: unknown): void => {
    this.failure ??= { error };
    this.awaited?.reject(error);
    // The worker may be blocked in a bridged call, and could not even read a request to stop.
    this.abandonment.abort(error);
  };

  /** Returns the state in which to leave the channel. A failure is recorded first, so that it is the query's error. */
  async lendExecutor(channel: BridgeChannel, isOptional: boolean): Promise<number> {
    const wasServed = await this.serveBridge?.(channel, isOptional, this.abandonment.signal).catch(this.fail);
    return wasServed === false ? ChannelState.refused : ChannelState.closed;
  }
}

/** A DuckDB in a worker thread. The worker starts when it is first needed, and is replaced if it dies. */
export class DuckDB {
  private worker?: Worker;
  private readonly running = new Map<number, RunningQuery>();
  private ids = 0;

  constructor(private readonly options: DuckDBOptions) {}

  get isIdle(): boolean {
    return this.running.size === 0;
  }

  /** Runs a query and stays one batch ahead of the reader. If the signal aborts, this throws the signal's reason. */
  async *run(query: DuckDBQuery, signal?: AbortSignal): AsyncGenerator<Rows, void> {
    signal?.throwIfAborted();
    const id = ++this.ids;
    const { serveBridge, ...task } = query;
    this.worker ??= this.start();
    const { worker } = this;
    const running = new RunningQuery(serveBridge);
    this.running.set(id, running);
    const ask = (request: DuckDBRequest): Promise<Batch> => {
      worker.postMessage(request);
      if (worker !== this.worker) running.fail(stopped());
      return running.next();
    };
    const abort = (): void => running.fail(signal?.reason);
    signal?.addEventListener('abort', abort);
    let next: Promise<Batch> | undefined = ask({ id, kind: 'start', task });
    try {
      while (next) {
        const { rows, done }: Batch = await next;
        signal?.throwIfAborted();
        next = done ? undefined : ask({ id, kind: 'more' });
        for (const part of rows) {
          yield part;
          collectGarbageAfter(part.bytes.length);
        }
      }
    } finally {
      signal?.removeEventListener('abort', abort);
      this.running.delete(id);
      if (next) {
        running.fail(stopped());
        worker.postMessage({ id, kind: 'stop' } satisfies DuckDBRequest);
      }
    }
  }

  /**
   * Stops every query and lets the worker go. It is not terminated, because ending a thread while DuckDB works in it
   * crashes the process.
   */
  async close(): Promise<void> {
    const { worker } = this;
    this.worker = undefined;
    if (!worker) return;
    worker.postMessage({ kind: 'stopAll' } satisfies DuckDBRequest);
    await new Promise((resolve) => {
      worker.on('message', ({ kind }: DuckDBReply) => kind === 'stopped' && resolve(undefined)).once('exit', resolve);
      setTimeout(resolve, stopMilliseconds).unref();
    });
    worker.unref();
  }

  private start(): Worker {
    const worker = new Worker(new URL('./worker.js', import.meta.url), { workerData: this.options });
    worker.on('message', async (reply: DuckDBReply) => {
      if (reply.kind === 'stopped') return;
      const running = this.running.get(reply.id);
      if (reply.kind === 'rows') return running?.deliverBatch(reply);
      if (reply.kind === 'error') {
        // After a fatal error DuckDB refuses every query, so the next one gets a new worker.
        if (reply.message.startsWith('FATAL') && this.worker === worker) void this.close();
        return running?.fail(new DuckDBError(reply.message, reply.spillFolder));
      }
      const state = await running?.lendExecutor(reply.channel, reply.isOptional);
      setChannelState(reply.channel.state, state ?? ChannelState.closed);
      reply.channel.port.close();
    });
    let cause: Error | undefined;
    worker.on('error', (error) => {
      cause = error;
    });
    worker.once('exit', () => {
      if (this.worker !== worker) return;
      this.worker = undefined;
      for (const running of this.running.values()) running.fail(stopped(cause));
    });
    return worker;
  }
}

/** Reads all the values of a result as strings. It is meant for our own small queries. */
export async function strings(batches: AsyncIterable<Rows>): Promise<string[]> {
  const values: string[] = [];
  for await (const { bytes } of batches) for (const row of eachRow(bytes)) values.push(...valuesOf(row).map(String));
  return values;
}

function stopped(cause?: Error): Error {
  return sqlError('XX000', 'the query engine stopped', { detail: cause?.message, hint: 'Run the query again.' });
}

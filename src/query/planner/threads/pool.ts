import { on } from 'node:events';
import { Worker } from 'node:worker_threads';
import pLimit from 'p-limit';
import { unlessAborted } from '../../../concurrency/waiting.ts';
import { isPacked } from '../../postgres/packed-tree.ts';
import { type MemoryBudget, outOfMemory } from '../../resources/memory-budget.ts';
import {
  type FromPlannerThread,
  type PlannerMethod,
  resultOf,
  type SchemaData,
  type ToPlannerThread,
  unwrap,
} from './messages.ts';

/** With two, one huge statement does not hold up those that are only large. */
const mostThreads = 2;

/** Starting a thread takes a few hundred milliseconds, so an idle one is kept for a while. */
const idleMilliseconds = 30_000;

/** Only ending a thread frees its memory, so after a packed tree this long it is kept only for the next call. */
const hugeTree = { length: 100_000, idleMilliseconds: 2000 };

export interface ThreadCall {
  /** Calls on one replica version must pass the same object. */
  readonly schema: SchemaData;
  readonly tree: string;
  readonly method: PlannerMethod;
  readonly input: unknown;
  /** Async functions with plain arguments and results, which run in this thread when the planner calls them. */
  readonly services: object;
  readonly signal: AbortSignal | undefined;
}

interface PlannerThread {
  readonly worker: Worker;
  /** The schema and the tree that the thread has read. */
  last?: Pick<ThreadCall, 'schema' | 'tree'>;
  idleTimer?: NodeJS.Timeout;
}

/** Runs the planner for large statements in worker threads, so that the socket thread goes on serving other sessions. */
export class PlannerThreads {
  private readonly idle = new Set<PlannerThread>();
  private readonly limit = pLimit(mostThreads);

  constructor(private readonly budget: MemoryBudget) {}

  /** Calls a planner's method. If the signal aborts, the thread is ended and this throws the signal's reason. */
  call(call: ThreadCall): Promise<unknown> {
    return unlessAborted(
      this.limit(() => this.run(call)),
      call.signal,
    );
  }

  private async run({ schema, tree, method, input, services, signal }: ThreadCall): Promise<unknown> {
    signal?.throwIfAborted();
    const thread = this.take(tree);
    const { worker, last } = thread;
    const send = (message: ToPlannerThread): void => worker.postMessage(message);
    const hasSchema = last?.schema === schema;
    const hasTree = hasSchema && last.tree === tree;
    try {
      send({
        kind: 'call',
        schema: hasSchema ? undefined : schema,
        tree: hasTree ? undefined : tree,
        method,
        input,
        services: Object.keys(services),
      });
      for await (const [message] of on(worker, 'message', { signal }) as AsyncIterable<[FromPlannerThread]>) {
        if (message.kind === 'done') {
          thread.last = { schema, tree };
          // After a failure the thread may hold no tree, or much garbage.
          if ('value' in message.result) this.keep(thread);
          return unwrap(message.result);
        }
        const { id, name, values } = message;
        const result = await resultOf(() => Reflect.get(services, name)(...values));
        send({ kind: 'served', id, result });
      }
    } catch (error) {
      const isOutOfMemory = (error as NodeJS.ErrnoException).code === 'ERR_WORKER_OUT_OF_MEMORY';
      throw isOutOfMemory ? outOfMemory('The statement is too large to compile.') : error;
    } finally {
      if (!this.idle.has(thread)) void worker.terminate();
    }
  }

  private take(tree: string): PlannerThread {
    const idle = [...this.idle];
    const thread = idle.find(({ last }) => last?.tree === tree) ?? idle.at(-1) ?? this.start();
    clearTimeout(thread.idleTimer);
    this.idle.delete(thread);
    return thread;
  }

  private keep(thread: PlannerThread): void {
    this.idle.add(thread);
    const tree = thread.last?.tree ?? '';
    const delay = isPacked(tree) && tree.length > hugeTree.length ? hugeTree.idleMilliseconds : idleMilliseconds;
    thread.idleTimer = setTimeout(() => {
      this.idle.delete(thread);
      void thread.worker.terminate();
    }, delay).unref();
  }

  private start(): PlannerThread {
    // The memory guard ends a statement well before the heap reaches this limit.
    const resourceLimits = { maxOldGenerationSizeMb: Math.min(this.budget.total / 2 ** 20, 4096) };
    const worker = new Worker(new URL('./worker.js', import.meta.url), { resourceLimits });
    const thread = { worker };
    worker.on('error', () => this.idle.delete(thread)).unref();
    return thread;
  }
}

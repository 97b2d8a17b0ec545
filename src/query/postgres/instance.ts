import { MessageChannel, Worker } from 'node:worker_threads';
import type { Logger } from 'pino';
import { sqlError } from '../../wire/errors.ts';
import type { Layout } from './layout.ts';
import type { Calls, Effect, Image, Question, Reply, TableSize, WorkerData } from './requests.ts';

export interface InstanceOptions {
  readonly module: WebAssembly.Module;
  readonly database: string;
  readonly logger: Logger;
}

/** The caller's side of a running statement. */
export interface Audience {
  take(effects: readonly Effect[]): void;
  answer(question: Question): unknown;
}

interface Call {
  readonly audience: Audience | undefined;
  resolve(result: unknown): void;
  reject(error: Error): void;
}

/** A worker with an embedded Postgres. Calls run in the order they are made. */
export class Instance {
  alive = true;
  /** WebAssembly memory never shrinks. */
  memory = 0;
  private readonly worker: Worker;
  private readonly channel = new MessageChannel();
  private readonly answered = new Int32Array(new SharedArrayBuffer(4));
  private readonly calls: Call[] = [];
  private layout: Layout | undefined;
  private sizes: readonly TableSize[] | undefined;

  constructor({ module, database, logger }: InstanceOptions, image?: Promise<Image>) {
    const { port1, port2 } = this.channel;
    const workerData: WorkerData = { module, database, answers: port2, answered: this.answered };
    this.worker = new Worker(new URL('./worker.js', import.meta.url), {
      workerData,
      transferList: [port2],
      // With less, deep nesting overflows this stack before Postgres finds its own too deep.
      resourceLimits: { stackSizeMb: 256 },
    });
    this.worker.on('message', (reply: Reply) => this.receive(reply));
    this.worker.on('error', (error) => {
      logger.error({ cause: error.message }, 'An embedded Postgres failed and will be replaced.');
      void this.stop(sqlError('XX000', `the embedded Postgres failed: ${error.message}`));
    });
    this.worker.on('exit', () => void this.stop());
    const send = (start: Image | null): void => {
      const buffers = [...(start?.files.values() ?? [])].flatMap((bytes) => (bytes?.buffer as ArrayBuffer) ?? []);
      port1.postMessage(start, buffers);
    };
    void Promise.resolve(image ?? null).then(send, () => send(null));
  }

  get idle(): boolean {
    return this.calls.length === 0;
  }

  /** Makes the calls that follow see this layout. Resolves to the warnings of the change, if it was one. */
  hold(layout: Layout, sizes?: readonly TableSize[]): Promise<string[]> {
    const warnings = layout === this.layout ? Promise.resolve([]) : this.call('adopt', [layout]);
    const resized = sizes && (layout !== this.layout || sizes !== this.sizes) && this.call('resize', [sizes]);
    [this.layout, this.sizes] = [layout, sizes];
    return Promise.all([warnings, resized]).then(
      ([list]) => list,
      (error) => this.stop(error).then(() => []),
    );
  }

  call<Name extends keyof Calls>(
    name: Name,
    values: Parameters<Calls[Name]>,
    audience?: Audience,
  ): Promise<ReturnType<Calls[Name]>> {
    return new Promise((resolve, reject) => {
      if (!this.alive) throw stopped();
      this.worker.postMessage({ name, values });
      this.calls.push({ audience, resolve: resolve as Call['resolve'], reject });
    });
  }

  /** Ends the worker, whatever it is doing. Its calls fail. */
  async stop(reason: Error = stopped()): Promise<void> {
    this.alive = false;
    for (const call of this.calls.splice(0)) call.reject(reason);
    this.channel.port1.close();
    await this.worker.terminate();
  }

  private async receive(reply: Reply): Promise<void> {
    const [call] = this.calls;
    call?.audience?.take(reply.effects);
    if ('question' in reply) {
      try {
        this.channel.port1.postMessage(await call?.audience?.answer(reply.question));
      } catch (error) {
        return this.stop(sqlError('58030', (error as Error).message));
      }
      Atomics.store(this.answered, 0, 1);
      Atomics.notify(this.answered, 0);
      return;
    }
    this.calls.shift();
    this.memory = reply.memory;
    if (reply.error) call?.reject(sqlError(reply.error.code ?? 'XX000', reply.error.message ?? '', reply.error));
    else call?.resolve(reply.result);
  }
}

function stopped(): Error {
  return sqlError('57P01', 'the embedded Postgres has stopped');
}

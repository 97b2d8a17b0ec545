import { Worker } from 'node:worker_threads';
import type { Logger } from 'pino';
import type { Locale } from '../../replica/locale.ts';
import { sqlError } from '../../wire/errors.ts';
import { createMailbox, deliver, type Mailbox } from '../mailbox.ts';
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
  readonly name: keyof Calls;
  readonly audience: Audience | undefined;
  resolve(result: unknown): void;
  reject(error: Error): void;
}

const mostMemory = 320 * 2 ** 20;
const longestAnalysis = 15_000;

export const stopped: Error = sqlError('57P01', 'the embedded Postgres has stopped');

/** A worker with an embedded Postgres. Calls run in the order they are made. */
export class Instance {
  private alive = true;
  private memory = 0;
  private watchdog: NodeJS.Timeout | undefined;
  private readonly logger: Logger;
  private readonly worker: Worker;
  private readonly mailbox: Mailbox;
  private readonly calls: Call[] = [];
  private locale: string | undefined;
  private layout: Layout | undefined;
  private sizes: readonly TableSize[] | undefined;

  constructor({ module, database, logger }: InstanceOptions, image?: Promise<Image>) {
    this.logger = logger;
    const [ours, mailbox] = createMailbox();
    this.mailbox = ours;
    const workerData: WorkerData = { module, database, mailbox };
    this.worker = new Worker(new URL('./worker/main.js', import.meta.url), {
      workerData,
      transferList: [mailbox.port],
      // With less, deep nesting overflows this stack before Postgres finds its own too deep.
      resourceLimits: { stackSizeMb: 256 },
    });
    this.worker.on('message', (reply: Reply) => this.receive(reply));
    // Replies that were sent before an error arrive before the exit.
    let cause = new Error('its thread ended');
    this.worker.on('error', (error) => {
      cause = error;
    });
    this.worker.on('exit', () => this.fail(cause));
    const send = (start: Image | null): void => {
      const buffers = [...(start?.files.values() ?? [])].flatMap((bytes) => (bytes?.buffer as ArrayBuffer) ?? []);
      ours.port.postMessage(start, buffers);
    };
    void Promise.resolve(image ?? null).then(send, () => send(null));
  }

  /** Whether to replace it: it is dead, or idle and grown large. WebAssembly memory never shrinks. */
  get spent(): boolean {
    return !this.alive || (this.calls.length === 0 && this.memory > mostMemory);
  }

  /** Postgres caches what it has learnt of letters, so statements under another locale need another instance. */
  dedicate(locale: Locale): boolean {
    this.locale ??= JSON.stringify(locale);
    return this.locale === JSON.stringify(locale);
  }

  /** Makes the calls that follow see this layout. Resolves to the warnings of the change, if it was one. */
  hold(layout: Layout, sizes?: readonly TableSize[]): Promise<string[]> {
    const warnings = layout === this.layout ? Promise.resolve([]) : this.call('adopt', [layout]);
    const resized = sizes && (layout !== this.layout || sizes !== this.sizes) && this.call('resize', [sizes]);
    [this.layout, this.sizes] = [layout, sizes];
    return Promise.all([warnings, resized]).then(
      ([list]) => list,
      (error) => {
        this.fail(error);
        return [];
      },
    );
  }

  call<Name extends keyof Calls>(
    name: Name,
    values: Parameters<Calls[Name]>,
    audience?: Audience,
  ): Promise<ReturnType<Calls[Name]>> {
    return new Promise((resolve, reject) => {
      if (!this.alive) throw stopped;
      this.worker.postMessage({ name, values });
      this.calls.push({ name, audience, resolve: resolve as Call['resolve'], reject });
      if (this.calls.length === 1) this.watch();
    });
  }

  /** Ends the worker, whatever it is doing. The running call fails for this reason, and the others as `stopped`. */
  async stop(reason = stopped): Promise<void> {
    this.alive = false;
    clearTimeout(this.watchdog);
    for (const [i, call] of this.calls.splice(0).entries()) call.reject(i === 0 ? reason : stopped);
    this.mailbox.port.close();
    await this.worker.terminate();
  }

  private fail({ message }: Error): void {
    if (this.alive) this.logger.error({ cause: message }, 'An embedded Postgres failed and will be replaced.');
    void this.stop(sqlError('XX000', `the embedded Postgres failed: ${message}`));
  }

  /** An analysis cannot be cancelled, and every session waits for it. */
  private watch(): void {
    clearTimeout(this.watchdog);
    if (this.calls[0]?.name !== 'analyse') return;
    const giveUp = (): void => void this.stop(sqlError('54001', 'the statement is too complex to analyse'));
    this.watchdog = setTimeout(giveUp, longestAnalysis);
  }

  private async receive(reply: Reply): Promise<void> {
    const [call] = this.calls;
    call?.audience?.take(reply.effects);
    if ('question' in reply) {
      try {
        deliver(this.mailbox, await call?.audience?.answer(reply.question));
      } catch (error) {
        return this.stop(sqlError('58030', (error as Error).message));
      }

      return;
    }
    this.calls.shift();
    this.watch();
    this.memory = reply.memory;
    if (reply.error) call?.reject(sqlError(reply.error.code ?? 'XX000', reply.error.message ?? '', reply.error));
    else call?.resolve(reply.result);
  }
}

import { rm } from 'node:fs/promises';
import { MessagePort, Worker } from 'node:worker_threads';
import type { Logger } from 'pino';
import { createMailbox, deliver, type Mailbox } from '../../concurrency/mailbox.ts';
import type { Locale } from '../../replica/locale.ts';
import { temporaryFolder } from '../../storage/temporary.ts';
import { sqlError } from '../../wire/errors.ts';
import type { DatabaseSchema } from './database-schema.ts';
import type { Calls, Effect, Image, PostgresReply, PostgresWorkerData, Question, TableSize } from './requests.ts';
import type { MemoryLimited } from './worker/memory-limit.ts';

export interface InstanceOptions extends Pick<MemoryLimited, 'memoryLimit'> {
  readonly module: WebAssembly.Module;
  readonly database: string;
  readonly logger: Logger;
  readonly imageFile: string | undefined;
}

/** The caller's side of a running statement. */
export interface StatementListener {
  take(effects: readonly Effect[]): void;
  answer(question: Question): unknown;
}

interface Call {
  readonly name: keyof Calls;
  readonly listener: StatementListener | undefined;
  resolve(result: unknown): void;
  reject(error: Error): void;
}

const mostMemory = 320 * 2 ** 20;
const longestAnalysis = 15_000;

export const stopped: Error = sqlError('57P01', 'the embedded Postgres has stopped');

/** A worker with an embedded Postgres. Calls run in the order they are made. */
export class PostgresInstance {
  private alive = true;
  private memory = 0;
  private watchdog: NodeJS.Timeout | undefined;
  private readonly isExecutor: boolean;
  private readonly logger: Logger;
  private readonly spillFolder: string | undefined;
  private readonly worker: Worker;
  private readonly mailbox: Mailbox;
  private readonly calls: Call[] = [];
  private locale: string | undefined;
  private databaseSchema: DatabaseSchema | undefined;
  private sizes: readonly TableSize[] | undefined;

  constructor({ module, database, logger, imageFile, memoryLimit }: InstanceOptions, image?: Promise<Image | null>) {
    this.logger = logger;
    this.isExecutor = image !== undefined;
    const [ours, mailbox] = createMailbox();
    this.mailbox = ours;
    this.spillFolder = this.isExecutor ? createSpillFolder(logger) : undefined;
    const workerData: PostgresWorkerData & MemoryLimited = {
      module,
      database,
      imageFile,
      mailbox,
      memoryLimit,
      spillFolder: this.spillFolder,
    };
    this.worker = new Worker(new URL('./worker/main.js', import.meta.url), {
      workerData,
      transferList: [mailbox.port],
      // With less, deep nesting overflows this stack before Postgres finds its own too deep.
      resourceLimits: { stackSizeMb: 256 },
    });
    this.worker.on('message', (reply: PostgresReply) => this.receive(reply));
    // The failure is reported at the exit, because replies that were sent before the error arrive until then.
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

  /** True if the instance is dead, or is idle and has grown large. WebAssembly memory never shrinks. */
  get needsReplacing(): boolean {
    return !this.alive || (this.calls.length === 0 && this.memory > mostMemory);
  }

  /**
   * Binds the instance to the first locale that it is asked for, and returns whether that is this one. Postgres caches
   * character classes and case mappings, so statements under another locale need another instance.
   */
  bindLocale(locale: Locale): boolean {
    this.locale ??= JSON.stringify(locale);
    return this.locale === JSON.stringify(locale);
  }

  /** Makes the calls that follow see this schema and these table sizes. Resolves to the warnings of any migration. */
  useSchema(databaseSchema: DatabaseSchema, sizes?: readonly TableSize[]): Promise<string[]> {
    const warnings =
      databaseSchema === this.databaseSchema ? Promise.resolve([]) : this.call('adopt', [databaseSchema]);
    const resized = sizes && this.resize(sizes, databaseSchema === this.databaseSchema ? this.sizes : undefined);
    [this.databaseSchema, this.sizes] = [databaseSchema, sizes];
    return Promise.all([warnings, resized]).then(
      ([list]) => list,
      (error) => {
        this.fail(error);
        return [];
      },
    );
  }

  /** Sends the sizes that the instance does not have yet. One schema has the same tables in all its versions. */
  private resize(sizes: readonly TableSize[], known: readonly TableSize[] | undefined): Promise<void> | undefined {
    if (sizes === known) return undefined;
    if (!known) return this.call('resize', [sizes]);
    const unchanged = new Set(known);
    const changed = sizes.filter((size) => !unchanged.has(size));
    return changed.length > 0 ? this.call('resize', [changed]) : undefined;
  }

  call<Name extends keyof Calls>(
    name: Name,
    values: Parameters<Calls[Name]>,
    listener?: StatementListener,
  ): Promise<ReturnType<Calls[Name]>> {
    return new Promise((resolve, reject) => {
      if (!this.alive) throw stopped;
      const ports = (values as unknown[]).filter((value) => value instanceof MessagePort);
      this.worker.postMessage({ name, values }, ports);
      this.calls.push({ name, listener, resolve: resolve as Call['resolve'], reject });
      if (this.calls.length === 1) this.restartWatchdog();
    });
  }

  /** Ends the worker, whatever it is doing. The running call fails for this reason, and the others as `stopped`. */
  async stop(reason = stopped): Promise<void> {
    this.alive = false;
    clearTimeout(this.watchdog);
    for (const [i, call] of this.calls.splice(0).entries()) call.reject(i === 0 ? reason : stopped);
    this.mailbox.port.close();
    await this.worker.terminate();
    // A folder that cannot be removed now is removed by the next server that starts.
    if (this.spillFolder) await rm(this.spillFolder, { recursive: true, force: true }).catch(() => undefined);
  }

  private fail({ message }: Error): void {
    if (this.alive) this.logger.error({ cause: message }, 'An embedded Postgres failed and will be replaced.');
    void this.stop(sqlError('XX000', `the embedded Postgres failed: ${message}`));
  }

  /** Limits the time of an analysis on the analyser, where it cannot be cancelled and every session waits for it. */
  private restartWatchdog(): void {
    clearTimeout(this.watchdog);
    if (!['analyse', 'simplify'].includes(this.calls[0]?.name ?? '') || this.isExecutor) return;
    const giveUp = (): void => void this.stop(sqlError('54001', 'the statement is too complex to analyse'));
    this.watchdog = setTimeout(giveUp, longestAnalysis);
  }

  private async receive(reply: PostgresReply): Promise<void> {
    const [call] = this.calls;
    call?.listener?.take(reply.effects);
    if ('question' in reply) {
      try {
        deliver(this.mailbox, await call?.listener?.answer(reply.question));
      } catch (error) {
        return this.stop(sqlError('58030', (error as Error).message));
      }

      return;
    }
    this.calls.shift();
    this.restartWatchdog();
    this.memory = reply.memory;
    if (reply.error) call?.reject(sqlError(reply.error.code ?? 'XX000', reply.error.message ?? '', reply.error));
    else call?.resolve(reply.result);
  }
}

/** An executor must start even if the disk is full. It then keeps its temporary files in memory. */
function createSpillFolder(logger: Logger): string | undefined {
  try {
    return temporaryFolder();
  } catch (error) {
    logger.warn({ cause: (error as Error).message }, 'An embedded Postgres has no folder in TMPDIR to spill to.');
    return undefined;
  }
}

import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

export interface WriterOptions {
  readonly memoryLimit: number;
  /** The folders in which it may open files. */
  readonly folders: readonly string[];
  readonly spillFolder: string;
}

/** The DuckDB of one load. It has one thread, and a full disk cannot make the main DuckDB fail through it. */
export interface Writer {
  run(statements: readonly string[]): Promise<void>;
  interrupt(): void;
  close(): Promise<void>;
}

/** A worker answers the statements with the message of their error, or with null. */
export type WriterRequest = readonly string[] | 'interrupt' | 'close';

/** Opens a writer for a load that a client waits for. */
export async function openWriter({ memoryLimit, folders, spillFolder }: WriterOptions): Promise<Writer> {
  const { openSingleThreaded } = await import('../duckdb/instance.ts');
  const { instance, connection } = await openSingleThreaded(memoryLimit, folders, spillFolder);
  return {
    async run(statements) {
      await connection.run(statements.join(';\n'));
    },
    interrupt: () => connection.interrupt(),
    async close() {
      connection.closeSync();
      instance.closeSync();
    },
  };
}

/** Opens a writer in a worker thread of low priority, from which a query takes the processor at once. */
export async function openBackgroundWriter(options: WriterOptions): Promise<Writer> {
  const worker = new Worker(new URL('./worker.js', import.meta.url), { workerData: options });
  const exited = new Promise((resolve) => worker.once('exit', resolve));
  const failed = new Promise<never>((_, reject) => worker.on('error', reject));
  const reply = (): Promise<unknown[]> => Promise.race([failed, once(worker, 'message')]);
  const send = (request: WriterRequest): void => worker.postMessage(request);
  await reply();
  return {
    async run(statements) {
      send(statements);
      const [message] = await reply();
      if (message !== null) throw new Error(String(message));
    },
    interrupt: () => send('interrupt'),
    async close() {
      send('close');
      await exited;
    },
  };
}

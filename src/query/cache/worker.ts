/** The thread of a background writer. It does DuckDB's work itself, since it alone has the low priority. */

import { getPriority, setPriority } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { api } from '../duckdb/api.ts';
import { openSingleThreaded } from '../duckdb/instance.ts';
import type { WriterOptions, WriterRequest } from './writer.ts';

/** At this much lower a priority, a thread gets a tenth of a core that another one wants. */
const niceness = { added: 10, greatest: 19 };

// On other systems the priority belongs to the whole process.
if (process.platform === 'linux') setPriority(Math.min(getPriority() + niceness.added, niceness.greatest));

const port = parentPort as MessagePort;
const { memoryLimit, folders, spillFolder } = workerData as WriterOptions;
const { instance, connection } = await openSingleThreaded(memoryLimit, folders, spillFolder);

/** Returns the message of the error, if there is one. */
async function run(statements: readonly string[]): Promise<string | null> {
  try {
    for (const sql of statements) {
      const pending = await connection.start(sql);
      while (pending.runTask() !== api.DuckDBPendingResultState.RESULT_READY) await setImmediate();
      await pending.getResult();
    }
    return null;
  } catch (error) {
    return (error as Error).message.replace('Failure running pending result task: ', '');
  }
}

port.on('message', async (request: WriterRequest) => {
  if (request === 'interrupt') return connection.interrupt();
  if (request !== 'close') return port.postMessage(await run(request));
  connection.closeSync();
  instance.closeSync();
  port.close();
});
port.postMessage(null);

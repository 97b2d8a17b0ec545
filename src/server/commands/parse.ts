import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { unlessAborted } from '../../waiting.ts';
import type { Command } from './command.ts';
import { splitCommands } from './split.ts';

/** Longer text would hold up every other session for more than a few dozen milliseconds. */
const longestInlineText = 64 * 1024;

/** Long texts take turns, since each may need a gigabyte. */
let lastInLine: Promise<unknown> = Promise.resolve();

export function parseCommands(sql: string, signal: AbortSignal): Promise<Command[]> {
  if (sql.length <= longestInlineText) return splitCommands(sql);
  const commands = lastInLine.then(() => parseInWorker(sql, signal));
  lastInLine = commands.catch(() => {});
  return unlessAborted(commands, signal);
}

async function parseInWorker(sql: string, signal: AbortSignal): Promise<Command[]> {
  signal.throwIfAborted();
  const worker = new Worker(new URL('./worker.js', import.meta.url), { workerData: sql });
  try {
    const [commands] = await once(worker, 'message', { signal });
    return commands;
  } finally {
    void worker.terminate();
  }
}

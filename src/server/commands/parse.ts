import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { LRUCache } from 'lru-cache';
import { unlessAborted } from '../../concurrency/waiting.ts';
import type { Command } from './command.ts';
import { splitCommands } from './split.ts';

/** Longer text would hold up every other session for more than a few dozen milliseconds. */
const longestInlineText = 64 * 1024;

/** Long texts take turns, since each may need a gigabyte. */
let lastInLine: Promise<unknown> = Promise.resolve();

/** Dashboards send the same texts again and again. Sizes are in characters. */
const known = new LRUCache<string, readonly Command[]>({ maxSize: 2e6, sizeCalculation: (_, sql) => sql.length + 200 });

export async function parseCommands(sql: string, signal: AbortSignal): Promise<readonly Command[]> {
  if (sql.length <= longestInlineText) {
    const commands = known.get(sql) ?? (await splitCommands(sql));
    known.set(sql, commands);
    return commands;
  }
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

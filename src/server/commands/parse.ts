import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { deserialize } from 'node:v8';
import { Worker } from 'node:worker_threads';
import { LRUCache } from 'lru-cache';
import { unlessAborted } from '../../concurrency/waiting.ts';
import { sqlError } from '../../wire/errors.ts';
import type { Command } from './command.ts';
import { splitCommands } from './split.ts';

/** Longer text would hold up every other session for more than a few dozen milliseconds. */
export const longestInlineText = 64 * 1024;

/** This is enough for a list of 100,000 pairs of UUIDs. */
const mostStatementBytes = 16 * 2 ** 20;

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
  if (sql.length > mostStatementBytes || Buffer.byteLength(sql) > mostStatementBytes) {
    const hint = 'Pass a long list as an array parameter, as in id = ANY($1).';
    throw sqlError('54000', `a statement can have at most ${mostStatementBytes / 2 ** 20} MB of text`, { hint });
  }
  if (isSingleQuery(sql)) return [{ kind: 'query', tag: 'SELECT', query: { sql, offset: 0 } }];
  const commands = lastInLine.then(() => parseInWorker(sql, signal));
  lastInLine = commands.catch(() => {});
  return unlessAborted(commands, signal);
}

/** A text that is plainly one query need not be parsed here. The engine finds its syntax errors and its writes. */
function isSingleQuery(sql: string): boolean {
  const semicolon = sql.indexOf(';');
  return /^[\s(]*(select|with|values)\s/i.test(sql) && (semicolon < 0 || semicolon === sql.trimEnd().length - 1);
}

async function parseInWorker(sql: string, signal: AbortSignal): Promise<Command[]> {
  signal.throwIfAborted();
  const worker = new Worker(new URL('./worker.js', import.meta.url), { workerData: sql });
  try {
    const [batches] = (await once(worker, 'message', { signal })) as [Uint8Array[]];
    const commands: Command[] = [];
    for (const batch of batches) {
      commands.push(...deserialize(batch));
      await setImmediate(undefined, { signal });
    }
    return commands;
  } finally {
    void worker.terminate();
  }
}

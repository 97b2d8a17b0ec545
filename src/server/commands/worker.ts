import { serialize } from 'node:v8';
import { parentPort, workerData } from 'node:worker_threads';
import { splitCommands } from './split.ts';

/** A script's commands are sent in batches, so that the socket thread can serve other sessions between them. */
const batchLength = 2000;

const commands = await splitCommands(workerData);
const batches: Uint8Array[] = [];
for (let start = 0; start < commands.length; start += batchLength) {
  batches.push(serialize(commands.slice(start, start + batchLength)));
}
parentPort?.postMessage(batches);

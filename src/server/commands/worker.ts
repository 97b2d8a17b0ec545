import { parentPort, workerData } from 'node:worker_threads';
import { splitCommands } from './split.ts';

parentPort?.postMessage(await splitCommands(workerData));

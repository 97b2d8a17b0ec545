import { parentPort, workerData } from 'node:worker_threads';
import type pg from 'pg';
import { connect } from '../source/connect.ts';
import { type Fault, faultOf } from '../source/faults.ts';
import { type RangeJob, type RangeResult, readRange } from './range.ts';

export type Reply = { readonly result: RangeResult } | { readonly fault: Fault };

let client: pg.Client | undefined;

async function answer(job: RangeJob): Promise<Reply> {
  try {
    client ??= await connect(workerData);
    return { result: await readRange(client, job) };
  } catch (error) {
    return { fault: faultOf(error) };
  }
}

// One job at a time, then null to say goodbye to the source.
parentPort?.on('message', async (job: RangeJob | null) => {
  if (job) return parentPort?.postMessage(await answer(job));
  await client?.end();
  parentPort?.close();
});

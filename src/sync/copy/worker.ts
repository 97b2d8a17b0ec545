import { parentPort, workerData } from 'node:worker_threads';
import type pg from 'pg';
import { connect, disconnect } from '../source/connect.ts';
import { type Fault, faultOf } from '../source/faults.ts';
import { joinSnapshot, type SnapshotConnection } from '../source/snapshot.ts';
import { type QueryJob, type RangeJob, type RangeResult, runJob } from './range.ts';

export interface CopyWorkerData {
  readonly url: string;
  readonly snapshotId: string;
}

/** The worker's first message. It says why the worker could not join the snapshot, if it could not. */
export interface JoinReply {
  readonly refusal?: string;
}

export type CopyReply = { readonly result: RangeResult | Uint8Array } | { readonly fault: Fault };

let client: pg.Client | undefined;
let connection: SnapshotConnection;

async function join({ url, snapshotId }: CopyWorkerData): Promise<JoinReply> {
  try {
    client = await connect(url);
    connection = await joinSnapshot(client, snapshotId);
    return {};
  } catch (error) {
    const { kind, message } = faultOf(error);
    if (kind !== 'other') return { refusal: message };
    const advice = 'The URL may lead to more than one server, or to a pooler that has no free connection.';
    return { refusal: `Another connection cannot join the sync's snapshot: ${message}. ${advice}` };
  }
}

async function answer(job: RangeJob | QueryJob): Promise<CopyReply> {
  try {
    return { result: await runJob(connection, job) };
  } catch (error) {
    return { fault: faultOf(error) };
  }
}

join(workerData).then((reply) => parentPort?.postMessage(reply));

// Jobs come one at a time. A null tells the worker to disconnect from the source and exit.
parentPort?.on('message', async (job: RangeJob | QueryJob | null) => {
  if (job) return parentPort?.postMessage(await answer(job));
  if (client) await disconnect(client);
  parentPort?.close();
});

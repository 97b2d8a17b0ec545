import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { type DuckDBConnection, type DuckDBResult, ResultReturnType } from '@duckdb/node-api';

import { connectionVariable } from '../compiler/values/bridge.ts';
import type { Ask } from './bridge-function.ts';
import { openInstance } from './instance.ts';
import type { Reply, Request, Task, WorkerData } from './messages.ts';
import { dataRows } from './rows.ts';

/** Rows are sent once this many bytes have gathered. */
const batchBytes = 64 * 1024;
const idleConnections = 8;

interface Connection {
  readonly number: number;
  readonly duckdb: DuckDBConnection;
}

const { answers, answered, ...options } = workerData as WorkerData;
const port = parentPort as MessagePort;
const reply = (message: Reply, transfer: ArrayBuffer[] = []): void => port.postMessage(message, transfer);

const queries = new Map<number, Query>();
const idle: Connection[] = [];
let connections = 0;

const ask: Ask = (connection, statement, inputs) => {
  const query = [...queries.values()].find((each) => each.connection?.number === connection);
  if (!query || query.stopped) return null;
  Atomics.store(answered, 0, 0);
  reply({ id: query.id, kind: 'bridge', statement, inputs });
  Atomics.wait(answered, 0, 0);
  const answer = receiveMessageOnPort(answers)?.message;
  query.stopped ||= !answer;
  return answer;
};

const instance = await openInstance(options, ask);

async function connect(): Promise<Connection> {
  const connection = { number: ++connections, duckdb: await instance.connect() };
  await connection.duckdb.run(`SET VARIABLE ${connectionVariable} = ${connection.number}`);
  return connection;
}

/** One streaming result. Its steps run one after another, for DuckDB hangs if a connection is closed in use. */
class Query {
  connection?: Connection;
  stopped = false;
  private result?: DuckDBResult;
  private done = false;
  private work: Promise<void> = Promise.resolve();

  constructor(
    readonly id: number,
    private readonly task: Task,
  ) {}

  more(): void {
    this.work = this.work.then(() =>
      this.send().catch((error) => reply({ id: this.id, kind: 'error', message: error.message })),
    );
  }

  async stop(): Promise<void> {
    this.stopped = true;
    // An interrupt that comes between two of DuckDB's steps is forgotten.
    const interrupt = (): void => this.connection?.duckdb.interrupt();
    const timer = setInterval(interrupt, 20);
    if (!this.done) interrupt();
    await this.work;
    clearInterval(timer);
    const { connection } = this;
    // The next statement ends an unfinished result. Left to the garbage collector, it would hang this thread.
    if (!this.done) await connection?.duckdb.run('SELECT 1').catch(() => undefined);
    queries.delete(this.id);
    if (connection && idle.length < idleConnections) idle.push(connection);
    else connection?.duckdb.closeSync();
  }

  private async send(): Promise<void> {
    this.connection ??= idle.pop() ?? (await connect());
    // Given the text as a parameter, DuckDB plans the query once, and not both to prepare and to run it.
    this.result ??= await this.connection.duckdb.stream(
      `${this.task.explain ? 'EXPLAIN (FORMAT json) ' : ''}FROM query($1)`,
      [this.task.sql],
    );
    const parts: Uint8Array[] = [];
    let [count, size] = [0, 0];
    while (size < batchBytes && !this.done && !this.stopped) {
      const chunk = await this.result.fetchChunk();
      if (chunk?.rowCount) {
        parts.push(dataRows(chunk, this.task.columns));
        count += chunk.rowCount;
        size += parts.at(-1)?.length ?? 0;
      } else if (this.result.returnType === ResultReturnType.INVALID) await this.raiseLostError(this.connection);
      else this.done = true;
    }
    if (this.stopped) throw new Error('the query was stopped');
    const bytes = parts.length === 1 && parts[0] ? parts[0] : new Uint8Array(Buffer.concat(parts));
    reply({ id: this.id, kind: 'rows', rows: { count, bytes }, done: this.done }, [bytes.buffer as ArrayBuffer]);
  }

  /** A stream that fails just ends, and the bindings hide its message. Running it again without a stream tells. */
  private async raiseLostError({ duckdb }: Connection): Promise<never> {
    if (!this.stopped) await duckdb.run('SELECT max(hash(COLUMNS(*))) FROM query($1)', [this.task.sql]);
    throw new Error('the query failed part way, and not when it was run again');
  }
}

port.on('message', (request: Request) => {
  if (request.kind === 'start') queries.set(request.id, new Query(request.id, request.task));
  const query = queries.get(request.id);
  if (request.kind === 'stop') void query?.stop();
  else query?.more();
});

import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import type { DuckDBConnection, DuckDBDataChunk } from '@duckdb/node-api';
import { connectionVariable } from '../compiler/values/bridge-call.ts';
import { BridgeClosed } from './bridge/executor-link.ts';
import type { WithBridge } from './bridge/functions.ts';
import { QueryBridge } from './bridge/query-bridge.ts';
import { collectGarbageAfter } from './garbage.ts';
import { openInstance } from './instance.ts';
import { MemoryLimiter } from './memory-limiter.ts';
import type { DuckDBOptions, DuckDBReply, DuckDBRequest, Task } from './messages.ts';
import { chunksOf } from './result.ts';
import { dataRows, type OwnRows } from './rows/rows.ts';

/** Rows are sent once this many bytes have gathered. */
const batchBytes = 1024 * 1024;
const idleConnections = 8;

interface Connection {
  readonly number: number;
  readonly duckdb: DuckDBConnection;
  /** The SET statements that it last ran. */
  buffering?: string;
}

const options = workerData as DuckDBOptions;
const port = parentPort as MessagePort;
const reply = (message: DuckDBReply, transfer: (ArrayBuffer | MessagePort)[] = []): void =>
  port.postMessage(message, transfer);

const queries = new Map<number, Query>();
const idle: Connection[] = [];
let connections = 0;

const withBridge: WithBridge = (connection, work) => {
  const query = [...queries.values()].find((each) => each.connection?.number === connection);
  if (!query || query.stopped) throw new BridgeClosed();
  try {
    work(query.bridge);
  } catch (error) {
    // DuckDB ignores an error while it folds constants, and would make the call again.
    query.stopped ||= error instanceof BridgeClosed;
    throw error;
  }
};

const { instance, spillFolder } = await openInstance(options, withBridge);
const limiterConnection = await instance.connect();
const limiter = new MemoryLimiter(
  limiterConnection,
  options.memoryLimit,
  options.budget ?? Infinity,
  () => queries.size > 0,
);

async function connect(): Promise<Connection> {
  const connection = { number: ++connections, duckdb: await instance.connect() };
  await connection.duckdb.run(`SET VARIABLE ${connectionVariable} = ${connection.number}`);
  return connection;
}

/**
 * DuckDB works ahead of a stream's reader until its buffer is full, but counts a string as 16 bytes however long it is.
 * Its default of 1 MB thus holds over 100 MB of rows that have one string of 2 kB. This allows a few vectors instead.
 */
async function setBuffering(connection: Connection, { unbuffered = false, encodings }: Task): Promise<void> {
  const strings = encodings.filter(({ kind }) => kind === 'bytes').length;
  const kilobytes = strings === 0 ? 1000 : Math.min(1000, 128 * strings + 32 * (encodings.length - strings));
  const buffering = `SET enable_caching_operators = ${!unbuffered}; SET streaming_buffer_size = '${kilobytes}KB'`;
  if (buffering === connection.buffering) return;
  connection.buffering = undefined;
  await connection.duckdb.run(buffering);
  connection.buffering = buffering;
}

/** One running query. Its steps run one after another, because DuckDB hangs if a connection is closed while in use. */
class Query {
  connection?: Connection;
  stopped = false;
  private openBridge?: QueryBridge;
  private chunks?: AsyncGenerator<DuckDBDataChunk, void>;
  private stopping?: Promise<void>;
  private work: Promise<void> = Promise.resolve();

  constructor(
    readonly id: number,
    private readonly task: Task,
  ) {}

  get bridge(): QueryBridge {
    this.openBridge ??= new QueryBridge(
      (channel, isOptional) => reply({ id: this.id, kind: 'borrow', channel, isOptional }, [channel.port]),
      `${options.spillFolder}-spool-${this.id}`,
    );
    return this.openBridge;
  }

  more(): void {
    this.work = this.work.then(() =>
      this.send().catch((error) => reply({ id: this.id, kind: 'error', message: error.message, spillFolder })),
    );
  }

  stop(): Promise<void> {
    this.stopping ??= this.interrupt();
    return this.stopping;
  }

  private async interrupt(): Promise<void> {
    this.stopped = true;
    // DuckDB forgets an interrupt that arrives between two of its steps, so the interrupt is repeated.
    const interrupt = (): void => this.connection?.duckdb.interrupt();
    const timer = setInterval(interrupt, 20);
    interrupt();
    await this.work;
    await this.chunks?.return();
    clearInterval(timer);
    this.release();
  }

  private async send(): Promise<void> {
    this.connection ??= idle.pop() ?? (await connect());
    await setBuffering(this.connection, this.task);
    this.chunks ??= chunksOf(this.connection.duckdb, this.task, () => this.stopped);
    const rows: OwnRows[] = [];
    let [size, done] = [0, false];
    while (size < batchBytes && !this.stopped) {
      const { value: chunk } = await this.chunks.next();
      done = !chunk;
      if (!chunk) break;
      rows.push(dataRows(chunk, this.task.encodings));
      size += rows.at(-1)?.bytes.length ?? 0;
    }
    if (this.stopped) throw new Error('the query was stopped');
    reply(
      { id: this.id, kind: 'rows', rows, done },
      rows.map(({ bytes }) => bytes.buffer),
    );
    collectGarbageAfter(size);
    if (done) this.release();
  }

  private release(): void {
    queries.delete(this.id);
    this.openBridge?.close();
    if (this.connection && idle.length < idleConnections) idle.push(this.connection);
    else this.connection?.duckdb.closeSync();
  }
}

/** Stops every query and closes DuckDB, after which the thread ends. */
async function shutDown(): Promise<void> {
  await Promise.all([limiter.stop(), ...Array.from(queries.values(), (query) => query.stop())]);
  reply({ kind: 'stopped' });
  for (const { duckdb } of idle) duckdb.closeSync();
  limiterConnection.closeSync();
  instance.closeSync();
  port.close();
}

port.on('message', async (request: DuckDBRequest) => {
  if (request.kind === 'stopAll') return shutDown();
  if (request.kind === 'start') {
    queries.set(request.id, new Query(request.id, request.task));
    limiter.start();
  }
  const query = queries.get(request.id);
  if (request.kind === 'stop') void query?.stop();
  else query?.more();
});

import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { quoteName } from '../../types/quoting.ts';
import { canonicalSettings } from '../../types/stored.ts';
import { connect } from '../source/connect.ts';
import { Interrupted } from '../source/faults.ts';
import { type Lsn, laterOf, lsnText } from './lsn.ts';
import type { PgOutputReader } from './pgoutput.ts';

const [walData, keepalive] = ['w', 'k'].map((kind) => kind.charCodeAt(0));
/** Postgres's epoch, 2000, in milliseconds since 1970. */
const epoch = 946_684_800_000;
/** How often to report to the source, in milliseconds. It hangs up on a client that is silent for `wal_sender_timeout`. */
const reportEvery = 1000;
/** How often to ask the source how far it has read, in milliseconds, while something waits for that. */
const askEvery = 10;

/** Opens a connection that takes replication commands. */
export async function connectForReplication(url: string): Promise<pg.Client> {
  const client = await connect(url, { replication: 'database' });
  // Without a conversion, text that is invalid or has no Unicode equivalent cannot stop the stream.
  const settings = { ...canonicalSettings, statement_timeout: '0', client_encoding: 'SQL_ASCII' };
  const statements = Object.entries(settings).map(([name, value]) => `SET ${name} = ${pg.escapeLiteral(value)}`);
  await client.query(statements.join('; ')).catch((error) => client.end().then(() => Promise.reject(error)));
  return client;
}

/** One run of `START_REPLICATION`, which passes its messages to a reader as they arrive. */
export class ReplicationStream {
  /** Why the stream has ended, if it has. */
  failure: Interrupted | undefined;
  /** Whether the source failed to decode something, which it would do again if it were asked for the same part. */
  isStuck = false;
  private readonly timer = setInterval(() => this.report(), reportEvery).unref();
  private keepalives = 0;
  private isStarted = false;

  private constructor(
    private readonly client: pg.Client,
    /** Every transaction that committed before this has been delivered or skipped. */
    public received: Lsn,
  ) {}

  /** Starts at `from`, or at the slot's confirmed position if that is later. The publication has the slot's name. */
  static async start(url: string, slot: string, from: Lsn, reader: PgOutputReader): Promise<ReplicationStream> {
    const client = await connectForReplication(url);
    const stream = new ReplicationStream(client, from);
    client.connection.on('copyData', ({ chunk }: { chunk: Buffer }) => stream.receive(chunk, reader));
    const started = new Promise((resolve) => client.connection.once('replicationStart', resolve));
    const options = `proto_version '1', publication_names '${quoteName(slot)}'`;
    const ended = client
      .query(`START_REPLICATION SLOT ${quoteName(slot)} LOGICAL ${lsnText(from)} (${options})`)
      .then(() => Promise.reject(new Error('the source has closed it')))
      .catch((error) => stream.fail(error));
    await Promise.race([started, ended]);
    if (stream.failure) throw stream.failure;
    stream.isStarted = true;
    return stream;
  }

  /** Waits until everything before `position` has arrived, or for `patience` milliseconds, and says whether it has. */
  async reach(position: Lsn, patience = Number.POSITIVE_INFINITY): Promise<boolean> {
    const deadline = performance.now() + patience;
    for (let asked = -1; this.received < position && performance.now() < deadline; ) {
      if (this.failure) throw this.failure;
      if (asked !== this.keepalives) this.report({ wantsReply: true });
      asked = this.keepalives;
      await setTimeout(askEvery);
    }
    return this.received >= position;
  }

  /** Lets the source discard the transactions that committed before `position`. */
  confirm(position: Lsn): void {
    this.report({ written: position, flushed: position });
    // This withdraws the flushed position from `pg_stat_replication`, for the reasons given below. The slot keeps it.
    this.report();
  }

  /** Ends the stream after the source has taken note of all that was confirmed. */
  async close(): Promise<void> {
    if (this.failure) return;
    const { stream: socket } = this.client.connection;
    const closed = once(socket, 'close').catch(() => {});
    this.isStarted = false;
    this.client.connection.removeAllListeners('copyData');
    (this.client.connection as unknown as { end(): void }).end();
    await Promise.race([closed, setTimeout(5000, undefined, { ref: false })]);
    this.fail(new Error('the sync has closed it'));
  }

  private receive(message: Buffer, reader: PgOutputReader): void {
    if (this.failure) return;
    try {
      if (message[0] === walData) {
        const committedTo = reader.read(message.subarray(25));
        if (committedTo) this.received = laterOf(this.received, committedTo);
      } else if (message[0] === keepalive) {
        this.received = laterOf(this.received, message.readBigUint64BE(1));
        this.keepalives++;
        if (message[17]) this.report();
      }
    } catch (error) {
      this.fail(error as Error);
    }
  }

  /**
   * Sends a status update. It usually has no flushed position. The source then neither waits for a confirmation before
   * it shuts down, nor chooses this connection as its synchronous standby under `synchronous_standby_names = '*'`.
   */
  private report({ written = this.received, flushed = 0n, wantsReply = false } = {}): void {
    if (!this.isStarted) return;
    const update = Buffer.alloc(34);
    update.write('r');
    update.writeBigUint64BE(written, 1);
    update.writeBigUint64BE(flushed, 9);
    update.writeBigInt64BE(BigInt(Date.now() - epoch) * 1000n, 25);
    update.writeUint8(Number(wantsReply), 33);
    (this.client.connection as unknown as { sendCopyFromChunk(data: Buffer): void }).sendCopyFromChunk(update);
  }

  private fail(error: Error): void {
    if (this.failure) return;
    this.failure = new Interrupted(`The stream of the replication slot has ended: ${error.message}.`, 'run');
    this.isStuck =
      error instanceof pg.DatabaseError && error.severity !== 'FATAL' && !/^(57|08)/.test(error.code ?? '');
    this.isStarted = false;
    clearInterval(this.timer);
    this.client.connection.stream.destroy();
  }
}

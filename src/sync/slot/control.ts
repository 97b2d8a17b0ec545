import pLimit from 'p-limit';
import type pg from 'pg';
import { connect } from '../source/connect.ts';

/**
 * A lock is not waited for long, so the application's DDL never queues behind ours. A commit waits for no standby,
 * but is flushed at once.
 */
const begin = `BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE; SET LOCAL search_path = pg_catalog;
  SET LOCAL lock_timeout = '100ms'; SET LOCAL synchronous_commit = local; SET LOCAL jit = off`;

/** The connection that looks after the slot and the publication, outside any snapshot. It runs one thing at a time. */
export class ControlConnection {
  /** Why the connection has been lost, if it has. */
  failure: Error | undefined;
  private readonly oneAtATime = pLimit(1);

  private constructor(
    private readonly client: pg.Client,
    /** The source's major version. */
    readonly version: number,
    /** When the server started, as the `server` of a snapshot's moment begins. */
    readonly startedAt: string,
  ) {
    client.on('error', (error) => {
      this.failure ??= error;
    });
  }

  /** Connects to the source, which must be a primary. */
  static async open(url: string): Promise<ControlConnection> {
    const client = await connect(url);
    try {
      const { rows } = await client.query(`SELECT pg_catalog.pg_is_in_recovery() AS "isStandby",
        pg_catalog.current_setting('server_version_num') AS version,
        extract(epoch FROM pg_catalog.pg_postmaster_start_time())::text AS started`);
      if (rows[0].isStandby) {
        throw new Error(
          'The source is a standby, where a snapshot cannot be matched with the stream of a replication slot.\n' +
            'Point --pg-database-url at the primary, or leave out --pg-replication-slot.',
        );
      }
      return new ControlConnection(client, Math.floor(Number(rows[0].version) / 10_000), rows[0].started);
    } catch (error) {
      await client.end();
      throw error;
    }
  }

  /** Runs `work` in a transaction, which is rolled back if it throws. */
  transaction<T>(work: (client: pg.Client) => Promise<T>): Promise<T> {
    return this.oneAtATime(async () => {
      try {
        await this.client.query(begin);
        const result = await work(this.client);
        await this.client.query('COMMIT');
        return result;
      } catch (error) {
        await this.client.query('ROLLBACK').catch(() => {});
        throw error;
      }
    });
  }

  async query<Row extends pg.QueryResultRow>(sql: string, values?: unknown[]): Promise<Row[]> {
    return (await this.transaction((client) => client.query<Row>(sql, values))).rows;
  }

  close(): Promise<void> {
    return this.client.end();
  }
}

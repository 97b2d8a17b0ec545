import pLimit from 'p-limit';
import pg from 'pg';
import type { SourceMoment } from '../../replica/version.ts';
import { canonicalSettings } from '../../types/stored.ts';
import { queryWithTimeout } from './connect.ts';
import { faultOf, Interrupted } from './faults.ts';
import { type HistoryMark, leaveMark, readMarks } from './history.ts';

export interface SourceSnapshot {
  /** The connection that took the snapshot. The snapshot lasts as long as its transaction. */
  readonly holder: SnapshotConnection;
  /**
   * The exported snapshot's id, with which other connections join it. It is undefined if none will join, or if the role
   * may not export snapshots.
   */
  readonly id: string | undefined;
  readonly moment: SourceMoment;
  readonly marks: readonly HistoryMark[];
  readonly databaseOid: number;
}

const settings: Readonly<Record<string, string>> = {
  statement_timeout: '0',
  idle_in_transaction_session_timeout: '0',
  ...canonicalSettings,
  // Our own queries of the catalog must not find a user's function or operator.
  search_path: 'pg_catalog',
  array_nulls: 'on',
  quote_all_identifiers: 'off',
  standard_conforming_strings: 'on',
  row_security: 'on',
  // Each connection uses only one server process, and returns rows in their physical order.
  max_parallel_workers_per_gather: '0',
  synchronize_seqscans: 'off',
  jit: 'off',
  enable_tidscan: 'on',
};

/** Every setting is local to the transaction, so that none is left on a pooled connection. */
function begin(first: string): string {
  const locals = Object.entries(settings).map(([name, value]) => `SET LOCAL ${name} = ${pg.escapeLiteral(value)};`);
  return `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ${first} ${locals.join(' ')}
    SELECT CASE WHEN current_setting('transaction_timeout', true) <> '0'
        THEN set_config('transaction_timeout', '0', true) END,
      CASE WHEN current_setting('lock_timeout') = '0' THEN set_config('lock_timeout', '15s', true) END,
      clock_timestamp()::text AS now, has_function_privilege('pg_export_snapshot()', 'EXECUTE') AS "mayExport"`;
}

/** How many tables are asked about in one round trip. */
export const batchSize = 250;

/** A connection inside a snapshot's transaction. It runs its callers' work one at a time. */
export class SnapshotConnection {
  private readonly oneAtATime = pLimit(1);
  /** Why the server closed the connection while it was idle. */
  private closeReason: Error | undefined;

  private readonly onError = (error: Error): void => {
    this.closeReason ??= error;
  };

  constructor(private readonly client: pg.Client) {
    client.on('error', this.onError);
  }

  /**
   * Runs `work` under a savepoint and then rolls back to it. That releases the locks that the work took, and lets the
   * transaction go on after an error.
   */
  run<T>(work: (client: pg.Client) => Promise<T>, searchPath = settings.search_path): Promise<T> {
    return this.oneAtATime(async () => {
      if (this.closeReason) throw this.closeReason;
      await this.client.query(`SAVEPOINT work; SET LOCAL search_path = ${searchPath}`);
      const [outcome] = await Promise.allSettled([work(this.client)]);
      const undone = this.client.query('ROLLBACK TO work; RELEASE work');
      if (outcome.status === 'fulfilled') return undone.then(() => outcome.value);
      await undone.catch(() => {});
      throw outcome.reason;
    });
  }

  /** Runs a query of the catalog, and returns its rows. */
  async query<Row extends pg.QueryResultRow>(sql: string, values?: unknown[]): Promise<Row[]> {
    return (await this.run((client) => client.query<Row>(sql, values))).rows;
  }

  /**
   * Runs queries in one round trip and returns the rows of each, or undefined if one fails or has to wait for a lock. Each
   * query's locks are released before the next begins, so a batch cannot deadlock with DDL that locks several tables.
   */
  async tryBatch<Row extends pg.QueryResultRow>(
    queries: readonly string[],
    searchPath?: string,
  ): Promise<Row[][] | undefined> {
    const statements = queries.map((query) => `${query}; ROLLBACK TO batch`);
    const sql = `SET LOCAL lock_timeout = '10ms'; SAVEPOINT batch; ${statements.join('; ')}`;
    try {
      const results = [await this.run((client) => client.query<Row>(sql), searchPath)].flat();
      return results.filter(({ command }) => command === 'SELECT').map(({ rows }) => rows);
    } catch (error) {
      if (faultOf(error).kind === 'run') throw error;
      return undefined;
    }
  }

  /**
   * Throws unless the transaction is still alive. A standby removes rows that the snapshot needs as soon as it has
   * cancelled the holder, and tells nothing to the connections that joined later.
   */
  async assertAlive(): Promise<void> {
    await this.query('SELECT').catch((error) => {
      const { kind, message } = faultOf(error);
      throw new Interrupted(kind === 'run' ? message : `The sync's snapshot is gone: ${message}.`, 'run');
    });
  }

  /** Ends the transaction, so that the client can take another snapshot. */
  async end(): Promise<void> {
    this.client.off('error', this.onError);
    await this.oneAtATime(() => this.client.query('ROLLBACK'));
  }

  /** Gives up the snapshot for a new one, in which later queries see the source as it is now. */
  async renew(): Promise<void> {
    await this.oneAtATime(() => this.client.query(`ROLLBACK; ${begin('')}`));
  }
}

/** Takes a snapshot, and exports it if it is to be `shared` and the role may do so. */
export async function takeSnapshot(client: pg.Client, shared: boolean): Promise<SourceSnapshot> {
  const holder = new SnapshotConnection(client);
  let begun = await client.query(begin(''));
  let marks = await readMarks(holder);
  const hasNewMark = await leaveMark(holder, marks);
  if (hasNewMark) {
    await client.query('ROLLBACK');
    begun = await client.query(begin(''));
    marks = await readMarks(holder);
  }
  const { now, mayExport } = [begun].flat().at(-1)?.rows[0] ?? {};
  const { rows } = await client.query(`
    SELECT ${shared && mayExport ? 'pg_export_snapshot()' : 'NULL'} AS id, oid,
      extract(epoch FROM pg_postmaster_start_time())::text AS started,
      pg_snapshot_xmax(snapshot)::text::int8 - (SELECT count(*) FROM pg_snapshot_xip(snapshot)) AS ended
    FROM pg_database, pg_current_snapshot() snapshot WHERE datname = current_database()`);
  const { id, oid, started, ended } = rows[0];
  const at = new Date(now).toISOString();
  // Crash recovery keeps the server's start time but resets all statistics, so a reset of the archiver's statistics,
  // which people seldom ask for, counts as a restart. If the role may not read them, every snapshot counts as coming
  // from a different server.
  const recovered = await valueIfAllowed(
    holder,
    `SELECT CASE WHEN stats_reset > pg_postmaster_start_time() THEN ' ' || extract(epoch FROM stats_reset) ELSE '' END
    AS value FROM pg_stat_get_archiver()`,
  );
  const cluster = await valueIfAllowed(
    holder,
    `SELECT system_identifier || '.' || timeline_id AS value FROM pg_control_system(), pg_control_checkpoint()`,
  );
  const mark = marks.find(({ isOfThisRun }) => isOfThisRun)?.at ?? undefined;
  const moment = { server: started + (recovered ?? ` ${at}`), cluster, mark, transactions: Number(ended), at };
  return { holder, id: id ?? undefined, databaseOid: oid, marks, moment };
}

/** Some hosts withhold the functions that describe the server. */
async function valueIfAllowed(connection: SnapshotConnection, sql: string): Promise<string | undefined> {
  try {
    return (await connection.query<{ value: string }>(sql))[0]?.value;
  } catch (error) {
    if (faultOf(error).kind !== 'other') throw error;
    return undefined;
  }
}

export async function joinSnapshot(client: pg.Client, id: string): Promise<SnapshotConnection> {
  await queryWithTimeout(client, begin(`SET TRANSACTION SNAPSHOT ${pg.escapeLiteral(id)};`));
  return new SnapshotConnection(client);
}

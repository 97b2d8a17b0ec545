import pg from 'pg';
import type { SourceMoment } from '../../replica/version.ts';
import { canonicalSettings } from '../../types/stored.ts';
import { faultOf, Interrupted } from './faults.ts';

export interface Snapshot {
  /** Other connections join by it, for as long as the transaction that took it lasts. */
  readonly id: string;
  readonly moment: SourceMoment;
  readonly databaseOid: number;
}

const settings: Readonly<Record<string, string>> = {
  statement_timeout: '0',
  idle_in_transaction_session_timeout: '0',
  ...canonicalSettings,
  array_nulls: 'on',
  quote_all_identifiers: 'off',
  standard_conforming_strings: 'on',
  row_security: 'on',
  // One process for each connection, and rows in the order that they lie in.
  max_parallel_workers_per_gather: '0',
  synchronize_seqscans: 'off',
  jit: 'off',
  enable_tidscan: 'on',
};

/** Every setting is local to the transaction, so that none is left on a pooled connection. */
function begin(first: string): string {
  const locals = Object.entries(settings).map(([name, value]) => `SET LOCAL ${name} = ${pg.escapeLiteral(value)};`);
  return `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ${first} ${locals.join(' ')}
    SELECT CASE WHEN pg_catalog.current_setting('transaction_timeout', true) <> '0'
        THEN pg_catalog.set_config('transaction_timeout', '0', true) END,
      CASE WHEN pg_catalog.current_setting('lock_timeout') = '0'
        THEN pg_catalog.set_config('lock_timeout', '15s', true) END,
      pg_catalog.clock_timestamp()::text AS now`;
}

/** Leaves the client in the snapshot's transaction. */
export async function takeSnapshot(client: pg.Client): Promise<Snapshot> {
  const began = [await client.query(begin(''))].flat().at(-1);
  await client.query('SET LOCAL search_path = pg_catalog');
  const { rows } = await client.query(`
    SELECT pg_export_snapshot() AS id, oid, extract(epoch FROM pg_postmaster_start_time())::text AS started,
      pg_snapshot_xmax(snapshot)::text::int8 - (SELECT count(*) FROM pg_snapshot_xip(snapshot)) AS ended
    FROM pg_database, pg_current_snapshot() snapshot WHERE datname = current_database()`);
  const { id, oid, started, ended } = rows[0];
  const at = new Date(began?.rows[0].now).toISOString();
  return { id, databaseOid: oid, moment: { server: started, transactions: Number(ended), at } };
}

export async function joinSnapshot(client: pg.Client, id: string): Promise<void> {
  await client.query(begin(`SET TRANSACTION SNAPSHOT ${pg.escapeLiteral(id)};`)).catch((error) => {
    const { kind, message } = faultOf(error);
    const advice = 'Its connection was lost, or the URL leads to more than one server.';
    throw new Interrupted(kind === 'run' ? message : `The sync's snapshot is gone: ${message}. ${advice}`, 'run');
  });
}

/** Runs `work` in the snapshot, then gives up the locks that it took and forgets an error that it met. */
export async function briefly<T>(client: pg.Client, work: () => Promise<T>): Promise<T> {
  await client.query('SAVEPOINT briefly');
  const [outcome] = await Promise.allSettled([work()]);
  const undone = client.query('ROLLBACK TO briefly; RELEASE briefly');
  if (outcome.status === 'fulfilled') return undone.then(() => outcome.value);
  await undone.catch(() => {});
  throw outcome.reason;
}

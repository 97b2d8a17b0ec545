import { createReadStream } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { from as copyFrom } from 'pg-copy-streams';
import { type Cluster, startPostgres } from '../scripts/postgres.ts';
import { connect } from '../test/support/source.ts';
import type { Suite } from './suites.ts';

export const postgresSettings = {
  shared_buffers: '2GB',
  effective_cache_size: '8GB',
  work_mem: '128MB',
  maintenance_work_mem: '512MB',
  random_page_cost: '1.1',
  max_wal_size: '4GB',
  wal_level: 'minimal',
  max_wal_senders: '0',
};

/**
 * Returns the data folder of a Postgres that `--keep` preserves between runs. It is outside the checkout, which the
 * user that runs Postgres may be unable to enter.
 */
export function keptFolder(name: string): string {
  return join(tmpdir(), `tarndb-${userInfo().username}-${name}`);
}

/**
 * Starts a tuned Postgres and loads the suite into it, unless a kept one has it already. The returned `url` includes
 * the database.
 */
export async function startSource(
  suite: Suite,
  keep: boolean,
  settings: Record<string, string> = {},
): Promise<Cluster> {
  const cluster = await startPostgres({ ...postgresSettings, ...settings }, keep ? keptFolder(suite.name) : undefined);
  const url = `${cluster.url}/postgres`;
  const client = await connect(url);
  if ((await client.query("SELECT FROM pg_tables WHERE schemaname = 'public'")).rowCount === 0) {
    console.error(`Loading ${suite.name} into Postgres`);
    await client.query('BEGIN');
    for (const [table, columns] of Object.entries(suite.tables)) {
      await client.query(`CREATE TABLE ${table} (${columns})`);
      const copy = client.query(copyFrom(`COPY ${table} FROM STDIN (FORMAT csv, FREEZE)`));
      await pipeline(createReadStream(join(suite.folder, `${table}.csv`)), copy);
    }
    for (const sql of [...suite.indexes, 'ANALYZE', 'COMMIT', 'VACUUM']) await client.query(sql);
  }
  await client.end();
  return { ...cluster, url };
}

import { cpSync, writeFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { startPostgres } from '../../scripts/postgres.ts';
import { run } from './source.ts';
import { temporaryFolder } from './tarndb.ts';

/** Starts a Postgres that stops when the test ends. Its `url` includes the database `postgres`. */
export async function ownCluster(folder = temporaryFolder(), settings = {}) {
  const cluster = await startPostgres(settings, folder);
  onTestFinished(() => cluster.stop());
  return { ...cluster, url: `${cluster.url}/postgres` };
}

/** Starts a primary in which `sql` has run, and a hot standby of it that has these settings. */
export async function primaryAndStandby(sql, settings) {
  const [original, copy] = [temporaryFolder(), temporaryFolder()];
  const first = await ownCluster(original);
  await run(first.url, sql);
  await first.stop();
  cpSync(original, copy, { recursive: true, verbatimSymlinks: true });
  writeFileSync(`${copy}/data/standby.signal`, '');
  const primary = await ownCluster(original);
  return { primary, standby: await ownCluster(copy, { primary_conninfo: primary.url, ...settings }) };
}

import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';

import { startPostgres } from '../scripts/postgres.ts';

import { launch } from '../scripts/tarndb.ts';
import { total } from '../src/collections/total.ts';
import { latestVersion } from '../src/replica/history.ts';
import { LocalStore } from '../src/storage/local.ts';
import { run as query } from '../test/support/source.ts';
import { median, residentMegabytes } from './measure.ts';
import type { Options } from './options.ts';
import { printRow, report, workFolder } from './report.ts';

/** Leaves one sync process running against a changing source, to see that storage and memory stay level. */
export async function churn({ syncs }: Options): Promise<void> {
  const cluster = await startPostgres();
  const url = `${cluster.url}/postgres`;
  await query(
    url,
    `CREATE TABLE mirrored AS SELECT g AS id, md5(g::text) AS body FROM generate_series(1, 50000) g;
    CREATE TABLE archived AS TABLE mirrored LIMIT 5000; ALTER TABLE archived ADD PRIMARY KEY (id)`,
  );
  const store = new LocalStore(join(workFolder, 'churn'));
  rmSync(store.location, { recursive: true, force: true });
  const flags = ['--pg-sync-interval=10ms', '--retention=2s', '--pg-incrementally-refreshed-tables=public.archived'];
  const { child, exited, log } = launch(['sync', '--pg-database-url', url, '--storage-path', store.location, ...flags]);

  const samples: { version: number; files: number; storage: number; resident: number }[] = [];
  for (let version = 0; version < syncs; version = (await latestVersion(store)).number) {
    if (child.exitCode !== null || log().includes('"error"'))
      throw new Error(`The sync failed:\n${log().slice(-2000)}`);
    await query(
      url,
      `UPDATE mirrored SET body = md5(body) WHERE id % 500 = ${version % 500};
      UPDATE archived SET body = md5(body) WHERE id = 5000; DELETE FROM archived WHERE id = ${version}`,
    );
    const objects = await store.list('');
    samples.push({
      version,
      files: objects.length,
      storage: total(objects, 'bytes') / 2 ** 20,
      resident: residentMegabytes(child.pid),
    });
    await setTimeout(100);
  }
  child.kill('SIGTERM');
  await exited;

  printRow('syncs', ['files', 'storage MB', 'resident MB'], 'medians');
  const quarters = [1, 2, 3, 4].map((quarter) => {
    const within = samples.filter(({ version }) => Math.ceil((4 * version) / syncs) === quarter);
    const [files, storage, resident] = (['files', 'storage', 'resident'] as const).map((name) =>
      median(within.map((sample) => sample[name])),
    );
    printRow(`to ${(syncs * quarter) / 4}`, [String(files), storage ?? NaN, resident ?? NaN]);
    return { files, storage, resident };
  });
  report('churn', [], { syncs, quarters });
  rmSync(store.location, { recursive: true });
  await cluster.stop();
}

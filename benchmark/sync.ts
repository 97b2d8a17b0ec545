import { execFile } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { pythonWith } from '../scripts/python.ts';
import { total } from '../src/collections/total.ts';
import { LocalStore } from '../src/storage/local.ts';
import { run as query } from '../test/support/source.ts';
import { FullSyncs, measureSync, median, race } from './measure.ts';
import type { Options } from './options.ts';
import { report } from './report.ts';
import { startSource } from './source.ts';
import { type Suite, tpcSuite } from './suites.ts';

const execute = promisify(execFile);

const wideTable = `CREATE TABLE wide (body text); ALTER TABLE wide ALTER body SET STORAGE external;
  INSERT INTO wide SELECT g || body FROM generate_series(1, 1000) g,
    (SELECT string_agg(md5(n::text), '') FROM generate_series(1, 32768) n) t(body)`;

/** Times a full sync of TPC-H beside its peers, then syncs that have little or nothing to copy. */
export async function sync({ scale, runs }: Options): Promise<void> {
  const suite = tpcSuite('tpch', scale);
  const python = pythonWith(['duckdb==1.5.5', 'duckdb-extension-postgres-scanner==1.5.5']);
  // This benchmark changes its source, so it ignores --keep.
  const { url, stop } = await startSource(suite, false);
  const tables = Object.keys(suite.tables);
  const [storage, exported] = [join(suite.folder, 'synced'), join(suite.folder, 'exported')];
  mkdirSync(exported, { recursive: true });

  const full = new FullSyncs(url, storage);
  const times = await race(
    {
      tarndb: full.run,
      psql: () =>
        execute('psql', ['-Xq', '-o', '/dev/null', ...tables.map((table) => `-cCOPY ${table} TO STDOUT`), url]),
      duckdb: () => execute(python, [fileURLToPath(new URL('export.py', import.meta.url)), url, exported, ...tables]),
    },
    runs,
  );
  const stored = total(await new LocalStore(storage).list(''), 'bytes') / 2 ** 20;
  const heap = Number((await query(url, 'SELECT sum(pg_table_size(relid)) FROM pg_stat_user_tables')).rows) / 2 ** 20;

  const [unchanged, appended]: [number[], number[]] = [[], []];
  for (let run = 1; run <= runs; run++) {
    unchanged.push((await measureSync(url, storage)).seconds);
    await appendOnePercent(url, suite, run);
    appended.push((await measureSync(url, storage)).seconds);
  }

  await query(url, wideTable);
  const wide = new FullSyncs(url, storage, ['--pg-include-tables', 'public.wide']);
  await wide.run();

  const whole = { measure: 'Full sync', unit: 's', ours: times.tarndb / 1000 };
  const part = { unit: 's', beside: ['A full sync', whole.ours] } as const;
  report('sync', [
    { ...whole, beside: ['psql running COPY into nothing', times.psql / 1000], most: 2 },
    { ...whole, beside: ["DuckDB's postgres extension", times.duckdb / 1000], most: 1.25 },
    { ...part, measure: 'Sync with nothing changed', ours: median(unchanged) },
    { ...part, measure: 'Sync with 1% appended', ours: median(appended) },
    {
      measure: 'Stored size',
      unit: 'MB',
      ours: stored,
      beside: ["Postgres's tables without indexes", heap],
      most: 0.25,
    },
    wide.memory('of 1 MB rows'),
  ]);
  for (const folder of [storage, exported]) rmSync(folder, { recursive: true });
  await stop();
}

/**
 * Appends copies of 1% of each table's rows. It keeps keys unique by shifting the first column, with which every
 * table's key starts.
 */
async function appendOnePercent(url: string, { tables }: Suite, round: number): Promise<void> {
  for (const [table, columns] of Object.entries(tables)) {
    const [key, ...others] = columns.map((column) => column.split(' ')[0]);
    await query(
      url,
      `INSERT INTO ${table} SELECT ${key} + ${round * 1e8}, ${others} FROM ${table} WHERE ${key} < 1e8::int
      LIMIT (SELECT count(*) / 100 FROM ${table})`,
    );
  }
}

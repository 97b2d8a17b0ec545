import { execFile } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { DuckDBInstance } from '@duckdb/node-api';
import { pythonWith } from '../scripts/python.ts';
import { total } from '../src/parquet/file.ts';
import { LocalStore } from '../src/storage/local.ts';
import { run as query } from '../test/support/source.ts';
import { plainDuckdb } from './clients.ts';
import { measureSync, median, race, type SyncCost } from './measure.ts';
import { printRow, saveJson } from './report.ts';
import { startSource } from './source.ts';
import { type Suite, tpcSuite } from './suites.ts';

const execute = promisify(execFile);

export function tpchRun(args: string[]): { suite: Suite; runs: number; json: string | undefined } {
  const text = { type: 'string' } as const;
  const { scale = 1, runs = 3, json } = parseArgs({ args, options: { scale: text, runs: text, json: text } }).values;
  return { suite: tpcSuite('tpch', Number(scale)), runs: Number(runs), json };
}

/** Times a full sync of TPC-H beside its peers, then syncs that have little or nothing to copy. */
export async function run(args: string[]): Promise<void> {
  const { suite, runs, json } = tpchRun(args);
  const python = pythonWith(['duckdb==1.5.5', 'duckdb-extension-postgres-scanner==1.5.5']);
  const { url, stop } = await startSource(suite, false);
  const tables = Object.keys(suite.tables);
  const [storage, exported] = [join(suite.folder, 'synced'), join(suite.folder, 'exported')];
  mkdirSync(exported, { recursive: true });
  const afresh = (flags: string[] = []): Promise<SyncCost> => {
    rmSync(storage, { recursive: true, force: true });
    return measureSync(url, storage, flags);
  };

  const peaks: number[] = [];
  const times = await race(
    {
      tarndb: async () => peaks.push((await afresh()).peakMegabytes),
      psql: () =>
        execute('psql', ['-Xq', '-o', '/dev/null', ...tables.map((table) => `-cCOPY ${table} TO STDOUT`), url]),
      duckdb: () => execute(python, [fileURLToPath(new URL('export.py', import.meta.url)), url, exported, ...tables]),
    },
    runs,
  );
  const storedBytes = total(await new LocalStore(storage).list(''), 'bytes');
  const sourceBytes = Number((await query(url, 'SELECT sum(pg_table_size(relid)) FROM pg_stat_user_tables')).rows);
  const scans = await scanTimes(suite, storage, exported, runs);

  const [unchanged, appended]: [number[], number[]] = [[], []];
  for (let run = 1; run <= runs; run++) {
    unchanged.push((await measureSync(url, storage)).seconds);
    await appendOnePercent(url, suite, run);
    appended.push((await measureSync(url, storage)).seconds);
  }

  await query(
    url,
    `CREATE TABLE wide (body text); ALTER TABLE wide ALTER body SET STORAGE external;
    INSERT INTO wide SELECT g || body FROM generate_series(1, 1000) g, (SELECT string_agg(md5(n::text), '') FROM generate_series(1, 32768) n) t(body)`,
  );
  const wide = await afresh(['--pg-include-tables', 'public.wide']);

  const full = times.tarndb / 1000;
  const rows = {
    'psql COPY': [full, times.psql / 1000, 's for a full sync'],
    duckdb: [full, times.duckdb / 1000, "s for a full sync, beside DuckDB's postgres extension"],
    unchanged: [median(unchanged), full, 's, beside a full sync'],
    '1% appended': [median(appended), full, 's, beside a full sync'],
    size: [storedBytes / 2 ** 20, sourceBytes / 2 ** 20, "MB, beside Postgres's tables without indexes"],
    scan: [scans.ours, scans.theirs, 'ms for plain DuckDB to run the queries, beside Parquet that it wrote'],
  } as const;
  printRow('', ['tarndb', 'beside', 'ratio']);
  for (const [name, [ours, theirs, note]] of Object.entries(rows)) printRow(name, [ours, theirs, ours / theirs], note);
  const peakMegabytes = { tpch: Math.max(...peaks), wideRows: wide.peakMegabytes };
  printRow('memory', Object.values(peakMegabytes), 'MB at the peak: TPC-H, and 1,000 rows of 1 MB');
  saveJson(json ?? join(suite.folder, 'sync.json'), { suite: suite.name, runs, rows, peakMegabytes });
  for (const folder of [storage, exported]) rmSync(folder, { recursive: true });
  await stop();
}

async function scanTimes(
  suite: Suite,
  storage: string,
  exported: string,
  runs: number,
): Promise<{ ours: number; theirs: number }> {
  const ours = await plainDuckdb(new LocalStore(storage));
  const theirs = await (await DuckDBInstance.create()).connect();
  for (const table of Object.keys(suite.tables))
    await theirs.run(`CREATE VIEW ${table} AS FROM '${exported}/${table}.parquet'`);
  const times = [];
  for (const { sql } of suite.queries)
    times.push(await race({ ours: () => ours.run(sql), theirs: () => theirs.run(sql) }, runs));
  return { ours: total(times, 'ours'), theirs: total(times, 'theirs') };
}

/** Every table's key starts with its first column. */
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

import { existsSync, rmSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { startPostgres } from '../scripts/postgres.ts';
import { cacheFolder } from '../scripts/python.ts';
import { startServer, sync } from '../scripts/tarndb.ts';
import { total } from '../src/parquet/file.ts';
import { LocalStore } from '../src/storage/local.ts';
import { ask, difference } from '../test/support/compare.ts';
import { connect, run as query } from '../test/support/source.ts';
import { plainDuckdb } from './clients.ts';
import { dashboardQueries, eventsTable } from './dashboard-queries.ts';
import { race } from './measure.ts';
import { printRow, saveJson } from './report.ts';
import { postgresSettings } from './source.ts';

/** Times ten dashboard queries over an events table in an en-US database, beside hand-written DuckDB SQL. */
export async function run(args: string[]): Promise<void> {
  const { values: options } = parseArgs({
    args,
    options: {
      rows: { type: 'string', default: '10000000' },
      runs: { type: 'string', default: '3' },
      keep: { type: 'boolean', default: false },
      json: { type: 'string' },
    },
  });
  const name = `events-${Number(options.rows)}`;
  const storage = join(cacheFolder, 'benchmark', name, 'replica');
  const cluster = await startPostgres(
    postgresSettings,
    options.keep ? join(tmpdir(), `tarndb-${userInfo().username}-${name}`) : undefined,
  );
  const [admin, source] = [`${cluster.url}/postgres`, `${cluster.url}/dashboard`];
  if ((await query(admin, "SELECT FROM pg_database WHERE datname = 'dashboard'")).rowCount === 0) {
    await query(admin, "CREATE DATABASE dashboard TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US'");
    await query(source, eventsTable(Number(options.rows)));
    rmSync(storage, { recursive: true, force: true });
  }
  if (!existsSync(storage)) await sync(source, storage);

  const server = await startServer(storage);
  const [postgres, tarndb] = await Promise.all([
    connect(source),
    connect(`${server.url}?options=-ctarndb.fallback%3Doff`),
  ]);
  const duckdb = await plainDuckdb(new LocalStore(storage));
  await duckdb.run("SET TimeZone = 'UTC'");

  const queries = [];
  printRow('ms', ['tarndb', 'duckdb', 'ratio']);
  for (const [label, { sql, duckdb: byHand = sql, values = [] }] of Object.entries(dashboardQueries)) {
    const fault = difference(await ask(postgres, sql, values), await ask(tarndb, sql, values));
    const lanes = {
      tarndb: () => tarndb.query(sql, [...values]),
      duckdb: () => duckdb.runAndReadAll(byHand, [...values]),
    };
    await lanes.duckdb();
    const times = await race(lanes, Number(options.runs));
    printRow(label, [times.tarndb, times.duckdb, times.tarndb / times.duckdb], fault ?? 'equal');
    queries.push({ name: label, fault, ...times });
    if (fault) process.exitCode = 1;
  }
  const [ours, theirs] = [total(queries, 'tarndb'), total(queries, 'duckdb')];
  printRow('total', [ours, theirs, ours / theirs]);
  saveJson(options.json ?? join(storage, '../results.json'), {
    suite: name,
    queries,
    total: { tarndb: ours, duckdb: theirs },
  });
  await Promise.all([postgres.end(), tarndb.end()]);
  await Promise.all([server.stop(), cluster.stop()]);
}

import { join } from 'node:path';
import type pg from 'pg';
import { type Cluster, startPostgres } from '../scripts/postgres.ts';
import { total } from '../src/collections/total.ts';
import { quoteText } from '../src/types/quoting.ts';
import { ask, difference } from '../test/support/compare.ts';
import { connect, run as query } from '../test/support/source.ts';
import { requireAgreement } from './answers.ts';
import { type DashboardQuery, dashboardQueries, eventsTable } from './dashboard-queries.ts';
import { race } from './measure.ts';
import type { Options } from './options.ts';
import { type DuckDBPeer, duckdb, replicaFiles } from './peers.ts';
import { repeatedDashboard } from './repeated-dashboard.ts';
import { type Figure, printRow, report, workFolder } from './report.ts';
import { type Served, serve } from './served.ts';
import { keptFolder, postgresSettings } from './source.ts';

/** Starts a Postgres that has the events table in an en-US database. The returned `url` includes the database. */
export async function startEvents({ rows, keep }: Options): Promise<Cluster> {
  const cluster = await startPostgres(postgresSettings, keep ? keptFolder(`events-${rows}`) : undefined);
  const [admin, url] = [`${cluster.url}/postgres`, `${cluster.url}/dashboard`];
  if ((await query(admin, "SELECT FROM pg_database WHERE datname = 'dashboard'")).rowCount === 0) {
    await query(admin, "CREATE DATABASE dashboard TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US'");
    await query(url, eventsTable(rows));
    await query(url, 'VACUUM');
  }
  return { ...cluster, url };
}

/** Checks the answers of tarndb and DuckDB to one query against Postgres's, and prints and returns their times. */
export async function raceDashboardQuery(
  label: string,
  { sql, duckdb: duckdbSql = sql, values = [] }: DashboardQuery,
  { postgres, client, peer }: { postgres: pg.Client; client: pg.Client; peer: DuckDBPeer },
  runs: number,
): Promise<{ tarndb: number; duckdb: number }> {
  const expected = await ask(postgres, sql, values);
  const fault = difference(expected, await ask(client, sql, values));
  if (fault) throw new Error(`The answer to "${label}" is wrong: ${fault}`);
  requireAgreement(`"${label}" on DuckDB`, expected.rows ?? [], (await peer.ask(duckdbSql, values))());
  const times = await race(
    { tarndb: () => client.query(sql, [...values]), duckdb: () => peer.ask(duckdbSql, values) },
    runs,
  );
  printRow(label, [times.tarndb, times.duckdb, times.tarndb / times.duckdb]);
  return times;
}

/** Times ten dashboard queries on the Parquet, beside idiomatic DuckDB SQL. */
export async function dashboard(options: Options): Promise<void> {
  const name = `events-${options.rows}`;
  const cluster = await startEvents(options);
  const served = await serve(cluster.url, join(workFolder, name));
  const [postgres, peer] = [await connect(cluster.url), await duckdb(await replicaFiles(served.storage))];

  const results = [];
  printRow('ms', ['tarndb', 'duckdb', 'ratio']);
  const chosen = Object.entries(dashboardQueries).filter((_, index) => options.only?.includes(index + 1) ?? true);
  for (const [label, each] of chosen) {
    const times = await raceDashboardQuery(label, each, { postgres, client: served.client, peer }, options.runs);
    results.push({ label, ...times });
  }
  const whole: Figure = {
    measure: `${results.length} dashboard queries`,
    unit: 's',
    ours: total(results, 'tarndb') / 1000,
    beside: ['Idiomatic DuckDB SQL', total(results, 'duckdb') / 1000],
    most: 1.2,
  };
  const queries = chosen.map(([, each]) => each);
  const repeated = await repeatedDashboard(served.storage, postgres, queries, options.runs);
  report('dashboard', [whole, repeated, await filesRead(served, peer)], { suite: name, runs: options.runs, results });
  await Promise.all([postgres.end(), peer.close()]);
  await served.stop(options.serve);
  await cluster.stop();
}

async function filesRead({ client, storage }: Served, peer: DuckDBPeer): Promise<Figure> {
  const condition = "occurred_at >= '2024-12-01'";
  const { rows } = await client.query(`EXPLAIN (FORMAT json) SELECT count(*) FROM events WHERE ${condition}`);
  const paths = (await replicaFiles(storage)).flatMap(([, each]) => each.map(quoteText));
  const matching = await peer.ask(`SELECT DISTINCT filename FROM read_parquet([${paths}]) WHERE ${condition}`);
  return {
    measure: `Files read for the last month, of ${paths.length}`,
    unit: 'files',
    ours: JSON.parse(rows[0]['QUERY PLAN'])[0].Files,
    beside: ['Those that hold it', matching().length],
    most: 1,
  };
}

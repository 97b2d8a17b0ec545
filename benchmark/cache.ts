import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { total } from '../src/collections/total.ts';
import { connect } from '../test/support/source.ts';
import { sourcesOf, warmAll } from '../test/support/table-cache.ts';
import { checkAnswer, requireAgreement } from './answers.ts';
import { whileChanging } from './cache-changes.ts';
import { raceDashboardQuery, startEvents } from './dashboard.ts';
import { dashboardQueries } from './dashboard-queries.ts';
import { race } from './measure.ts';
import { duckdbDatabase, hyper, mergeTree } from './native-peers.ts';
import type { Options } from './options.ts';
import { duckdb, type Files, type Peer, replicaFiles } from './peers.ts';
import { type Figure, printRow, report, workFolder } from './report.ts';
import { type Served, serve, serveAgain } from './served.ts';
import { startSource } from './source.ts';
import { type NamedQuery, type Suite, tpcSuite } from './suites.ts';

type StartPeer = (files: Files, folder: string, suite: Suite) => Promise<Peer>;

const peerDefinitions: Readonly<Record<string, readonly [label: string, most: number, start: StartPeer]>> = {
  duckdb: ['DuckDB on our Parquet', 0.55, duckdb],
  database: ['DuckDB on its own database file', 1.15, duckdbDatabase],
  hyper: ['Hyper', 1.15, hyper],
  clickhouse: ['ClickHouse MergeTree', 1.15, mergeTree],
};

/** Measures the table cache: TPC-H warm, with the cache off and under changes, and the dashboard queries warm. */
export async function cache(options: Options): Promise<void> {
  const folder = mkdtempSync(join(workFolder, 'cache-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  const isChosen = (part: string): boolean => new RegExp(options.name ?? '').test(part);
  const figures: Figure[] = [];
  if (isChosen('tpch') || isChosen('changes')) {
    const suite = tpcSuite('tpch', options.scale);
    const queries = suite.queries.filter((_, index) => options.only?.includes(index + 1) ?? true);
    // The changes would spoil a kept source.
    const source = await startSource(suite, options.keep && !isChosen('changes'), {
      wal_level: 'logical',
      max_wal_senders: '4',
    });
    const served = await serve(source.url, join(folder, 'tpch'), ['--cache-path', join(folder, 'cache')]);
    figures.push(...(await warm(served, 'TPC-H')));
    if (isChosen('tpch')) figures.push(...(await warmTpch(served, source.url, { ...suite, queries }, folder, options)));
    if (isChosen('changes')) figures.push(await whileChanging(served, source.url, queries, folder, options.runs));
    await served.stop();
    await source.stop();
  }
  if (isChosen('dashboard')) figures.push(...(await warmDashboard(folder, options)));
  report('cache', figures, { scale: options.scale, rows: options.rows, runs: options.runs });
}

async function warm({ url, client }: Served, what: string): Promise<Figure[]> {
  const start = performance.now();
  await warmAll(url);
  const seconds = (performance.now() - start) / 1000;
  const [{ cached, stored }] = (
    await client.query('SELECT sum(cached_bytes) AS cached, sum(bytes) AS stored FROM tarndb.tables')
  ).rows;
  return [
    { measure: `Warming all of ${what}`, unit: 's', ours: seconds },
    {
      measure: 'The disk that it takes',
      unit: 'MB',
      ours: cached / 2 ** 20,
      beside: ['The Parquet', stored / 2 ** 20],
    },
  ];
}

async function warmTpch(
  served: Served,
  source: string,
  suite: Suite,
  folder: string,
  options: Options,
): Promise<Figure[]> {
  const [postgres, uncached] = [await connect(source), await serveAgain(served.storage)];
  const files = await replicaFiles(served.storage);
  const peers = new Map<string, Peer>();
  for (const [name, [, , start]] of Object.entries(peerDefinitions)) {
    if (name === 'duckdb' || (options.beside?.includes(name) ?? true))
      peers.set(name, await start(files, folder, suite));
  }

  const results: Record<string, number>[] = [];
  printRow('ms', ['warm', 'cache off', ...peers.keys()]);
  for (const query of suite.queries) {
    const { name, sql } = query;
    const { rows, status, detail } = await checkAnswer(sql, postgres, served.client, served.url);
    if (!rows) throw new Error(`The answer to ${name} is ${status}: ${detail}`);
    const askOf = ({ client }: Served) => client.query({ text: sql, rowMode: 'array' });
    requireAgreement(`${name} with the cache off`, rows, (await askOf(uncached)).rows);
    const contenders: Record<string, () => Promise<unknown>> = {
      warm: () => askOf(served),
      off: () => askOf(uncached),
    };
    for (const [peerName, peer] of peers) {
      requireAgreement(`${name} on ${peerName}`, rows, (await peer.ask(sql))());
      contenders[peerName] = () => peer.ask(sql);
    }
    const times = await race(contenders, options.runs);
    await requireCached(served, query);
    printRow(name, Object.values(times));
    results.push(times);
  }
  await Promise.all([postgres.end(), uncached.stop(), ...[...peers.values()].map((peer) => peer.close())]);

  const seconds = (name: string): number => total(results, name) / 1000;
  const measure = `${results.length} TPC-H queries`;
  const warmFigures = Object.entries(peerDefinitions)
    .filter(([name]) => peers.has(name))
    .map(
      ([name, [label, most]]): Figure => ({
        measure: `${measure}, warm`,
        unit: 's',
        ours: seconds('warm'),
        beside: [label, seconds(name)],
        most,
      }),
    );
  const beside = ['DuckDB on our Parquet', seconds('duckdb')] as const;
  return [...warmFigures, { measure: `${measure}, cache off`, unit: 's', ours: seconds('off'), beside, most: 1.1 }];
}

async function requireCached({ client }: Served, { name, sql }: NamedQuery): Promise<void> {
  const { parquet } = await sourcesOf(client, sql);
  if (parquet.length > 0) throw new Error(`${name} read ${parquet} from Parquet, and not from the table cache.`);
}

async function warmDashboard(folder: string, options: Options): Promise<Figure[]> {
  const source = await startEvents(options);
  const served = await serve(source.url, join(folder, 'events'), ['--cache-path', join(folder, 'cache')]);
  const [postgres, peer] = [await connect(source.url), await duckdb(await replicaFiles(served.storage))];
  const queries = Object.entries(dashboardQueries);
  const isJson = (label: string): boolean => label.startsWith('json');
  // A JSON field becomes a column once two queries have extracted it.
  for (const [, { sql }] of [...queries, ...queries].filter(([label]) => isJson(label))) await served.client.query(sql);
  const warming = await warm(served, 'the events, with their JSON fields');

  const results = [];
  printRow('ms', ['warm', 'duckdb', 'ratio']);
  for (const [label, query] of queries) {
    const times = await raceDashboardQuery(label, query, { postgres, client: served.client, peer }, options.runs);
    results.push({ label, ...times });
  }
  await Promise.all([postgres.end(), peer.close(), served.stop()]);
  await source.stop();

  const figure = (measure: string, times: typeof results, most: number): Figure => ({
    measure,
    unit: 'ms',
    ours: total(times, 'tarndb'),
    beside: ['DuckDB on our Parquet', total(times, 'duckdb')],
    most,
  });
  const json = results.filter(({ label }) => isJson(label));
  const worst = results.toSorted((a, b) => b.tarndb / b.duckdb - a.tarndb / a.duckdb).slice(0, 1);
  return [
    ...warming,
    figure(`The ${json.length} JSON dashboard queries, warm`, json, 0.25),
    figure(`The dashboard query furthest behind, warm: ${worst[0]?.label}`, worst, 1),
  ];
}

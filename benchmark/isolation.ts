import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startPostgres } from '../scripts/postgres.ts';
import { type Server, startServer, sync } from '../scripts/tarndb.ts';
import { connect, run } from '../test/support/source.ts';
import { connectQuietly, listOf, type Probe, preview, probeDuring, startQueries } from './isolation-load.ts';
import { residentMegabytes } from './measure.ts';
import type { Options } from './options.ts';
import { type Figure, report, workFolder } from './report.ts';

const schema = `
  CREATE TABLE tiny AS SELECT generate_series(1, 10) AS id;
  CREATE TABLE big AS SELECT id::bigint, id % 1000 AS k, md5(id::text) AS s FROM generate_series(1, 1000000) id;
  CREATE TABLE documents AS SELECT id, repeat(md5(id::text), 60) AS body FROM generate_series(1, 100000) id`;

/** The default budget is 80% of a container's limit. */
const containerMegabytes = 1536;
const containerBudget = ['--memory-limit', `${Math.floor(containerMegabytes * 0.8)}MB`];

const loadMilliseconds = 12_000;
const allDocuments = 'SELECT * FROM documents';
const endlessInPostgres = 'SELECT count(*) FROM generate_series(1, 100000) a, generate_series(1, 100000) b';

const resident = (server: Server, when?: 'peak'): number => residentMegabytes(server.child.pid, when);
const milliseconds = (measure: string, ours: number, most: number): Figure => ({ measure, unit: 'ms', ours, most });
const percentile95 = (times: readonly number[]): number =>
  times.toSorted((a, b) => a - b)[Math.ceil(times.length * 0.95) - 1] ?? NaN;

async function expectValue(url: string, sql: string, expected: string): Promise<void> {
  const [[value]] = (await run(url, sql)).rows;
  if (value !== expected) throw new Error(`${sql.slice(0, 80)} gave ${value} instead of ${expected}`);
}

async function abandonedResults(server: Server): Promise<Figure[]> {
  const before = resident(server);
  const client = await connect(server.url);
  for (let count = 0; count < 500; count++) await preview(client, allDocuments, 200);
  const afterPreviews = resident(server);
  await client.end();
  for (let count = 0; count < 50; count++) {
    const leaver = await connectQuietly(server.url);
    await leaver.query(`BEGIN; DECLARE c CURSOR FOR ${allDocuments}; FETCH 200 FROM c`);
    leaver.connection.stream.destroy();
  }
  const afterLeaving = resident(server);
  return [
    { measure: 'Memory added by 500 previews of wide rows', unit: 'MB', ours: afterPreviews - before, most: 300 },
    { measure: 'The same, after 50 clients have left mid-result', unit: 'MB', ours: afterLeaving - before, most: 300 },
  ];
}

/** Each of these may succeed or fail with 53200, but the server has to stay within the container and go on answering. */
async function memoryHogs(server: Server): Promise<Figure[]> {
  const outcomes: string[] = [];
  const attempt = async (work: Promise<unknown>): Promise<void> => {
    try {
      await work;
      outcomes.push('answered');
    } catch (error) {
      if ((error as { code?: string }).code !== '53200') throw error;
      outcomes.push('refused');
    }
  };
  const hogs = [
    'SELECT count(*) FROM (SELECT s || a FROM big, generate_series(1, 4) a GROUP BY 1) groups',
    'SELECT length(string_agg(body || a, s)) FROM documents JOIN big USING (id), generate_series(1, 10) a',
    "SELECT length(repeat('x', 900000000))",
    "SELECT count(*) FROM (SELECT repeat('x', 1000) || n FROM generate_series(1, 400000) n ORDER BY 1) sorted",
    ...Array.from({ length: 8 }, () => 'SELECT count(DISTINCT s) FROM big'),
  ];
  const holders = await Promise.all(Array.from({ length: 50 }, () => connect(server.url)));
  for (const holder of holders)
    await attempt(holder.query(`BEGIN; DECLARE c CURSOR FOR ${allDocuments}; FETCH 200 FROM c`));
  await Promise.all(hogs.map((sql) => attempt(run(server.url, sql))));
  await Promise.all(holders.map((holder) => holder.end()));
  await expectValue(server.url, 'SELECT count(DISTINCT s) FROM big', '1000000');
  const refused = outcomes.filter((outcome) => outcome === 'refused').length;
  console.log(`Of ${outcomes.length} cursors and heavy queries, ${refused} failed with 53200.`);
  const measure = 'Peak memory with 50 cursors and 12 heavy queries, under the budget of a 1.5 GB container';
  return [{ measure, unit: 'MB', ours: resident(server, 'peak'), most: containerMegabytes }];
}

async function hugeStatements({ url }: Server): Promise<Figure[]> {
  const seconds = async (condition: string, expected: number): Promise<number> => {
    const start = performance.now();
    await expectValue(url, `SELECT count(*) FROM big WHERE ${condition}`, `${expected}`);
    return (performance.now() - start) / 1000;
  };
  const inList = (count: number): Promise<number> => seconds(`id IN (${listOf(count, (n) => n * 7 + 1)})`, count);
  const figures: Figure[] = [];
  const { ping } = await probeDuring(url, { ping: (client) => client.query('SELECT 1') }, async () => {
    const [quarter, whole] = [await inList(25_000), await inList(100_000)];
    figures.push({ measure: 'A list of 100,000 values', unit: 's', ours: whole, beside: ['25,000', quarter], most: 5 });
    figures.push({ measure: 'A literal of 5 MB', unit: 's', ours: await seconds(`s = '${'x'.repeat(5e6)}'`, 0) });
    const start = performance.now();
    const code = await run(url, `SELECT '${'x'.repeat(2e7)}'`).catch((error) => error.code);
    if (code !== '54000') throw new Error('A statement of 20 MB was not refused.');
    figures.push(milliseconds('Refusing a statement of 20 MB', performance.now() - start, 1000));
  });
  return [...figures, milliseconds('The slowest `SELECT 1` of another session meanwhile', Math.max(...ping), 250)];
}

/** Runs these queries for a while, and returns the times of the probes meanwhile. */
async function underLoad<Name extends string>(
  url: string,
  queries: readonly string[],
  probes: Record<Name, Probe>,
): Promise<Record<Name, number[]>> {
  return probeDuring(url, probes, async () => {
    const disconnect = await startQueries(url, queries);
    await sleep(loadMilliseconds);
    disconnect();
  });
}

async function busyExecutors({ url }: Server): Promise<Figure[]> {
  const times = await underLoad(url, new Array(10).fill(endlessInPostgres), {
    login: async () => (await connect(url)).end(),
    show: (client) => client.query('SHOW timezone'),
    activity: (client) => client.query('SELECT pid, now() - query_start, wait_event FROM pg_stat_activity'),
    cancel: (client) => client.query('SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE pid = 0'),
  });
  const measure = 'The slowest login, `SHOW` or look at `pg_stat_activity` beside 10 endless catalog queries';
  return [milliseconds(measure, Math.max(...Object.values(times).flat()), 5000)];
}

async function heavyQueries({ url }: Server): Promise<Figure[]> {
  const heavy = Array.from(
    { length: 30 },
    (_, n) => `SELECT count(DISTINCT s || a) FROM big, generate_series(1, ${20 + n}) a`,
  );
  const { tiny, scan } = await underLoad(url, heavy, {
    tiny: (client, turn) => client.query(`SELECT count(*) FROM tiny WHERE id <> ${turn}`),
    scan: (client, turn) => client.query(`SELECT max(k) FROM big WHERE k <> ${turn}`),
  });
  return [
    milliseconds('A count of 10 rows beside 30 heavy queries, 95th percentile', percentile95(tiny), 500),
    milliseconds('A scan of a million rows beside them, 95th percentile', percentile95(scan), 500),
  ];
}

async function slowBridge({ url }: Server): Promise<Figure[]> {
  const slow = 'SELECT max(sha512((s || a)::bytea)::text) FROM big, generate_series(1, 100) a';
  const { bridged } = await underLoad(url, [slow], {
    bridged: (client, turn) => client.query(`SELECT hashint4(id + ${turn}) FROM tiny`),
  });
  return [milliseconds('A bridged query of 10 rows beside a slow one, 95th percentile', percentile95(bridged), 500)];
}

/** Each scenario has a new server with these arguments. */
const scenarios: readonly (readonly [(server: Server) => Promise<Figure[]>, string[]])[] = [
  [abandonedResults, []],
  [memoryHogs, containerBudget],
  [hugeStatements, []],
  [busyExecutors, []],
  [heavyQueries, []],
  [slowBridge, []],
];

/** Measures what one client's greed or carelessness costs the other clients and the server. */
export async function isolation({ only }: Options): Promise<void> {
  const storage = join(workFolder, 'isolation');
  rmSync(storage, { recursive: true, force: true });
  const cluster = await startPostgres();
  await run(`${cluster.url}/postgres`, schema);
  await sync(`${cluster.url}/postgres`, storage);
  await cluster.stop();

  const figures: Figure[] = [];
  for (const [index, [scenario, args]] of scenarios.entries()) {
    if (only && !only.includes(index + 1)) continue;
    const server = await startServer(storage, args);
    // These start DuckDB and the first executor.
    await expectValue(server.url, 'SELECT max(k) FROM big', '999');
    await expectValue(server.url, 'SHOW server_encoding', 'UTF8');
    figures.push(...(await scenario(server)));
    await server.stop();
  }
  report('isolation', figures);
}

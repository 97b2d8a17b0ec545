import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { type AddressInfo, connect as connectSocket, createServer } from 'node:net';
import { join, resolve } from 'node:path';
import type pg from 'pg';
import { launch, startServer, sync } from '../scripts/tarndb.ts';
import { total } from '../src/collections/total.ts';
import { latestVersion } from '../src/replica/history.ts';
import { rowFiles } from '../src/replica/table-files.ts';
import type { ReplicaVersion } from '../src/replica/version.ts';
import { LocalStore } from '../src/storage/local.ts';
import { connect } from '../test/support/source.ts';
import { FullSyncs, measureSync, median, race } from './measure.ts';
import type { Options } from './options.ts';
import { type Figure, printRow, report } from './report.ts';
import { onParquet } from './served.ts';
import { startSource } from './source.ts';
import { type Suite, tpcSuite } from './suites.ts';

/** Before each sync, this share of each table's rows is updated, as many are deleted and as many are inserted. */
const changedShare = 0.001;
const keepAllHistory = ['--retention=24h', '--thin-after=24h'];
const megabyte = 2 ** 20;

/** Syncs TPC-H again and again while rows change all over it, and compares what that costs with a full sync. */
export async function changes({ scale, runs, syncs, baseline }: Options): Promise<void> {
  const suite = tpcSuite('tpch', scale);
  // This benchmark changes its source, so it ignores --keep.
  const source = await startSource(suite, false);
  const client = await connect(source.url);
  const changeRows = await prepareChanges(client, suite);
  const store = new LocalStore(join(suite.folder, 'changes'));
  const storedMegabytes = async (): Promise<number> => total(await store.list(''), 'bytes') / megabyte;

  const full = new FullSyncs(source.url, store.location);
  const earlier = baseline && new FullSyncs(source.url, store.location, [], join(resolve(baseline), 'bin/tarndb'));
  const first = await race<string>({ ours: full.run, ...(earlier && { earlier: earlier.run }) }, Math.min(runs, 3));
  const fullSeconds = (first.ours ?? NaN) / 1000;
  rmSync(store.location, { recursive: true });
  const fullBytes = await megabytesFrom(source.url, store.location);
  const [oneCopy, fresh] = [await storedMegabytes(), await latestVersion(store)];

  const [seconds, transfers]: [number[], number[]] = [[], []];
  let worst = fresh;
  printRow('sync', ['seconds', 'storage MB', 'files', 'deleted']);
  for (let round = 1; round <= syncs; round++) {
    await changeRows();
    // Counting the bytes slows a sync down, so each sync is either timed or counted.
    if (round % 20 === 2) transfers.push(await megabytesFrom(source.url, store.location));
    else seconds.push((await measureSync(source.url, store.location, keepAllHistory)).seconds);
    const version = await latestVersion(store);
    if (deletedRows(version) >= deletedRows(worst)) worst = version;
    const counts = [version.tables.flatMap(rowFiles).length, deletedRows(version)].map(String);
    if (round % 10 === 0) printRow(String(round), [median(seconds.slice(-9)), await storedMegabytes(), ...counts]);
  }
  const stored = await storedMegabytes();
  await requireEqual(source.url, store.location);
  const queries = await timeQueries(suite, store.location, { worst, fresh }, Math.min(runs, 3));

  const mean = (values: readonly number[]): number => values.reduce((sum, value) => sum + value, 0) / values.length;
  const [fullSync, copy] = ['A full sync', 'One copy'];
  const figures: Figure[] = [
    {
      measure: 'Sync after scattered changes',
      unit: 's',
      ours: mean(seconds),
      beside: [fullSync, fullSeconds],
      most: 0.3,
    },
    {
      measure: 'Its bytes from the source',
      unit: 'MB',
      ours: mean(transfers),
      beside: [fullSync, fullBytes],
      most: 0.1,
    },
    { measure: 'Its bytes written', unit: 'MB', ours: (stored - oneCopy) / syncs, beside: [copy, oneCopy], most: 0.03 },
    {
      measure: `Storage after ${syncs} syncs, with all history`,
      unit: 'MB',
      ours: stored,
      beside: [copy, oneCopy],
      most: 4,
    },
    {
      measure: `${suite.queries.length} TPC-H queries with the most deleted rows`,
      unit: 's',
      ours: queries.worst,
      beside: ['Freshly synced', queries.fresh],
      most: 1.35,
    },
    {
      measure: 'First sync',
      unit: 's',
      ours: fullSeconds,
      ...(first.earlier && { beside: ['The baseline', first.earlier / 1000], most: 1.15 }),
    },
    full.memory('of all the tables'),
  ];
  report('changes', figures, {
    suite: suite.name,
    syncs,
    seconds,
    worst: worst.number,
    deletedRows: deletedRows(worst),
  });
  if (!baseline) console.log('\nGive --baseline to compare the first sync with that of another checkout.');
  rmSync(store.location, { recursive: true });
  await client.end();
  await source.stop();
}

function deletedRows({ tables }: ReplicaVersion): number {
  return tables.reduce((sum, { files, rows }) => sum + total(files, 'rows') - rows, 0);
}

/**
 * Returns a function that changes random rows of every table. It inserts the rows that it deleted the time before, so the
 * data stays that of TPC-H. Rows are drawn by random ctids, which spares a scan.
 */
async function prepareChanges(client: pg.Client, { tables }: Suite): Promise<() => Promise<unknown>> {
  const rounds: string[] = [];
  await client.query('SELECT setseed(0.5)');
  for (const [table, columns] of Object.entries(tables)) {
    const { rows } = await client.query(`SELECT reltuples, relpages FROM pg_class WHERE relname = '${table}'`);
    const count = Math.round(rows[0].reltuples * changedShare);
    const mostOffset = Math.ceil((1.3 * rows[0].reltuples) / rows[0].relpages);
    const ctids = `SELECT format('(%s,%s)', floor(random() * blocks), ceil(random() * ${mostOffset}))::tid
      FROM generate_series(1, ${3 * count}), (SELECT pg_relation_size('${table}') / 8192) size(blocks)`;
    const isDrawn = `ctid = ANY (ARRAY(SELECT ctid FROM ${table} WHERE ctid = ANY (ARRAY(${ctids}))
      ORDER BY random() LIMIT ${count}))`;
    const comment = columns.at(-1)?.split(' ')[0];
    const remove = `WITH gone AS (DELETE FROM ${table} WHERE ${isDrawn} RETURNING *) INSERT INTO ${table}_gone TABLE gone`;
    await client.query(`CREATE TEMPORARY TABLE ${table}_gone (LIKE ${table}); ${remove}`);
    rounds.push(`INSERT INTO ${table} TABLE ${table}_gone; TRUNCATE ${table}_gone; ${remove};
      UPDATE ${table} SET ${comment} = reverse(${comment}) WHERE ${isDrawn}`);
  }
  return () => client.query(rounds.join('; '));
}

/** Syncs through a proxy, and returns how much the source sent. */
async function megabytesFrom(source: string, storage: string): Promise<number> {
  const url = new URL(source);
  const [port, host] = [Number(url.port), url.hostname];
  let bytes = 0;
  const proxy = createServer((near) => {
    const far = connectSocket(port, host).on('data', ({ length }) => {
      bytes += length;
    });
    near.on('error', () => far.destroy()).pipe(far);
    far.on('error', () => near.destroy()).pipe(near);
  });
  await once(proxy.listen(0, host), 'listening');
  url.port = String((proxy.address() as AddressInfo).port);
  await sync(url.href, storage, keepAllHistory).finally(() => proxy.close());
  return bytes / megabyte;
}

async function requireEqual(source: string, storage: string): Promise<void> {
  const { stdout, stderr } = await launch(['verify', '--pg-database-url', source, '--storage-path', storage]).exited;
  if (!/^Tables: \d+ equal\.$/m.test(stdout))
    throw new Error(`The replica differs from its source:\n${stdout}${stderr}`);
}

/** Returns the seconds that the queries take on the Parquet files of each version. */
async function timeQueries<Name extends string>(
  { queries }: Suite,
  storage: string,
  versions: Record<Name, ReplicaVersion>,
  runs: number,
): Promise<Record<Name, number>> {
  const server = await startServer(storage, onParquet);
  const clients = new Map<Name, pg.Client>();
  for (const [name, { publishedAt }] of Object.entries<ReplicaVersion>(versions)) {
    const client = await connect(server.url);
    await client.query(`SET tarndb.fallback = off; SET tarndb.as_of = '${publishedAt}'`);
    clients.set(name as Name, client);
  }
  const seconds = Object.fromEntries([...clients.keys()].map((name) => [name, 0])) as Record<Name, number>;
  for (const { sql } of queries) {
    const times = await race(
      Object.fromEntries([...clients].map(([name, client]) => [name, () => client.query(sql)])),
      runs,
    );
    for (const name of clients.keys()) seconds[name] += (times[name] ?? NaN) / 1000;
  }
  await Promise.all([...clients.values()].map((client) => client.end()));
  await server.stop();
  return seconds;
}

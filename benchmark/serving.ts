import { execFile } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { parseArgs, promisify } from 'node:util';
import { PGlite } from '@electric-sql/pglite';
import { cacheFolder } from '../scripts/python.ts';
import { startServer, sync } from '../scripts/tarndb.ts';
import { LocalStore } from '../src/storage/local.ts';
import { connect, run as query } from '../test/support/source.ts';
import { plainDuckdb } from './clients.ts';
import { race, residentMegabytes } from './measure.ts';
import { printRow, saveJson } from './report.ts';
import { startSource } from './source.ts';
import { tpcSuite } from './suites.ts';

const execute = promisify(execFile);
const folder = join(cacheFolder, 'benchmark', 'serving');

/** What a server costs besides the work of its queries. The data is TPC-H at the scale that has 1.2 million lines. */
export async function run(args: string[]): Promise<void> {
  const { values: options } = parseArgs({
    args,
    options: {
      runs: { type: 'string', default: '3' },
      keep: { type: 'boolean', default: false },
      json: { type: 'string' },
    },
  });
  const runs = Number(options.runs);
  const source = await startSource(tpcSuite('tpch', 0.2), options.keep);
  const [storage, crowded] = [join(folder, 'replica'), join(folder, 'crowded')];
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  await sync(source.url, storage);
  await sync(await thousandTables(source.url), crowded);

  const server = await startServer(storage);
  await query(server.url, 'SELECT count(*) FROM nation');
  await setTimeout(5000);
  const idle = residentMegabytes(server.child.pid);

  const toPsql = (url: string) => () =>
    execute('psql', ['-XAt', '-o', '/dev/null', '-c', 'SELECT * FROM lineitem LIMIT 1000000', url]);
  const large = await race({ ours: toPsql(server.url), theirs: toPsql(source.url) }, runs);
  const peak = residentMegabytes(server.child.pid, 'peak');
  const small = await smallQueries(server.url, storage, runs);
  const busy = await race({ ours: () => crowd(server.url, 16), theirs: () => crowd(server.url, 2) }, runs);
  await server.stop();
  const starts = await race(
    { few: firstAnswer(storage, 'nation'), many: firstAnswer(crowded, 't1'), bare: await bareLoad() },
    runs,
  );

  const rows = {
    'large result': [large.ours, large.theirs, 'ms for a million rows to psql, beside Postgres'],
    'small query': [small.ours, small.theirs, 'ms for 1,000 prepared one-row queries, beside DuckDB in process'],
    '16 clients': [1e6 / busy.ours, 1e6 / busy.theirs, 'rounds in 1,000 s, beside 2 clients'],
    start: [starts.few, starts.bare, 'ms to the first answer, beside a bare PGlite load'],
    '1,000 tables': [starts.many, starts.bare, 'the same'],
  } as const;
  printRow('', ['tarndb', 'beside', 'ratio']);
  for (const [name, [ours, theirs, note]] of Object.entries(rows)) printRow(name, [ours, theirs, ours / theirs], note);
  printRow('memory', [idle, peak], 'MB idle, and at the peak of the large result');
  saveJson(options.json ?? join(folder, 'results.json'), { runs, rows, megabytes: { idle, peak } });
  await source.stop();
}

async function thousandTables(url: string): Promise<string> {
  const crowded = url.replace(/postgres$/, 'crowded');
  await query(url, 'DROP DATABASE IF EXISTS crowded');
  await query(url, 'CREATE DATABASE crowded');
  const table = (number: number): string => `CREATE TABLE t${number} (id int PRIMARY KEY, name text, at timestamptz);
    INSERT INTO t${number} VALUES (1, 'one', now());`;
  await query(crowded, Array.from({ length: 1000 }, (_, number) => table(number)).join(''));
  return crowded;
}

async function smallQueries(url: string, storage: string, runs: number): Promise<{ ours: number; theirs: number }> {
  const text = 'SELECT n_name FROM nation WHERE n_nationkey = $1';
  const [client, prepared] = [await connect(url), await (await plainDuckdb(new LocalStore(storage))).prepare(text)];
  const repeated = (ask: (key: number) => Promise<unknown>) => async (): Promise<void> => {
    for (let count = 0; count < 1000; count++) await ask(count % 25);
  };
  const ours = repeated((key) => client.query({ name: 'one', text, values: [key] }));
  const theirs = repeated((key) => {
    prepared.bindInteger(1, key);
    return prepared.runAndReadAll();
  });
  return race({ ours, theirs }, runs).finally(() => client.end());
}

/** One round is 160 aggregations, shared among the clients. */
async function crowd(url: string, count: number): Promise<void> {
  const sql = 'SELECT o_orderpriority, count(*), sum(o_totalprice) FROM orders WHERE o_custkey > $1 GROUP BY 1';
  const work = async (): Promise<void> => {
    const client = await connect(url);
    for (let number = 0; number < 160 / count; number++) await client.query(sql, [number]);
    await client.end();
  };
  await Promise.all(Array.from({ length: count }, work));
}

function firstAnswer(storage: string, table: string): () => Promise<void> {
  return async () => {
    const server = await startServer(storage);
    await query(server.url, `SELECT * FROM ${table}`);
    server.child.kill('SIGKILL');
  };
}

/** A new process that loads a ready data directory and answers one query. */
async function bareLoad(): Promise<() => Promise<unknown>> {
  const [file, fresh] = [join(folder, 'pglite.tar'), await PGlite.create()];
  writeFileSync(file, Buffer.from(await (await fresh.dumpDataDir('none')).arrayBuffer()));
  await fresh.close();
  const script = `import { readFileSync } from 'node:fs'; import { PGlite } from '@electric-sql/pglite';
    const postgres = await PGlite.create({ loadDataDir: new Blob([readFileSync(process.argv[1])]) });
    await postgres.query('SELECT 1'); process.kill(process.pid, 'SIGKILL');`;
  return () =>
    execute(process.execPath, ['--input-type=module', '-e', script, file]).catch((error) => {
      if (error.signal !== 'SIGKILL') throw error;
    });
}

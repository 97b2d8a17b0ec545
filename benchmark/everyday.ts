import { execFile } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type pg from 'pg';
import { type Cluster, startPostgres } from '../scripts/postgres.ts';
import { startServer, sync } from '../scripts/tarndb.ts';
import { total } from '../src/collections/total.ts';
import { ask, difference } from '../test/support/compare.ts';
import { connect, run } from '../test/support/source.ts';
import { type EverydayCase, type EverydayDatabase, everydayDatabases } from './everyday-cases.ts';
import { race } from './measure.ts';
import type { Options } from './options.ts';
import { type Figure, printRow, report, workFolder } from './report.ts';
import { keptFolder, postgresSettings } from './source.ts';

/** The URLs of a database and of its replica. */
interface Pair {
  readonly postgres: string;
  readonly tarndb: string;
}

interface Timing {
  readonly name: string;
  /** The milliseconds of the first run and of the second. */
  readonly tarndb: readonly number[];
  readonly postgres: readonly number[];
  /** The error, or how the answer differs from Postgres's. */
  readonly fault?: string;
}

const runNames = ['first', 'second'];
const integerCount = 5_000_000;

const bulk: EverydayDatabase = {
  name: 'bulk',
  options: 'TEMPLATE template0',
  source: `
    CREATE TABLE integers AS SELECT g AS n FROM generate_series(1, ${integerCount}) g;
    CREATE TABLE mixed AS
    SELECT g::bigint AS id, g % 1000 AS bucket, md5(g::text) AS digest, (g * 0.01)::numeric(12, 2) AS amount,
      timestamptz '2024-01-01' + g * interval '1 s' AS at
    FROM generate_series(1, 1000000) g`,
  cases: [],
};

/** Times what analysts write, beside Postgres with its indexes. The server has its default settings. */
export async function everyday(options: Options): Promise<void> {
  const cluster = await startPostgres(postgresSettings, options.keep ? keptFolder('everyday') : undefined);
  const isChosen = (name: string): boolean => new RegExp(options.name ?? '').test(name);
  const timings: Timing[] = [];
  printRow('ms', ['tarndb 1st', 'tarndb 2nd', 'postgres 1st', 'postgres 2nd']);
  for (const database of everydayDatabases()) {
    const chosen = database.cases.filter(({ name }) => isChosen(name));
    if (chosen.length === 0) continue;
    await withReplica(cluster, database, async (pair) => {
      for (const each of chosen) {
        const timing = await timeCase(each, pair);
        printRow(database.name, [...timing.tarndb, ...timing.postgres], `${each.name} ${timing.fault ?? ''}`);
        timings.push(timing);
      }
    });
  }
  const figures = timings.length > 0 ? summarise(timings) : [];
  if (isChosen(bulk.name)) {
    await withReplica(cluster, bulk, async (pair) => {
      figures.push(await bridgeRate(pair, options.runs), await binaryCopy(pair, options.runs));
    });
  }
  report('everyday', figures, { timings });
  if (timings.some(({ fault }) => fault)) process.exitCode = 1;
  await cluster.stop();
}

async function withReplica(
  cluster: Cluster,
  { name, options, source }: EverydayDatabase,
  work: (pair: Pair) => Promise<void>,
): Promise<void> {
  const [admin, postgres] = [`${cluster.url}/postgres`, `${cluster.url}/${name}`];
  const found = await run(admin, 'SELECT FROM pg_database WHERE datname = $1', [name]);
  if (found.rowCount === 0) {
    console.error(`Loading ${name} into Postgres`);
    await run(admin, `CREATE DATABASE ${name} ${options}`);
    await run(postgres, source);
    await run(postgres, 'VACUUM ANALYZE');
  }
  const storage = join(workFolder, `everyday-${name}`);
  rmSync(storage, { recursive: true, force: true });
  await sync(postgres, storage);
  const server = await startServer(storage);
  await work({ postgres, tarndb: server.url });
  await server.stop();
}

/** Runs a case twice on each server, in a fresh session, and checks both of the replica's answers. */
async function timeCase({ name, sql, ordered }: EverydayCase, pair: Pair): Promise<Timing> {
  const [postgres, tarndb] = [await runTwice(pair.postgres, sql), await runTwice(pair.tarndb, sql)];
  const expected = postgres.answers[0];
  if (expected.error) throw new Error(`Postgres rejects ${name}: ${expected.message}`);
  const fault = tarndb.answers.map((answer) => difference(expected, answer, { ordered })).find(Boolean);
  return { name, tarndb: tarndb.times, postgres: postgres.times, fault };
}

async function runTwice(url: string, sql: string) {
  const client = await connect(url);
  await client.query("SET statement_timeout = '60s'");
  const [times, answers] = [[] as number[], [] as Awaited<ReturnType<typeof ask>>[]];
  for (const _ of runNames) {
    const start = performance.now();
    answers.push(await ask(client, sql));
    times.push(performance.now() - start);
  }
  await client.end();
  return { times, answers };
}

function summarise(timings: readonly Timing[]): Figure[] {
  const faults = timings.filter(({ fault }) => fault).length;
  const byRun = runNames.flatMap((runName, index): Figure[] => {
    const pairs = timings.map(({ tarndb, postgres }) => ({
      ours: tarndb[index] ?? NaN,
      theirs: postgres[index] ?? NaN,
    }));
    const logarithms = pairs.map(({ ours, theirs }) => ({ ours: Math.log(ours), theirs: Math.log(theirs) }));
    const mean = (side: 'ours' | 'theirs'): number => Math.exp(total(logarithms, side) / pairs.length);
    const quick = pairs.filter(({ ours, theirs }) => ours <= Math.max(theirs, 250));
    const slow = pairs.filter(({ ours, theirs }) => ours > Math.max(5 * theirs, 1000));
    return [
      {
        measure: `Geometric mean, ${runName} run`,
        unit: 'ms',
        ours: mean('ours'),
        beside: ['Postgres', mean('theirs')],
        most: 0.5,
      },
      {
        measure: `No longer than Postgres or 250 ms, ${runName} run`,
        unit: '%',
        ours: (100 * quick.length) / pairs.length,
        least: 90,
      },
      {
        measure: `Longer than both 5 times Postgres and 1 s, ${runName} run`,
        unit: 'queries',
        ours: slow.length,
        most: 0,
      },
    ];
  });
  return [{ measure: `Refused or wrong, of ${timings.length}`, unit: 'queries', ours: faults, most: 0 }, ...byRun];
}

async function bridgeRate(pair: Pair, runs: number): Promise<Figure> {
  const sql = 'SELECT sum(hashint4(n)) FROM integers';
  const [postgres, tarndb]: pg.Client[] = [await connect(pair.postgres), await connect(pair.tarndb)];
  const plan = JSON.stringify((await ask(tarndb, `EXPLAIN ${sql}`)).rows);
  if (!/bridge/i.test(plan))
    throw new Error(`hashint4 no longer crosses the bridge, so choose another function: ${plan}`);
  const fault = difference(await ask(postgres, sql), await ask(tarndb, sql));
  if (fault) throw new Error(`The sum of hashes is wrong: ${fault}`);
  const times = await race({ tarndb: () => ask(tarndb, sql) }, runs);
  await Promise.all([postgres?.end(), tarndb?.end()]);
  const measure = 'An untranslated function over 5 million distinct integers';
  return { measure, unit: 'million rows/s', ours: integerCount / times.tarndb / 1000, least: 1.5 };
}

async function binaryCopy(pair: Pair, runs: number): Promise<Figure> {
  const psql = (url: string, command: string) => promisify(execFile)('psql', ['-XAtq', '-c', command, url]);
  const digest = async (url: string): Promise<string> =>
    (await psql(url, "\\copy (SELECT * FROM mixed ORDER BY id) TO PROGRAM 'cksum' (FORMAT binary)")).stdout;
  if ((await digest(pair.tarndb)) !== (await digest(pair.postgres))) throw new Error('The binary COPY is wrong.');
  const copy = (url: string) => () => psql(url, "\\copy mixed TO '/dev/null' (FORMAT binary)");
  const times = await race({ tarndb: copy(pair.tarndb), postgres: copy(pair.postgres) }, runs);
  const beside = ['Postgres', times.postgres / 1000] as const;
  return { measure: 'Binary COPY of a million rows', unit: 's', ours: times.tarndb / 1000, beside, most: 1.3 };
}

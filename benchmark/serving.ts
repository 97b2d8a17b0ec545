import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { connect } from '../test/support/source.ts';
import { race, residentMegabytes } from './measure.ts';
import { oneRowQueries } from './one-row-queries.ts';
import type { Options } from './options.ts';
import { type Figure, report } from './report.ts';
import { type Served, serve } from './served.ts';
import { startSource } from './source.ts';
import { startUp } from './start-up.ts';
import { tpcSuite } from './suites.ts';

const execute = promisify(execFile);

/**
 * Measures the server's own overhead on TPC-H data: idle memory, large results, small queries, throughput and start-up.
 */
export async function serving({ scale, runs, keep }: Options): Promise<void> {
  const suite = tpcSuite('tpch', scale);
  const source = await startSource(suite, keep);
  const served = await serve(source.url, join(suite.folder, 'replica'));
  await served.client.query('SELECT count(*) FROM nation');
  await setTimeout(5000);
  const figures: Figure[] = [
    { measure: 'Memory of an idle server', unit: 'MB', ours: residentMegabytes(served.server.child.pid), most: 800 },
    ...(await largeResult(served, source.url, runs)),
    ...(await oneRowQueries(served, source.url, runs)),
    await throughput(served.url, runs),
  ];
  await served.stop();
  report('serving', [...figures, ...(await startUp(served.storage, source.url, runs))], { runs });
  await source.stop();
}

async function largeResult({ server, url }: Served, source: string, runs: number): Promise<Figure[]> {
  // This selects just over a million rows. With a LIMIT, the two servers could return different rows.
  const sql = 'SELECT * FROM lineitem WHERE l_orderkey <= 1000000';
  const before = residentMegabytes(server.child.pid);
  const toPsql = (target: string) => () => execute('psql', ['-XAt', '-o', '/dev/null', '-c', sql, target]);
  const { ours, theirs } = await race({ ours: toPsql(url), theirs: toPsql(source) }, runs);
  const growth = residentMegabytes(server.child.pid, 'peak') - before;

  const [actual, expected] = [await digest(url, sql), await digest(source, sql)];
  if (actual.hash !== expected.hash) throw new Error('The million rows are not those of Postgres.');
  return [
    { measure: 'A million rows to psql', unit: 's', ours: ours / 1000, beside: ['Postgres', theirs / 1000], most: 1 },
    {
      measure: 'Memory added by a million rows',
      unit: 'MB',
      ours: growth,
      beside: ['The result', actual.megabytes],
      most: 1,
    },
  ];
}

/** Returns a hash of a result that ignores the order of its rows, and the result's size as protocol messages. */
async function digest(url: string, sql: string): Promise<{ hash: string; megabytes: number }> {
  const { stdout } = await execute('psql', ['-XAt', '-c', sql, url], { maxBuffer: 2 ** 29 });
  const lines = stdout.trimEnd().split('\n').sort();
  const framing = 6 + 3 * (lines[0]?.split('|').length ?? 0);
  const hash = createHash('sha256').update(lines.join()).digest('hex');
  return { hash, megabytes: (stdout.length + framing * lines.length) / 2 ** 20 };
}

async function throughput(url: string, runs: number): Promise<Figure> {
  const sql = 'SELECT o_orderpriority, count(*), sum(o_totalprice) FROM orders WHERE o_custkey > $1 GROUP BY 1';
  const queries = 160;
  const withClients = (clients: number) => (): Promise<unknown> => {
    const work = async (_: unknown, first: number): Promise<void> => {
      const client = await connect(url);
      for (let number = first; number < queries; number += clients) await client.query(sql, [number]);
      await client.end();
    };
    return Promise.all(Array.from({ length: clients }, work));
  };
  const { many, few } = await race({ many: withClients(16), few: withClients(2) }, runs);
  const [ours, theirs] = [(queries * 1000) / many, (queries * 1000) / few];
  return { measure: 'Throughput with 16 clients', unit: 'a second', ours, beside: ['2 clients', theirs], least: 0.9 };
}

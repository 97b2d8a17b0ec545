import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { launch } from '../scripts/tarndb.ts';
import { seeded } from '../test/support/random.ts';
import { connect } from '../test/support/source.ts';
import { sourcesOf, warmAll } from '../test/support/table-cache.ts';
import { checkAnswer } from './answers.ts';
import { median } from './measure.ts';
import { type Figure, printRow } from './report.ts';
import { type Served, serve } from './served.ts';
import type { NamedQuery } from './suites.ts';

/** Ten times a second, 60 line items and 20 orders are updated, and 10 line items are deleted and 10 inserted. */
const batch = { milliseconds: 100, updatedItems: 60, updatedOrders: 20, replacedItems: 10 };

/**
 * Times passes over the queries on a server that follows a one-second sync, and on one whose replica stands still.
 * The load and the sync run throughout. The following server is stopped during the other's passes, so that its work
 * on new versions counts against itself alone. A pass is timed whole, so that a query that misses the cache counts.
 */
export async function whileChanging(
  still: Served,
  source: string,
  queries: readonly NamedQuery[],
  folder: string,
  runs: number,
): Promise<Figure> {
  const following = await serve(source, join(folder, 'changing'), ['--cache-path', join(folder, 'cache')]);
  const slot = ['--pg-replication-slot', 'benchmark', '--pg-sync-interval', '1s'];
  const syncing = launch(['sync', '--pg-database-url', source, '--storage-path', following.storage, ...slot]);
  const [postgres, writer] = [await connect(source), await connect(source)];
  await warmAll(following.url);
  const settle = async (): Promise<void> => {
    const [{ now }] = (await postgres.query('SELECT now()::text')).rows;
    const isReady = `SELECT FROM tarndb.tables HAVING bool_and(cached AND synced_at >= '${now}')`;
    while ((await following.client.query(isReady)).rowCount === 0) {
      if (syncing.child.exitCode !== null) throw new Error(`The sync failed:\n${syncing.log()}`);
      await sleep(200);
    }
  };
  await settle();

  const load = new AbortController();
  const changes = change(writer, load.signal);
  const times: Record<'following' | 'still', number[]> = { following: [], still: [] };
  printRow('ms a pass', ['following', 'still']);
  for (let run = 0; run < runs; run++) {
    await settle();
    times.following.push(await pass(following.client, queries));
    following.server.child.kill('SIGSTOP');
    times.still.push(await pass(still.client, queries).finally(() => following.server.child.kill('SIGCONT')));
    printRow(String(run + 1), [times.following[run], times.still[run]]);
  }
  load.abort();
  const rate = await changes;

  await settle();
  for (const { name, sql } of queries) {
    const { status, detail } = await checkAnswer(sql, postgres, following.client, following.url);
    if (status !== 'equal') throw new Error(`After the changes, the answer to ${name} is ${status}: ${detail}`);
    if ((await sourcesOf(following.client, sql)).parquet.length > 0)
      throw new Error(`${name} has left the table cache.`);
  }
  syncing.child.kill('SIGINT');
  await Promise.all([syncing.exited, following.stop(), postgres.end(), writer.end()]);
  return {
    measure: `${queries.length} TPC-H queries, warm, while ${Math.round(rate)} changes a second arrive`,
    unit: 's',
    ours: median(times.following) / 1000,
    beside: ['The same load, with the sync writing elsewhere', median(times.still) / 1000],
    most: 1.3,
  };
}

async function pass(client: pg.Client, queries: readonly NamedQuery[]): Promise<number> {
  const start = performance.now();
  for (const { sql } of queries) await client.query({ text: sql, rowMode: 'array' });
  return performance.now() - start;
}

/** Changes rows all over `lineitem` and `orders` until the signal aborts, and returns how many it changed a second. */
async function change(writer: pg.Client, signal: AbortSignal): Promise<number> {
  const random = seeded(1);
  const orders: string[] = (await writer.query('SELECT o_orderkey FROM orders')).rows.map((row) => row.o_orderkey);
  const keys = (count: number): string => Array.from({ length: count }, () => random.pick(orders)).join();
  await writer.query('SET synchronous_commit = off');
  const start = performance.now();
  let changed = 0;
  for (let number = 1; !signal.aborted; number++) {
    const results = await writer.query(`
      UPDATE lineitem SET l_quantity = l_quantity % 50 + 1 WHERE l_orderkey IN (${keys(batch.updatedItems)}) AND l_linenumber = 1;
      UPDATE orders SET o_totalprice = o_totalprice + 1 WHERE o_orderkey IN (${keys(batch.updatedOrders)});
      INSERT INTO lineitem SELECT l_orderkey, l_partkey, l_suppkey, ${number + 7}, l_quantity, l_extendedprice, l_discount, l_tax,
          l_returnflag, l_linestatus, l_shipdate, l_commitdate, l_receiptdate, l_shipinstruct, l_shipmode, l_comment
        FROM lineitem WHERE l_orderkey IN (${keys(batch.replacedItems)}) AND l_linenumber = 1;
      DELETE FROM lineitem WHERE l_orderkey IN (${keys(batch.replacedItems)}) AND l_linenumber = 1`);
    changed += [results].flat().reduce((sum, { rowCount }) => sum + (rowCount ?? 0), 0);
    await sleep(Math.max(start + number * batch.milliseconds - performance.now(), 0));
  }
  return changed / ((performance.now() - start) / 1000);
}

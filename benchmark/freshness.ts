import { mkdirSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { startPostgres } from '../scripts/postgres.ts';
import { connect, run as query } from '../test/support/source.ts';
import { FollowedReplica, type Observation, percentile, pgbench, slotFlag } from './following.ts';
import { measureSync, median } from './measure.ts';
import type { Options } from './options.ts';
import { type Figure, printRow, report, workFolder } from './report.ts';

/** Each of pgbench's transactions changes four rows, and so does each of ours. */
const rate = ['--rate=500', '--client=4', '--no-vacuum', '--protocol=prepared'];

const balances = `SELECT (SELECT sum(abalance) FROM pgbench_accounts), (SELECT sum(tbalance) FROM pgbench_tellers),
  (SELECT sum(bbalance) FROM pgbench_branches)`;

/** Measures how far behind its source a replica is that follows a replication slot, and what following costs. */
export async function freshness({ seconds, rows }: Options): Promise<void> {
  mkdirSync(workFolder, { recursive: true });
  const cluster = await startPostgres({ wal_level: 'logical', shared_buffers: '2GB', max_wal_size: '8GB' });
  const database = async (name: string): Promise<string> => {
    await query(`${cluster.url}/postgres`, `CREATE DATABASE ${name}`);
    return `${cluster.url}/${name}`;
  };
  const fewRows = Math.ceil(rows / 20);
  const bank = await underPgbench(await database('bank'), `${cluster.url}/postgres`, fewRows, seconds);
  const { lags: small } = await withUuids(await database('small'), fewRows, seconds / 5);
  const { lags: large, backlog } = await withUuids(await database('large'), rows, seconds / 5);
  const measure = `Median lag with ${rows.toLocaleString('en-US')} uuid keys`;
  const beside = [`${fewRows.toLocaleString('en-US')} keys`, median(small)] as const;
  const uuids: Figure[] = [
    { measure, unit: 's', ours: median(large), beside, most: 1.5 },
    {
      measure: 'Its 99th percentile',
      unit: 's',
      ours: percentile(large, 0.99),
      beside: [beside[0], percentile(small, 0.99)],
    },
    { measure: 'Catching up on 1.5% of those rows', unit: 'changes/s', ours: backlog, least: 20_000 },
  ];
  report('freshness', [...bank, ...uuids], { seconds, rows });
  await cluster.stop();
}

async function underPgbench(url: string, otherUrl: string, accounts: number, seconds: number): Promise<Figure[]> {
  const scale = Math.ceil(accounts / 100_000);
  await pgbench(url, ['--initialize', `--scale=${scale}`, '--quiet']);
  const replica = await FollowedReplica.start(url);
  const load = pgbench(url, [...rate, `--time=${Math.ceil(seconds)}`]);
  const { lags, observations } = await replica.watch(load, balances);
  const changes = 4 * Number(/^tps = ([\d.]+)/m.exec(await load)?.[1]);
  const disagreeing = observations.filter(({ answer }) => new Set(answer).size !== 1).length;
  const blocks = await blocksWhileIdle(url, otherUrl, Math.min(seconds, 30));
  await replica.stop();
  const backlog = await catchUp(replica, scale * 100_000, 0.3, 'UPDATE pgbench_accounts SET filler = i WHERE aid', 'n');
  await replica.remove();
  return [
    { measure: 'Load', unit: 'changes/s', ours: changes, least: 1900 },
    { measure: 'Commit to visible, median', unit: 's', ours: median(lags), most: 2 },
    { measure: 'Commit to visible, 99th percentile', unit: 's', ours: percentile(lags, 0.99), most: 5 },
    {
      measure: `Of ${observations.length} samples, the balances differ in`,
      unit: 'samples',
      ours: disagreeing,
      most: 0,
    },
    { measure: 'Catching up on a backlog', unit: 'changes/s', ours: backlog, least: 20_000 },
    { measure: 'Read of followed tables while they do not change', unit: 'blocks', ours: blocks, most: 0 },
    ...levels(observations),
  ];
}

/** Compares the run's last quarter with its second, when the caches have filled. */
function levels(observations: readonly Observation[]): Figure[] {
  const measures = [
    ['syncMegabytes', "The sync's memory", 'MB'],
    ['serverMegabytes', "The server's memory", 'MB'],
    ['files', 'Files of the newest version', 'files'],
    ['milliseconds', 'Time to sum the balances', 'ms'],
  ] as const;
  const inQuarter = (quarter: number, name: (typeof measures)[number][0]): number => {
    const within = observations.filter((_, index) => Math.floor((4 * index) / observations.length) === quarter);
    return median(within.map((observation) => observation[name]));
  };
  printRow('quarter', ['sync MB', 'server MB', 'files', 'query ms'], 'medians');
  for (const quarter of [0, 1, 2, 3])
    printRow(
      String(quarter + 1),
      measures.map(([name]) => inQuarter(quarter, name)),
    );
  return measures.map(([name, measure, unit]) => ({
    measure: `${measure}, last quarter`,
    unit,
    ours: inQuarter(3, name),
    beside: ['second quarter', inQuarter(1, name)],
    most: 1.25,
  }));
}

/** Another database keeps committing meanwhile, so that the sync cannot tell from the snapshot alone that it may rest. */
async function blocksWhileIdle(url: string, otherUrl: string, seconds: number): Promise<number> {
  await query(url, 'ALTER SYSTEM SET autovacuum = off');
  await query(url, 'SELECT pg_reload_conf()');
  await query(url, 'VACUUM ANALYZE');
  const other = await connect(otherUrl);
  const blocksAfter = async (pause: number): Promise<number> => {
    for (let waited = 0; waited < pause; waited += 0.25) {
      await other.query("SELECT pg_logical_emit_message(true, 'benchmark', '')");
      await setTimeout(250);
    }
    const { rows } = await query(
      url,
      `SELECT sum(heap_blks_read + heap_blks_hit + idx_blks_read + idx_blks_hit) FROM pg_statio_user_tables
      WHERE relid IN (SELECT prrelid FROM pg_publication_rel)`,
    );
    return Number(rows[0][0]);
  };
  // A session may hold its counts back for ten seconds.
  const before = await blocksAfter(12);
  const blocks = (await blocksAfter(seconds)) - before;
  await other.end();
  await query(url, 'ALTER SYSTEM RESET autovacuum');
  await query(url, 'SELECT pg_reload_conf()');
  return blocks;
}

/**
 * Updates a share of a table's rows, ten to a transaction, and times the one sync that catches up, with its start.
 * `update` ends in the key's column, and `key` makes a key from a row's number `n`.
 */
async function catchUp(
  replica: FollowedReplica,
  rows: number,
  share: number,
  update: string,
  key: string,
): Promise<number> {
  const transactions = Math.ceil((rows * share) / 10);
  await query(
    replica.source,
    `DO $$ BEGIN FOR i IN 0..${transactions - 1} LOOP
      ${update} = ANY (ARRAY(
        SELECT ${key} FROM generate_series(0, 9) j, LATERAL (SELECT 1 + (i * 10 + j) * 7919::int8 % ${rows}) numbers (n)));
      COMMIT;
    END LOOP; END $$`,
  );
  return (10 * transactions) / (await measureSync(replica.source, replica.storage, slotFlag)).seconds;
}

/** Returns the lags under updates of random rows, including those before the keys are indexed, and a backlog's rate. */
async function withUuids(url: string, rows: number, seconds: number): Promise<{ lags: number[]; backlog: number }> {
  console.error(`Loading ${rows.toLocaleString('en-US')} rows with uuid keys`);
  await query(
    url,
    `CREATE TABLE items AS SELECT md5(i::text)::uuid AS id, i AS number, 0 AS stock FROM generate_series(1, ${rows}) i;
    SET maintenance_work_mem = '1GB'; ALTER TABLE items ADD PRIMARY KEY (id)`,
  );
  await query(url, 'VACUUM ANALYZE');
  await query(url, 'CHECKPOINT');
  const replica = await FollowedReplica.start(url);
  const update = `UPDATE items SET stock = stock + 1 WHERE id = md5(:n::int::text)::uuid;`;
  const script = `\\set n random(1, ${rows})\n${update}\n`.repeat(4);
  const { lags } = await replica.watch(pgbench(url, [...rate, `--time=${Math.ceil(seconds)}`, '--file=-'], script));
  await replica.expectSourceAnswer('SELECT count(*), sum(stock), sum(stock::int8 * number) FROM items');
  await replica.stop();
  const backlog = await catchUp(replica, rows, 0.015, 'UPDATE items SET stock = i WHERE id', 'md5(n::text)::uuid');
  await replica.remove();
  return { lags, backlog };
}

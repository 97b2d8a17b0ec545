import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

import type pg from 'pg';
import { serialize } from 'pg-protocol';
import { startPostgres } from '../scripts/postgres.ts';

import { type ServerProcess, startServer, sync } from '../scripts/tarndb.ts';
import { connect } from '../test/support/source.ts';
import { listOf, preview } from './isolation-load.ts';
import { median, residentMegabytes } from './measure.ts';
import type { Options } from './options.ts';
import { type Figure, outcome, printRow, report, workFolder } from './report.ts';

const accounts = 50_000;

/** Money only moves between accounts, and `ledger` says how far it has: so each version has one right answer. */
const schema = `
  CREATE TABLE accounts AS SELECT id, 100 AS balance FROM generate_series(1, ${accounts}) id;
  CREATE TABLE ledger AS SELECT 0 AS transfers;
  CREATE TABLE documents AS SELECT id, repeat(md5(id::text), 60) AS body FROM generate_series(1, 30000) id`;
const transfer = `
  UPDATE accounts SET balance = balance + CASE id % 2 WHEN 0 THEN 1 ELSE -1 END;
  UPDATE ledger SET transfers = transfers + 1`;
const endless = 'SELECT max(a.id + b.id + c.id) FROM accounts a, accounts b, accounts c';
const longestTask = 60_000;

/** The first fifth of a run starts workers and fills caches. Memory is level if it grows by no more than this afterwards. */
const mostGrowth = 1.1;
/** Workers that are no longer needed have ended by then. */
const restSeconds = 40;

type Client = pg.Client & { processID: number; secretKey: number };

async function value(client: pg.Client, text: string, name?: string, ...values: number[]): Promise<string> {
  return (await client.query({ text, name, values, rowMode: 'array' })).rows[0]?.[0];
}

/** Weight and work. A task says whether its answer was right. */
const tasks: Record<string, [number, (client: Client, server: ServerProcess) => Promise<boolean>]> = {
  total: [20, async (client) => (await value(client, 'SELECT sum(balance) FROM accounts')) === `${accounts * 100}`],
  prepared: [
    30,
    async (client) => {
      const id = 2 * Math.ceil((Math.random() * accounts) / 2);
      return (
        (await value(client, 'SELECT balance - transfers FROM accounts, ledger WHERE id = $1', 'one', id)) === '100'
      );
    },
  ],
  transaction: [
    15,
    async (client) => {
      await client.query('BEGIN');
      const transfers = await value(client, 'SELECT transfers FROM ledger');
      await sleep(Math.random() * 2000);
      const gained = await value(client, 'SELECT max(balance) - 100 FROM accounts');
      await client.query('COMMIT');
      return gained === transfers;
    },
  ],
  stream: [
    5,
    async (client) => (await client.query('SELECT id FROM accounts WHERE id % 10 = 0')).rowCount === accounts / 10,
  ],
  catalog: [
    10,
    async (client) => (await value(client, "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'")) === '3',
  ],
  bridge: [
    5,
    async (client) =>
      (await value(client, 'SELECT pg_size_pretty(id::bigint) FROM accounts WHERE id = 7')) === '7 bytes',
  ],
  bridgeMany: [
    1,
    async (client) =>
      (await value(client, 'SELECT count(DISTINCT pg_size_pretty(id::bigint)) FROM accounts WHERE id <= 5000')) ===
      '5000',
  ],
  preview: [0.5, async (client) => (await preview(client, 'SELECT * FROM documents', 200)) === 200],
  huge: [
    0.1,
    async (client) => {
      // Each text is new, so that no cache spares the server the work.
      const first = Math.ceil(Math.random() * 20_000);
      const list = listOf(10_000, (index) => first + 2 * index);
      return (await value(client, `SELECT count(*) FROM accounts WHERE id IN (${list})`)) === '10000';
    },
  ],
  cancel: [
    2,
    async (client, { port }) => {
      let code: string | undefined;
      client.query(endless).catch((error) => {
        code = error.code ?? 'none';
      });
      // A cancel that overtakes its query is lost, as in Postgres, so it is sent until it takes effect.
      for (await sleep(100); !code; await sleep(100)) {
        const request = serialize.cancel(client.processID, client.secretKey);
        await once(createConnection(port, '127.0.0.1').end(request).resume(), 'close');
      }
      return code === '57014';
    },
  ],
  vanish: [
    3,
    async (client) => {
      client.query('SELECT a.id, b.id FROM accounts a, accounts b').catch(() => {});
      client.connection.stream.pause();
      await sleep(Math.random() * 200);
      client.connection.stream.destroy();
      return true;
    },
  ],
};

const lottery = Object.entries(tasks).flatMap(([name, [weight, work]]) =>
  Array.from({ length: weight * 10 }, () => ({ name, work })),
);

/** Holds many connections of mixed work while syncs publish, and watches answers, waits and memory. */
export async function soak({ seconds, connections }: Options): Promise<void> {
  const storage = join(workFolder, 'soak');
  rmSync(storage, { recursive: true, force: true });
  const cluster = await startPostgres();
  const source = `${cluster.url}/postgres`;
  const writer = await connect(source);
  await writer.query(schema);
  await sync(source, storage);
  const server = await startServer(storage);

  const end = Date.now() + seconds * 1000;
  const times = new Map(Object.keys(tasks).map((name) => [name, [] as number[]]));
  const faults: Record<string, number> = {};
  const megabytes: number[] = [];
  let syncs = 0;

  async function hold(): Promise<void> {
    let client: Client | undefined;
    for (; Date.now() < end; await sleep(Math.random() * 2000)) {
      const { name, work } = lottery[Math.floor(Math.random() * lottery.length)] as (typeof lottery)[number];
      const start = performance.now();
      const attempt = async (): Promise<string | undefined> => {
        client ??= (await connect(server.url)).on('error', () => {}) as Client;
        return (await work(client, server)) ? undefined : 'wrong answer';
      };
      const fault = await Promise.race([attempt().catch(String), sleep(longestTask, 'hang', { ref: false })]);
      times.get(name)?.push(performance.now() - start);
      if (fault) faults[`${name}: ${fault}`] = (faults[`${name}: ${fault}`] ?? 0) + 1;
      if (fault) client?.connection.stream.destroy();
      if (client?.connection.stream.destroyed) client = undefined;
    }
    await client?.end();
  }

  async function publish(): Promise<void> {
    for (; Date.now() < end; syncs++) {
      await writer.query(transfer);
      await sync(source, storage);
      await sleep(2000);
    }
  }

  const watch = setInterval(() => megabytes.push(Math.round(residentMegabytes(server.child.pid))), 1000);
  await Promise.all([publish(), ...Array.from({ length: connections }, hold)]);
  clearInterval(watch);
  await sleep(restSeconds * 1000);
  const atRest = residentMegabytes(server.child.pid);

  printRow('task', ['count', 'median ms', 'longest ms']);
  const work = Array.from(times, ([name, all]) => ({
    name,
    count: all.length,
    median: median(all),
    longest: Math.max(...all),
  }));
  for (const { name, count, median, longest } of work) printRow(name, [`${count}`, median, longest]);
  const fifth = megabytes.length / 5;
  const memory = [0, 1, 2, 3, 4].map((part) => median(megabytes.slice(part * fifth, (part + 1) * fifth)));
  console.log(`${syncs} syncs. Resident MB in each fifth of the run: ${memory.join(', ')}. Faults:`, faults);
  const [, second = NaN, , , last = NaN] = memory;
  const growth: Figure = {
    measure: 'Median memory in the last fifth of the soak',
    unit: 'MB',
    ours: last,
    beside: ['The second fifth', second],
    most: mostGrowth,
  };
  const rest: Figure = { measure: `Memory ${restSeconds} s after the soak`, unit: 'MB', ours: atRest };
  report('soak', [growth, rest], { seconds, connections, syncs, work, memory, faults });
  if (Object.keys(faults).length > 0 || !outcome(growth).isMet) process.exitCode = 1;
  await writer.end();
  await Promise.all([server.stop(), cluster.stop()]);
}

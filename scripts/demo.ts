import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { startPostgres } from './postgres.ts';
import { launch, startServer, sync } from './tarndb.ts';

const sample = `
  CREATE TABLE customers (id int PRIMARY KEY, name text NOT NULL, country text NOT NULL);
  INSERT INTO customers
  SELECT i, 'Customer ' || i, (ARRAY['Brazil', 'Germany', 'India', 'Japan', 'Kenya'])[1 + floor(random() ^ 2 * 5)]
  FROM generate_series(1, 50000) i;

  CREATE TABLE orders (id bigint, customer_id int NOT NULL, placed_at timestamptz NOT NULL, total numeric(10, 2) NOT NULL);
  INSERT INTO orders
  SELECT i, 1 + floor(random() * 50000), timestamptz '2024-01-01' + i * interval '30 seconds', 5 + random() ^ 3 * 500
  FROM generate_series(1, 2000000) i;
  ALTER TABLE orders ADD PRIMARY KEY (id), ADD FOREIGN KEY (customer_id) REFERENCES customers;
  ANALYZE`;

const query = `SELECT country, count(DISTINCT customer_id) AS buyers, count(*) AS orders, sum(total) AS revenue
FROM orders JOIN customers ON customers.id = customer_id
GROUP BY country ORDER BY revenue DESC`;

/** One step of the shop's business: an order is placed, and an earlier one gets a discount. */
const business = `
  INSERT INTO orders SELECT max(id) + 1, 1 + floor(random() * 50000), now(), 5 + random() ^ 3 * 500 FROM orders;
  UPDATE orders SET total = total * 0.9 WHERE id = (SELECT 1 + floor(random() * 2000000)::int)`;

const slot = '--pg-replication-slot=demo';

async function step<T>(title: string, work: () => Promise<T>): Promise<T> {
  process.stdout.write(`${title}... `);
  const start = performance.now();
  const result = await work();
  console.log(`${((performance.now() - start) / 1000).toFixed(2)} s`);
  return result;
}

async function withClient<T>(url: string, work: (client: pg.Client) => Promise<T>): Promise<T> {
  const client = new pg.Client(url);
  await client.connect();
  return work(client).finally(() => client.end());
}

/** Times the second run, when the data is in memory. The result cache is off, so that the query really runs. */
function timeQuery(name: string, url: string): Promise<pg.QueryResult> {
  return withClient(url, async (client) => {
    await client.query('SET tarndb.result_cache = off');
    await client.query(query);
    return step(`  on ${name}`, () => client.query(query));
  });
}

// The replica, the server's caches and all temporary files go into one folder, so that nothing is left behind.
const folder = mkdtempSync(join(tmpdir(), 'tarndb-demo-'));
const storage = join(folder, 'replica');
const options = { env: { TMPDIR: folder, TARNDB_CACHE_PATH: join(folder, 'cache'), TARNDB_RESULT_CACHE: 'true' } };
process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(0));

const source = `${(await step('Starting Postgres', () => startPostgres({ wal_level: 'logical' }))).url}/postgres`;
await step('Generating 2 million orders', () => withClient(source, (client) => client.query(sample)));
await step('Syncing them', () => sync(source, storage, [slot], options));
// The server takes the default port if that is free, and any free port otherwise.
const server = await step('Starting tarndb', () =>
  startServer(storage, ['--port', '54321'], options).catch(() => startServer(storage, [], options)),
);

console.log(`\n${query}\n`);
await timeQuery('Postgres', source);
console.table((await timeQuery('tarndb', server.url)).rows);

const flags = ['--pg-database-url', source, '--storage-path', storage, slot, '--pg-sync-interval=1s'];
launch(['sync', ...flags], options);
console.log(`
Serving until Ctrl-C. Connect with any Postgres client:

  psql ${server.url}

The source takes five new orders a second, and the replica follows it. To watch that in psql:

  SELECT count(*), now() - max(placed_at) AS age_of_newest FROM orders \\watch 1

The source is at ${source}`);
await withClient(source, async (client) => {
  for (; ; await setTimeout(200)) await client.query(business);
});

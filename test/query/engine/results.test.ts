import { expect, test } from 'vitest';
import { ask } from '../../support/compare.ts';
import { Replica } from '../../support/replica.ts';
import { connect, run } from '../../support/source.ts';
import { startServer } from '../../support/tarndb.ts';

const replica = await Replica.of(`
  CREATE TABLE calm AS SELECT g AS id, timestamptz '2024-01-01 00:00Z' + g * interval '7 hours' AS at, 'now' AS word,
    jsonb_build_object('n', g) AS doc, 1e17::numeric(18) AS large FROM generate_series(1, 10) g;
  CREATE TABLE busy (id int, n int) PARTITION BY LIST (id);
  CREATE TABLE busy_1 PARTITION OF busy FOR VALUES IN (1); CREATE TABLE busy_2 PARTITION OF busy FOR VALUES IN (2);
  INSERT INTO busy VALUES (1, 1);
  CREATE FUNCTION doubled(int) RETURNS int LANGUAGE sql RETURN $1 * 2;
  CREATE FUNCTION liar(int) RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN random(); END';
  CREATE FUNCTION busy_total() RETURNS int8 STABLE LANGUAGE sql RETURN (SELECT sum(n) FROM busy);
  CREATE DOMAIN past AS timestamptz CHECK (VALUE < now());
  CREATE VIEW recent AS SELECT * FROM calm WHERE at < now()`);
await replica.sync();
const server = await startServer(replica.store.location, [
  '--result-cache',
  '--http-port',
  '0',
  '--log-level',
  'debug',
]);
const metricsUrl = `http://127.0.0.1:${/"httpPort":(\d+)/.exec(server.log())[1]}/metrics`;
const client = await connect(server.url);

async function metric(name) {
  const text = await (await fetch(metricsUrl)).text();
  return Number(new RegExp(`^tarndb_result_cache_${name} (\\d+)`, 'm').exec(text)[1]);
}

/** Runs a query, and returns its rows and whether they came from the cache. */
async function served(sql, values?, session = client) {
  const before = await metric('hits_total');
  const { rows, message } = await ask(session, sql, values);
  expect(message, sql).toBeUndefined();
  return { rows, isReused: (await metric('hits_total')) > before };
}

async function change(sql) {
  await replica.sql(sql);
  await replica.sync();
  const { number } = await replica.version();
  const newest = 'SELECT max(number) FROM tarndb.versions WHERE published_at = pg_last_xact_replay_timestamp()';
  await expect.poll(async () => (await run(server.url, newest)).rows, { timeout: 20_000 }).toEqual([[`${number}`]]);
}

test.each([
  "SELECT date_trunc('day', at), to_char(at, 'Dy'), at::date, sum((doc ->> 'n')::int) FROM calm GROUP BY 1, 2, 3 ORDER BY 1",
  "SELECT json_agg(concat(id, word) ORDER BY id), max(at + interval '1 day') FROM calm",
  'SELECT doubled(id), quote_ident(word), rank() OVER (ORDER BY id) FROM calm ORDER BY 1',
  'SELECT xmlagg(xmlelement(name n, id) ORDER BY id) FROM calm',
])('the result is reused for %s', async (sql) => {
  const { rows } = await run(replica.url, sql);
  expect([await served(sql), await served(sql)]).toEqual([false, true].map((isReused) => ({ rows, isReused })));
  expect(await metric('bytes')).toBeGreaterThan(0);
});

test.each([
  'now()',
  'current_date',
  'clock_timestamp()',
  'age(at)',
  'random()',
  "timestamptz 'now'",
  'word::timestamptz',
  "('{' || word || '}')::date[]",
  "json_populate_record(NULL::calm, json_build_object('at', word))",
  'at::past',
  'liar(id)',
  'pg_backend_pid()',
  "current_setting('transaction_isolation')",
  "pg_relation_size('busy_1')",
  '(SELECT count(*) FROM recent)',
  '(SELECT count(*) FROM calm TABLESAMPLE bernoulli (50))',
  '(SELECT max(reltuples) FROM pg_class)',
  '(SELECT count(*) FROM tarndb.versions)',
])('the result is not reused with %s', async (expression) => {
  const sql = `SELECT ${expression} FROM calm LIMIT 1`;
  await served(sql);
  expect((await served(sql)).isReused).toBe(false);
});

test('parameters, result formats, settings and the user are part of the key', async () => {
  const sql = 'SELECT min(at)::text FROM calm WHERE at > $1';
  await served(sql, ['2024-01-02']);
  expect(await served(sql, ['2024-01-02'])).toEqual({ rows: [['2024-01-02 04:00:00+00']], isReused: true });
  expect(await served(sql, ['2024-01-03'])).toEqual({ rows: [['2024-01-03 01:00:00+00']], isReused: false });
  await served(sql, ['now']);
  expect((await served(sql, ['now'])).isReused).toBe(false);

  const other = await connect(server.url.replace('postgres@', 'other@'));
  expect((await served(sql, ['2024-01-02'], other)).isReused).toBe(false);
  await other.query("SET timezone = 'Asia/Tokyo'");
  expect((await served(sql, ['2024-01-02 00:00Z'], other)).rows).toEqual([['2024-01-02 13:00:00+09']]);
  const least = { text: 'SELECT min(id) FROM calm WHERE id > $1', values: [6], rowMode: 'array' };
  await other.query(least);
  const hits = await metric('hits_total');
  await other.query({ ...least, binary: true });
  expect(await metric('hits_total')).toBe(hits);
  await other.end();
});

test('the setting turns reuse off, and EXPLAIN ANALYZE always runs the query', async () => {
  const sql = 'SELECT sum(id) FROM calm';
  await served(sql);
  expect((await served(`EXPLAIN ANALYZE ${sql}`)).isReused).toBe(false);
  await client.query('SET tarndb.result_cache = false');
  expect((await served(sql)).isReused).toBe(false);
  await client.query('RESET tarndb.result_cache');
  expect((await served(sql)).isReused).toBe(true);
});

test('a new version outdates only what was made from the tables that it changed', async () => {
  const [overflowing, total] = ['SELECT sum(large * large) FROM calm', 'SELECT sum(n) FROM busy'];
  const indirect = 'SELECT busy_total() FROM calm LIMIT 1';
  const estimates = "SELECT reltuples FROM pg_class WHERE relname IN ('busy', 'busy_2', 'calm') ORDER BY relname";
  const refutations = () => server.log().split('Compiling again').length - 1;
  const earlier = await connect(server.url);
  await earlier.query('BEGIN');
  for (const sql of [overflowing, total, indirect, estimates]) await served(sql, undefined, earlier);
  const refuted = refutations();
  expect(refuted).toBeGreaterThan(0);

  await change('INSERT INTO busy VALUES (2, 10)');
  expect(await served(total)).toEqual({ rows: [['11']], isReused: false });
  expect((await served(indirect)).rows).toEqual([['11']]);
  expect((await served(estimates)).rows).toEqual([['2'], ['1'], ['10']]);
  expect((await served(total, undefined, earlier)).rows).toEqual([['1']]);
  expect((await served(estimates, undefined, earlier)).rows).toEqual([['1'], ['0'], ['10']]);
  expect((await served(overflowing)).isReused).toBe(true);
  await run(server.url, `SET tarndb.result_cache = off; ${overflowing}`);
  expect(refutations()).toBe(refuted);
  await earlier.end();

  await change(
    'CREATE OR REPLACE FUNCTION busy_total() RETURNS int8 STABLE LANGUAGE sql RETURN (SELECT count(*) FROM busy)',
  );
  expect((await served(indirect)).rows).toEqual([['2']]);
  await client.end();
});

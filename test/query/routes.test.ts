import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { latestVersion } from '../../src/replica/history.ts';
import { LocalStore } from '../../src/storage/local.ts';
import { answer, ask, difference } from '../support/compare.ts';
import { connect, createSource, run } from '../support/source.ts';
import { replicate, startServer, sync, temporaryFolder } from '../support/tarndb.ts';

let replica;
beforeAll(async () => {
  replica = await replicate(`
    CREATE TABLE t AS SELECT g AS id, 'row ' || g AS label, int4range(g, g + 1) AS span, g * 1e12::numeric(18,2) AS big,
      (1e12 + g)::numeric(18,2) AS price, CASE WHEN g < 200000 THEN '1.5' ELSE '1e-30' END AS amount
    FROM generate_series(1, 200000) g;
    CREATE TABLE rates AS SELECT 2 AS rate;
    CREATE FUNCTION doubled(n int) RETURNS int LANGUAGE sql STABLE AS 'SELECT n * rate FROM rates';
    CREATE MATERIALIZED VIEW unfilled AS SELECT 1 AS one WITH NO DATA;`);
});

const tarndb = (sql) => answer(replica.server.url, sql);
const explained = async (sql) => (await tarndb(sql)).rows.flat();

async function expectSame(sql) {
  expect(difference(await answer(replica.source, sql), await tarndb(sql), { exact: true })).toBeUndefined();
}

describe('a query of few rows', () => {
  test.each([
    'SELECT rate * g FROM rates, generate_series(1, 2049) g ORDER BY 1',
    'SELECT sum(rate * a * b) FROM rates, generate_series(1, 9000) a, generate_series(1::int8, 2000) b WHERE a % 7 < b % 5',
    'SELECT rate * 1e300::float8 FROM rates',
    'SELECT 1 / (rate - 2) FROM rates',
  ])('is answered though it is large, slow, unusual or wrong: %s', expectSame);
});

test('a statement that comes again is read by the clock and the settings of that time', async () => {
  const client = await connect(replica.server.url);
  const thrice = async (sql) =>
    [(await ask(client, sql)).rows, (await ask(client, sql)).rows, (await ask(client, sql)).rows].flat(2);
  expect(await thrice("SELECT 'now'::timestamptz = now() FROM rates")).toEqual(['t', 't', 't']);
  expect(await thrice("SELECT 'today'::date = current_date FROM rates")).toEqual(['t', 't', 't']);
  for (const [style, month] of [
    ['MDY', '1'],
    ['DMY', '2'],
  ]) {
    await client.query(`SET DateStyle = ${style}`);
    expect(await thrice("SELECT extract(month FROM '1/2/2003'::date) FROM rates")).toEqual([month, month, month]);
  }
  await client.end();
});

test('a large LIMIT keeps its count and its offset', () =>
  expectSame('SELECT id, label, big FROM t LIMIT 150000 OFFSET 7'));

describe('EXPLAIN', () => {
  test.each([
    ['SELECT count(*) FROM pg_class', ['Route: Catalog']],
    ['SELECT sum(id) FROM t', ['Route: DuckDB']],
    [
      'SELECT initcap(quote_ident(label)) FROM t',
      ['Route: DuckDB with bridge', 'Bridged: initcap(text), quote_ident(text)'],
    ],
    [
      'SELECT id FROM t ORDER BY span',
      ['Route: Fallback', expect.stringMatching(/^Reason: .*ordering by .*int4range/), 'Loads: public.t (id, span)'],
    ],
  ])('names the route of %s', async (sql, lines) => {
    expect((await explained(`EXPLAIN VERBOSE ${sql}`)).slice(0, lines.length)).toEqual(lines);
  });

  test('with ANALYZE names the route that gave the answer', async () => {
    const [json] = await explained(
      '/* a tool */ explain (analyze, format "json") (SELECT doubled(id) FROM t WHERE id < 4)',
    );
    expect(JSON.parse(json)).toMatchObject([
      { Route: 'Fallback', Reason: expect.stringContaining('reads rates'), Rows: 3 },
    ]);
  });

  test('refuses a write', async () => {
    expect((await tarndb('EXPLAIN ANALYZE WITH d AS (DELETE FROM t RETURNING 1) TABLE d')).error).toBe('25006');
  });
});

describe('the fallback', () => {
  test('loads the tables that a function reads', () =>
    expectSame('SELECT doubled(id), doubled(7) FROM t WHERE id < 4 ORDER BY 1'));

  test('can be turned off', async () => {
    const refused = { error: '0A000', message: expect.stringContaining('int4range') };
    expect(await tarndb('SET tarndb.fallback = off; SELECT id FROM t ORDER BY span')).toEqual(refused);
  });

  test.each([
    ['SELECT id FROM t ORDER BY span LIMIT 1', 'int4range'],
    ['SELECT range_agg(span), bit_xor(id), range_intersect_agg(numrange(big, big + price)) FROM t', 'range_'],
  ])('has a limit, past which %s names the construct', async (sql, construct) => {
    expect(await tarndb(`SET tarndb.fallback_limit = '1MB'; ${sql}`)).toEqual({
      error: '54000',
      message: expect.stringContaining(construct),
    });
  });
});

describe('values that the fast plan does not expect', () => {
  test.each([
    'SELECT sum(price * price) FROM t',
    'SELECT sum(big * big * big), max(big * big * big) FROM t WHERE id > 199000',
    'SELECT sum(amount::numeric) FROM t',
    'SELECT min(1 / big) FROM t WHERE id < 100',
  ])('%s is still exact', expectSame);

  test('an error after rows were sent is not taken for their end', async () => {
    expect((await tarndb('SELECT repeat(label, 20), 1 / (200000 - id) FROM t')).error).toBe('22012');
  });

  test('a plan that fails after rows were sent says so, and works the next time', async () => {
    const sql = 'SELECT repeat(label, 20), amount::numeric + 1 FROM t';
    expect((await tarndb(sql)).error).toBe('40001');
    expect((await tarndb(sql)).rows.at(-1)[1]).toBe(`1.${'0'.repeat(29)}1`);
  });
});

test('parameters of any type are bound as Postgres binds them', async () => {
  const sql =
    'SELECT id, $2::numeric * id, $3::date + id FROM t WHERE id = ANY ($1) AND label LIKE $4 ORDER BY id LIMIT $5';
  const [postgres, server] = [await connect(replica.source), await connect(replica.server.url)];
  for (const values of [
    [[1, 2, 30], '1.50', 'Jan 5 2024', 'row _', 5],
    [null, null, null, null, null],
    ['{x}', 1, 'today', '', 1],
  ]) {
    expect(
      difference(await ask(postgres, sql, values), await ask(server, sql, values), { exact: true }),
    ).toBeUndefined();
  }
  await Promise.all([postgres.end(), server.end()]);
});

test('a materialized view that was never refreshed is refused as in Postgres', () => expectSame('TABLE unfilled'));

test('a server on empty storage follows syncs, and reads the past with as_of', async () => {
  const [source, storage] = [await createSource('CREATE TABLE a AS SELECT 1 AS n'), temporaryFolder()];
  const { url } = await startServer(storage);
  const rows = (sql) =>
    expect.poll(() => answer(url, sql).then(({ rows, error }) => rows ?? error), { timeout: 30_000 });
  await rows('TABLE a').toBe('42P01');
  await sync(source, storage);
  await rows('TABLE a').toEqual([['1']]);
  const then = new Date().toISOString();
  await run(source, "ALTER TABLE a RENAME n TO m; ALTER TABLE a RENAME TO b; ALTER TABLE b ADD k text DEFAULT 'k'");
  await sync(source, storage);
  await rows('SELECT m, k FROM b').toEqual([['1', 'k']]);
  await rows(`SET tarndb.as_of = '${then}'; SELECT n FROM a`).toEqual([['1']]);
  for (const time of ['2001-01-01', '1850-01-01', '0044-03-15 BC', '4000-01-01 BC', '-infinity']) {
    await rows(`SET timezone = 'Asia/Tokyo'; SET tarndb.as_of = '${time}'; TABLE a`).toBe('72000');
  }
  for (const time of ['20000-01-01', 'infinity'])
    await rows(`SET tarndb.as_of = '${time}'; SELECT m FROM b`).toEqual([['1']]);
});

test('files that a filter rules out are not read, and a missing file is a clear error', async () => {
  const { storage, server } = await replicate(`
    CREATE TABLE log (id int, at timestamptz, day date, cost numeric(9,2), code varchar(9)) PARTITION BY RANGE (id);
    CREATE TABLE old PARTITION OF log FOR VALUES FROM (0) TO (10);
    CREATE TABLE new PARTITION OF log DEFAULT;
    INSERT INTO log VALUES (1, '2001-01-01', '2001-01-01', 1.25, 'a'), (20, now(), 'infinity', 7.5, 'x');`);
  const { tables } = await latestVersion(new LocalStore(storage));
  rmSync(join(storage, tables.find(({ name }) => name === 'old').files[0].key));
  for (const filter of [
    'id > 1',
    '20 = id',
    "at > now() - interval '1 day'",
    "day > timestamp '2001-01-01'",
    'cost >= 1.251',
    "code IN ('x', 'y')",
  ]) {
    expect((await answer(server.url, `SELECT id FROM log WHERE ${filter}`)).rows, filter).toEqual([['20']]);
  }
  for (const sql of [
    'SELECT n FROM (SELECT DISTINCT cost, id AS n FROM (TABLE log) a) b WHERE n > 1',
    'SELECT id FROM (VALUES (20)) v(n) JOIN log ON id = n AND cost > 2',
    'SELECT id FROM (VALUES (20)) v(n) LEFT JOIN log ON cost > 2',
    'SELECT id FROM log RIGHT JOIN (VALUES (20)) v(n) ON cost > 2',
  ]) {
    expect((await answer(server.url, sql)).rows, sql).toEqual([['20']]);
  }
  for (const sql of [
    'SELECT id FROM log WHERE cost >= 1.25',
    'SELECT id FROM (SELECT id FROM log ORDER BY id LIMIT 1) a WHERE id > 1',
    'SELECT id FROM (SELECT id FROM log ORDER BY id OFFSET 1) a WHERE id > 1',
    'SELECT * FROM (SELECT id, rank() OVER (ORDER BY id) FROM log) a WHERE id > 1',
    'SELECT id FROM (SELECT DISTINCT ON (cost > 0) id FROM log) a WHERE id > 1',
    'SELECT id FROM (SELECT -id AS id FROM log) a WHERE id > 1',
    'SELECT id FROM log LEFT JOIN (VALUES (20)) v(n) ON cost > 2',
    'SELECT id FROM (VALUES (20)) v(n) FULL JOIN log ON id = n AND cost > 2',
  ]) {
    expect((await answer(server.url, sql)).error, sql).toBe('72000');
  }
});

test('local times are right on both sides of every change of offset', async () => {
  const zones = [
    'America/New_York',
    'Australia/Lord_Howe',
    'Africa/Cairo',
    'Pacific/Apia',
    'America/St_Johns',
    'Asia/Tokyo',
  ];
  const { source, server } = await replicate(`
    CREATE TABLE moments AS SELECT zone, at + step * interval '1 microsecond' AS at
    FROM (SELECT zone, at, timezone(zone, at) - timezone(zone, at - interval '1 minute') <> '1 minute' AS isChange
      FROM unnest('{${zones}}'::text[]) zone, generate_series(timestamptz '2009-01-01', '2038-01-01', '30 minutes') hour,
        LATERAL (VALUES (hour), (hour + '1 minute')) v(at)
      WHERE at = hour OR zone ~ 'Johns' AND hour < '2012-01-01') t, generate_series(-1, 0) step
    WHERE isChange OR to_char(at, 'DDD HH24:MI') = '001 00:00'`);
  for (const zone of zones) {
    const sql = `SET TimeZone = '${zone}'; SELECT at, at::timestamp FROM moments WHERE zone = '${zone}' ORDER BY 1`;
    expect(await answer(server.url, sql)).toEqual(await answer(source, sql));
  }
});

test('an ICU database sorts by its language, and equality stays exact', async () => {
  const source = await createSource(
    "CREATE TABLE w AS SELECT unnest('{Zoo,ant,Ant,ärm,a b,ab,zebra,Åsa}'::text[]) AS s",
    "LOCALE_PROVIDER icu ICU_LOCALE 'sv-SE'",
  );
  const storage = temporaryFolder();
  await sync(source, storage);
  const { url } = await startServer(storage);
  const sql = "SELECT s, s < 'b', s = 'ant', max(s) OVER (), rank() OVER (ORDER BY s COLLATE \"C\") FROM w ORDER BY s";
  expect(await answer(`${url}?options=-ctarndb.fallback%3Doff`, sql)).toEqual(await answer(source, sql));
});

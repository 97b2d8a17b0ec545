import { closeSync, copyFileSync, openSync, readdirSync, rmSync, statSync, writeSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { ask, difference } from '../../support/compare.ts';
import { Replica } from '../../support/replica.ts';
import { connect } from '../../support/source.ts';
import { sourcesOf } from '../../support/table-cache.ts';
import { startServer, temporaryFolder } from '../../support/tarndb.ts';

const cachePath = temporaryFolder();
const documents = [
  '{"plan": "team", "n": 7, "price": 1.50, "device": {"os": "ios"}}',
  '{"plan": "free", "n": "8", "price": 12345678901.1234567, "device": {"os": null, "n": 1.5}}',
  '{"plan": null, "n": null, "price": 2, "device": ["os"]}',
  '{"plan": ["team"], "n": -2000000000, "device": {"os": {"a": 1.10}}}',
  '{"plan": "t\\u001fm\\"", "n": 70, "price": 1.5}',
  '["plan", "team"]',
  '"plan"',
  'null',
];
let replica;
let server;
let client;
let postgres;

async function serve(args = []) {
  server = await startServer(replica.store.location, ['--cache-path', cachePath, '--http-port', '0', ...args]);
  client = await session();
}

async function session() {
  const opened = await connect(server.url);
  await opened.query('SET tarndb.fallback = off');
  return opened;
}

beforeAll(async () => {
  replica = await Replica.of(`
    CREATE TABLE events AS SELECT g AS id, g % 7 AS kind, md5(g::text) AS label,
      (ARRAY[${documents.map((text) => `'${text}'`)}]::jsonb[])[1 + g % 9] AS doc FROM generate_series(1, 30000) g;
    CREATE TABLE twins AS SELECT g % 5 AS n, 'same' AS label FROM generate_series(1, 3000) g;
    CREATE TABLE floats AS SELECT g AS id, f, f::float4 AS r, ARRAY[0, f] AS list,
      CASE WHEN g = 9 THEN '-0' ELSE 0::float8 END AS zero
      FROM generate_series(1, 3000) g,
        coalesce(('{0, -0, 0, NaN, Infinity, -Infinity, NULL, 1e-30}'::float8[])[1 + g / 400]) f;
    CREATE TABLE parts (id int, doc jsonb) PARTITION BY RANGE (id);
    CREATE TABLE part_a PARTITION OF parts FOR VALUES FROM (0) TO (50); CREATE TABLE part_b PARTITION OF parts DEFAULT;
    INSERT INTO parts SELECT id, doc FROM events WHERE id < 100;
    CREATE TABLE deep AS SELECT 1 AS id, ('{"a": ' || repeat('[', 12) || '1.50' || repeat(']', 12) || '}')::jsonb AS doc;
    CREATE TABLE doomed AS SELECT 1 AS id; CREATE VIEW latest AS TABLE events`);
  await replica.sync({ rangeBytes: 2 ** 20 });
  postgres = await connect(replica.url);
  await serve();
});
afterAll(() => Promise.all([client.end(), postgres.end()]));

const soon = (read) => expect.poll(read, { timeout: 20_000, interval: 200 });
const rows = async (text, on = client) => (await on.query({ text, rowMode: 'array' })).rows;
const warm = (name) => rows(`SELECT tarndb.warm('${name}')`);
const cachedTables = async () => (await rows('SELECT name FROM tarndb.tables WHERE cached ORDER BY 1')).flat();
const files = () =>
  readdirSync(cachePath, { recursive: true }).flatMap((name) =>
    name.endsWith('.duckdb') ? join(cachePath, name) : [],
  );

async function metric(name) {
  const port = /"httpPort":(\d+)/.exec(server.log())[1];
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  return Number(new RegExp(`^tarndb_table_cache_${name} (.*)`, 'm').exec(text)[1]);
}

async function expectAnswer(sql) {
  expect(difference(await ask(postgres, sql), await ask(client, sql), { exact: true }), sql).toBeUndefined();
}

/** Checks that a query gets Postgres's answer, and gets it from the cache. */
async function expectCachedAnswer(sql) {
  await soon(async () => (await sourcesOf(client, sql)).parquet).toEqual([]);
  await expectAnswer(sql);
  expect(await sourcesOf(client, sql), sql).toMatchObject({ parquet: [], cache: [expect.any(String)] });
}

async function change(sql, options = {}) {
  await replica.sql(sql);
  await replica.sync({ rangeBytes: 2 ** 20, ...options });
  const { number } = await replica.version();
  await soon(server.log).toContain(`Serving replica version ${number}"`);
}

const byKind = 'SELECT kind, count(*), sum(id) FROM events GROUP BY 1 ORDER BY 1';
const labels = 'SELECT md5(string_agg(label, $$$$ ORDER BY id, label)) FROM events';

describe('loading', () => {
  test('the columns that a query scans are loaded in the background', async () => {
    expect(await sourcesOf(client, byKind)).toMatchObject({ cache: [], parquet: ['public.events'] });
    await expectAnswer(byKind);
    await expectCachedAnswer(byKind);
    expect(await cachedTables()).toEqual(['events']);
    expect([await metric('tables'), await metric('hits_total'), await metric('misses_total')]).toEqual([1, 1, 1]);
    expect(await rows('SELECT sum(cached_bytes) FROM tarndb.tables')).toEqual([[String(statSync(files()[0]).size)]]);

    expect((await sourcesOf(client, labels)).cache).toEqual([]);
    await expectAnswer(labels);
    await expectCachedAnswer(labels);
    await expectCachedAnswer(byKind);
    // The second load has taken all the columns.
    expect((await sourcesOf(client, 'SELECT max(events::text) FROM events')).cache).toEqual(['public.events']);
  });

  test('rows keep their order, and a ctid comes from the files', async () => {
    await expectCachedAnswer('SELECT id FROM events OFFSET 20000');
    expect((await sourcesOf(client, 'SELECT max(ctid), max(id) FROM events')).cache).toEqual([]);
  });

  test('an error is that of Postgres, and costs no copy', async () => {
    await expectAnswer('SELECT sum(id / kind) FROM events');
    await expectCachedAnswer(byKind);
  });

  test.each([
    'TABLE floats ORDER BY id',
    'SELECT count(*) FILTER (WHERE f > 1), min(f), max(f), max(r) FROM floats',
    "SELECT id FROM floats WHERE f = 'NaN' OR r < 0 OR zero::text = '-0' ORDER BY id",
  ])('floats keep their exact values in %s', async (sql) => {
    await warm('floats');
    await expectCachedAnswer(sql);
  });

  test('warming covers the partitions of a table, and refuses what is not a table', async () => {
    await warm('part_a');
    expect(await sourcesOf(client, 'TABLE parts')).toMatchObject({
      cache: ['public.part_a'],
      parquet: ['public.part_b'],
    });
    await expectAnswer('TABLE parts ORDER BY id');
    expect(await cachedTables()).not.toContain('parts');
    await warm('parts');
    expect(await cachedTables()).toEqual(expect.arrayContaining(['parts', 'part_b']));
    await expect(warm('latest')).rejects.toMatchObject({ code: '42809' });
    await expect(warm('pg_class')).rejects.toMatchObject({ code: '42809' });
  });
});

describe('JSON fields', () => {
  const queries = [
    `SELECT doc ->> 'plan', doc -> 'device' ->> 'os', count(*) FROM events GROUP BY 1, 2 ORDER BY count(*), min(id)`,
    `SELECT kind, sum((doc ->> 'n')::int), sum((doc ->> 'price')::numeric) FROM events GROUP BY 1 ORDER BY 1`,
    `SELECT id, doc @> '{"plan": "team"}', doc @> '{"price": 1.500}', doc @> '{"plan": null}', doc -> 'price'
      FROM events ORDER BY id`,
    `SELECT count(*) FROM events WHERE doc ->> 'plan' IN ('team', 'free')`,
    `SELECT e.id, l.doc ->> 'plan' FROM events e LEFT JOIN latest l ON l.id = e.id * 2 ORDER BY 1`,
    `WITH d AS (SELECT DISTINCT doc FROM events) SELECT count(doc ->> 'plan'), (SELECT max(doc ->> 'plan') FROM events) FROM d`,
  ];

  test('a field that queries keep extracting becomes a column', async () => {
    for (const sql of [...queries, ...queries]) await expectAnswer(sql);
    for (const sql of queries) {
      await soon(async () => (await sourcesOf(client, sql)).jsonColumns).toBeGreaterThan(0);
      await expectCachedAnswer(sql);
    }
    expect((await sourcesOf(client, queries[0])).jsonColumns).toBe(2);
  });

  test.each([
    `SELECT coalesce(doc, '{"plan": "none"}') ->> 'plan', doc ->> 'plan' FROM events ORDER BY id`,
    `SELECT doc ->> 'plan', count(*) FROM events GROUP BY ROLLUP (doc) ORDER BY 2, min(id), 1`,
    `SELECT doc ->> 'plan', lag(doc) OVER (ORDER BY id) ->> 'plan' FROM events ORDER BY id LIMIT 30`,
    `SELECT doc ->> 'plan' FROM (SELECT id, doc FROM events UNION ALL SELECT 0, '{"plan": 1}') u ORDER BY id`,
    `SELECT (SELECT e.doc ->> 'plan' FROM twins LIMIT 1) FROM events e ORDER BY id`,
    `SELECT sum((doc ->> 'plan')::int) FROM events`,
  ])('only the column itself has them in %s', async (sql) => {
    await expectAnswer(sql);
    expect(server.log()).not.toContain('could not run as compiled');
  });

  test('they follow changes', async () => {
    await change(`UPDATE events SET doc = doc || '{"plan": "new", "n": 1}' WHERE id % 900 = 0`);
    for (const sql of queries) await expectCachedAnswer(sql);
    expect((await sourcesOf(client, queries[0])).jsonColumns).toBe(2);
  });

  test('a field that only Postgres can extract is left to the query', async () => {
    const sql = `SELECT doc -> 'a' FROM deep`;
    await warm('deep');
    for (let count = 0; count < 2; count++) await expectAnswer(sql);
    await warm('deep');
    await expectCachedAnswer(sql);
    expect((await sourcesOf(client, sql)).jsonColumns).toBe(0);
  });
});

describe('following versions', () => {
  test('changes are applied without a load, also to a table of equal rows', async () => {
    await Promise.all([warm('twins'), warm('events')]);
    const loads = await metric('loads_total');
    for (const [round, options] of [{}, {}, { compact: true }, {}].entries()) {
      await change(
        `UPDATE events SET kind = kind + 1 WHERE id % 101 = ${round}; DELETE FROM events WHERE id % 103 = ${round};
        INSERT INTO events VALUES (${40000 + round}, 1, 'new'); UPDATE floats SET r = '-0' WHERE id = ${2990 + round};
        DELETE FROM twins WHERE ctid IN (SELECT ctid FROM twins WHERE n = ${round} LIMIT 3); INSERT INTO twins VALUES (4, 'same')`,
        options,
      );
      for (const sql of [
        byKind,
        labels,
        'SELECT n, count(*) FROM twins GROUP BY 1 ORDER BY 1',
        'TABLE floats ORDER BY id',
      ])
        await expectCachedAnswer(sql);
    }
    expect(await metric('loads_total')).toBe(loads);
  });

  test('an older transaction, an open cursor and as_of keep their own version', async () => {
    const [before, ids] = [await rows(byKind), await rows('SELECT id, label, label, doc FROM events')];
    const [older, past] = [await session(), await session()];
    await past.query(`SET tarndb.as_of = '${(await replica.version()).publishedAt}'`);
    await older.query(`BEGIN ISOLATION LEVEL REPEATABLE READ;
      DECLARE c CURSOR FOR SELECT id, label, repeat(label, 20), doc FROM events`);
    const first = await rows('FETCH 1 FROM c', older);
    await change('DROP VIEW latest; ALTER TABLE events ALTER id TYPE bigint');
    await expectCachedAnswer(byKind);
    await change('DELETE FROM events WHERE id % 50 = 7');
    await expectCachedAnswer(byKind);
    for (const each of [older, past]) {
      expect(await rows(byKind, each)).toEqual(before);
      expect((await sourcesOf(each, byKind)).cache).toEqual([]);
    }
    expect([...first, ...(await rows('FETCH ALL FROM c', older))].map(([id]) => id)).toEqual(ids.map(([id]) => id));
    await Promise.all([older.end(), past.end()]);
  });

  test('a copy is not changed while a query reads it, and the new version is read from its files meanwhile', async () => {
    const sql = 'SELECT id, label, repeat(label, 20), doc FROM events';
    const [reader, other] = [await session(), await session()];
    await expectCachedAnswer(sql);
    await reader.query(`BEGIN; DECLARE c CURSOR FOR ${sql}; FETCH 1 FROM c`);
    await change('DELETE FROM events WHERE id % 50 = 8');
    await vi.waitUntil(
      async () => (await rows('SELECT max(id) FROM events WHERE id % 50 = 8', other))[0][0] === null,
      10_000,
    );
    expect((await sourcesOf(other, byKind)).cache).toEqual([]);
    await Promise.all([reader.end(), other.end()]);
    await expectCachedAnswer(byKind);
  });

  test('queries that race with versions each see one of them', async () => {
    await change('UPDATE events SET kind = 0');
    let isDone = false;
    const totals = new Set();
    const reading = async () => {
      const reader = await session();
      while (!isDone) {
        // A count without columns comes from the version itself, and the others from the rows.
        const [[total, agrees]] = await rows(
          'SELECT sum(kind), count(id) = (SELECT count(*) FROM events) FROM events',
          reader,
        );
        totals.add(`${total} ${agrees}`);
        await new Promise((resolve) => setTimeout(resolve, 20));
      }
      await reader.end();
    };
    const readers = reading();
    for (let round = 1; round <= 4; round++)
      await change(
        `INSERT INTO events VALUES (${50000 + round}, ${round}); UPDATE events SET kind = kind - ${round} WHERE id = 20`,
      );
    isDone = true;
    await readers;
    expect([...totals]).toEqual(['0 t']);
  });

  test('a column that is added or dropped, and a table that is dropped, are followed', async () => {
    await warm('doomed');
    const count = files().length;
    await change(`DROP TABLE doomed; ALTER TABLE twins ADD later int, DROP label; INSERT INTO twins VALUES (9, 9)`);
    await expectAnswer('TABLE twins ORDER BY 1, 2');
    await warm('twins');
    await expectCachedAnswer('TABLE twins ORDER BY 1, 2');
    await soon(() => files().length).toBe(count - 1);
  });
});

describe('it is only a cache', () => {
  test('a folder that is removed is made again', async () => {
    rmSync(cachePath, { recursive: true });
    await expectAnswer(byKind);
    await soon(() => files().length).toBeGreaterThan(0);
    for (const name of ['events', 'twins', 'floats']) await warm(name);
    await expectCachedAnswer(byKind);
  });

  test('a restart keeps the copies that are sound, and catches up with the versions that it missed', async () => {
    await client.end();
    await server.stop();
    const bySize = files().sort((a, b) => statSync(b).size - statSync(a).size);
    const [largest] = bySize;
    const [otherVersion, notDuckDB] = [
      basename(largest).replace(/v\d+/, 'v0'),
      basename(largest).replace('.duckdb', '0.duckdb'),
    ];
    copyFileSync(largest, join(dirname(largest), otherVersion));
    copyFileSync(import.meta.filename, join(dirname(largest), notDuckDB));
    await replica.sql('DELETE FROM twins WHERE n = 2');
    await replica.sync({ rangeBytes: 2 ** 20 });
    // This damages a block of rows, and not the headers or the catalog, so only a query can find it.
    const descriptor = openSync(largest, 'r+');
    writeSync(descriptor, 'damage', statSync(largest).size / 2);
    closeSync(descriptor);

    await serve(['--cache-size', '3MB']);
    await soon(cachedTables).toEqual(expect.arrayContaining(['events', 'floats', 'twins']));
    expect(await metric('loads_total')).toBe(0);
    await soon(() =>
      files()
        .map((path) => basename(path))
        .sort(),
    ).toEqual(bySize.map((path) => basename(path)).sort());
    await warm('twins');
    await expectCachedAnswer('TABLE twins ORDER BY 1, 2');
    expect(await metric('loads_total')).toBe(0);
  });

  test('a damaged copy is discarded and loaded again, and the query gets its answer', async () => {
    await expectAnswer('TABLE events ORDER BY id');
    await soon(server.log).toContain('Discarding the copy of public.events');
    await expectCachedAnswer('TABLE events ORDER BY id');
  });

  test('the tables that were used longest ago make room', async () => {
    for (const name of ['events', 'floats', 'deep', 'part_a', 'part_b', 'twins']) await warm(name);
    const cached = await cachedTables();
    expect(cached).toContain('twins');
    expect(cached).not.toContain('events');
    expect(await metric('bytes')).toBeLessThanOrEqual(3 * 2 ** 20);
    await expectAnswer(byKind);
  });
});

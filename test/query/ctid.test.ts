import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { serialize } from 'pg-protocol';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { LocalStore } from '../../dist/storage/local.js';
import { pythonWith } from '../../scripts/python.ts';
import { answer, ask, difference } from '../support/compare.ts';
import { seeded } from '../support/random.ts';
import { Replica } from '../support/replica.ts';
import { connect, run } from '../support/source.ts';
import { startServer, temporaryFolder } from '../support/tarndb.ts';
import { Wire } from '../support/wire.ts';

const tables = ['items', 'twin_a', 'twin_b', 'parent', 'child', 'history', 'summary', 'alike', 'bare', 'empty'];
let replica;
let url;
let client;

beforeAll(async () => {
  const storage = temporaryFolder();
  // Three columns of `items` have the names of columns that DuckDB's Parquet reader adds.
  replica = await Replica.of(
    `CREATE TABLE items AS SELECT g AS id, md5(g::text) AS label, (g / 7.0)::numeric(9, 2) AS price, ARRAY[g, 1] AS pair,
      -g AS file_row_number, -g AS file_index, -g AS row_position, '192.0.2.1'::inet + g AS address
      FROM generate_series(1, 12000) g;
    CREATE TABLE twins (side int, n int, label text) PARTITION BY LIST (side);
    CREATE TABLE twin_a PARTITION OF twins FOR VALUES IN (0); CREATE TABLE twin_b PARTITION OF twins FOR VALUES IN (1);
    INSERT INTO twins SELECT g % 2, g / 2, md5((g / 2)::text) FROM generate_series(0, 3999) g;
    CREATE TABLE parent AS SELECT id, label FROM items WHERE id <= 10; CREATE TABLE child () INHERITS (parent);
    INSERT INTO child SELECT id, label FROM items WHERE id > 9000;
    CREATE TABLE history (id int PRIMARY KEY, label text); INSERT INTO history SELECT id, label FROM items WHERE id <= 3000;
    CREATE MATERIALIZED VIEW summary AS SELECT id, label FROM items WHERE id % 4 = 0;
    CREATE VIEW located AS SELECT ctid AS place, id FROM items;
    CREATE TABLE alike AS SELECT true AS flag FROM generate_series(1, 70000);
    CREATE TABLE bare AS SELECT FROM generate_series(1, 5); CREATE TABLE empty (id int);
    CREATE TABLE bookmarks AS SELECT unnest('{"(0,2)","(0,10)","(1,1)","(4294967295,65535)",NULL}'::tid[]) AS place;
    CREATE FUNCTION first_place() RETURNS tid LANGUAGE sql AS 'SELECT min(ctid) FROM items';
    ANALYZE`,
    new LocalStore(storage),
  );
  await replica.sync({ archive: ['public.history'] });
  await replica.sql('DELETE FROM history WHERE id % 3 = 0');
  await replica.sync({ archive: ['public.history'] });
  ({ url } = await startServer(storage));
  client = await connect(url);
  await client.query('SET tarndb.fallback = off');
});
afterAll(() => client.end());

const rows = async (text, values?) => (await client.query({ text, values, rowMode: 'array' })).rows;
const filesRead = async (sql, values?) =>
  Number(/Files: (\d+)/.exec((await rows(`EXPLAIN ${sql}`, values)).join('\n'))[1]);

test.each(tables)('the ctids of %s are unique, and ranges of its pages hold every row once', async (table) => {
  const [[relpages, bytes]] = await rows(`SELECT relpages, pg_relation_size(oid) FROM pg_class WHERE relname = $1`, [
    table,
  ]);
  const places = (await rows(`SELECT t.ctid, t.* FROM ONLY ${table} t ORDER BY t.ctid`)).map(([place]) => place);
  expect(new Set(places).size).toBe((await replica.table(table)).rows);
  const pages = new Set(places.map((place) => Number(/\d+/.exec(place))));
  expect([...pages]).toEqual([...Array(Number(relpages)).keys()]);
  expect(Number(relpages)).toBeLessThanOrEqual(Math.max(bytes / 8192, 1));

  const inRanges = [];
  for (let page = 0; page < relpages; page += 9) {
    const range = `ctid BETWEEN '(${page},0)'::tid AND '(${page + 9},0)'::tid`;
    inRanges.push(...(await rows(`SELECT ctid FROM ONLY ${table} WHERE ${range} ORDER BY 1`)).flat());
  }
  expect(inRanges).toEqual(places);
});

test('a row keeps its ctid when files are skipped', async () => {
  const all = await rows('SELECT ctid, id, file_row_number, file_index, row_position FROM items ORDER BY id');
  expect(all.map(([, id, ...rest]) => rest.every((value) => value === `-${id}`))).not.toContain(false);
  const some = [all[0], all[5000], all[11999]].map((row) => row.slice(0, 2));
  const [places, ids] = [some.map(([place]) => place), some.map(([, id]) => id)];
  expect(await rows(`SELECT ctid, id FROM items WHERE id IN (${ids}) ORDER BY id`)).toEqual(some);
  expect(await rows('SELECT ctid, id FROM items WHERE ctid = ANY ($1) ORDER BY id', [places])).toEqual(some);
  expect(await rows('SELECT count(*) FROM items WHERE ctid = ANY ($1)', [places])).toEqual([['3']]);
  expect(await rows('SELECT place, id FROM located WHERE place = $1', [places[1]])).toEqual([some[1]]);
  expect(await rows("SELECT ctid, id FROM items WHERE ctid > '(99999,0)'")).toEqual([]);
  expect(await rows('SELECT ctid, id FROM items WHERE ctid = NULL')).toEqual([]);
});

test('any comparison with a tid finds the rows that it should, wherever the tid falls', async () => {
  const random = seeded(0);
  const rank = (tid) => tid.match(/\d+/g).reduce((page, item) => page * 2 ** 16 + Number(item));
  const operators = { '<': [-1], '<=': [-1, 0], '=': [0], '>=': [0, 1], '>': [1], '<>': [-1, 1] };
  for (const table of ['items', 'twins']) {
    const all = await rows(`SELECT ctid, label FROM ${table} ORDER BY 1, 2`);
    const [lastPage, lastItem] = [0, 1].map((part) => Math.max(...all.map(([tid]) => tid.match(/\d+/g)[part])));
    const comparison = () => {
      const tid = `(${random.below(lastPage + 2)},${random.pick([0, 1, 2, lastItem, lastItem + 1, 65535])})`;
      return [random.pick(Object.keys(operators)), tid];
    };
    for (let round = 0; round < 20; round++) {
      const comparisons = [comparison(), comparison()];
      const where = comparisons.map(([operator, tid]) => `ctid ${operator} '${tid}'`).join(' AND ');
      const expected = all.filter(([own]) =>
        comparisons.every(([operator, tid]) => operators[operator].includes(Math.sign(rank(own) - rank(tid)))),
      );
      expect(await rows(`SELECT ctid, label FROM ${table} WHERE ${where} ORDER BY 1, 2`), where).toEqual(expected);
      expect(await rows(`SELECT count(*) FROM ${table} WHERE ${where}`), where).toEqual([[`${expected.length}`]]);
    }
  }
});

test('a condition on ctid skips files', async () => {
  expect(await filesRead('SELECT ctid, id FROM items')).toBeGreaterThan(10);
  expect(await filesRead("SELECT id FROM items WHERE ctid BETWEEN '(9,0)' AND '(10,0)'")).toBeLessThanOrEqual(2);
  expect(await filesRead('SELECT id FROM items WHERE ctid = $1', ['(9,1)'])).toBe(1);
  expect(await filesRead("SELECT id FROM located WHERE '(0,5)' > place")).toBe(1);
  expect(await filesRead("SELECT n FROM twins WHERE ctid = '(0,1)'")).toBe(2);
});

// The answers do not depend on where the two servers end their pages.
test.each([
  'SELECT t.*, CTID FROM items t ORDER BY ctid LIMIT 3',
  'SELECT count(ctid), count(DISTINCT ctid), min(ctid), pg_typeof(max(ctid)) FROM items',
  'SELECT id FROM items ORDER BY ctid DESC LIMIT 3',
  'SELECT count(*) FROM (SELECT ctid FROM items GROUP BY ctid HAVING count(*) = 1) g',
  'SELECT count(*) FROM items a JOIN items b ON a.ctid = b.ctid AND a.id = b.id',
  'SELECT id FROM items WHERE ctid IN (SELECT min(ctid) FROM items GROUP BY id % 3) ORDER BY id',
  'SELECT count(*) FROM (SELECT id, row_number() OVER (ORDER BY ctid) AS n FROM items) r WHERE id = n',
  'SELECT count(*) FROM items WHERE ctid::text::tid = ctid AND id < 50',
  `SELECT ctid::text, to_json(ctid), ARRAY[ctid], ROW(ctid, 1), (ctid::text::point)[1], hashtid(ctid), greatest(ctid, '(0,2)')
    FROM items WHERE id <= 3 ORDER BY id`,
  'SELECT array_agg(ctid ORDER BY ctid DESC), json_agg(ctid ORDER BY id) FROM items WHERE id <= 11',
  'SELECT b.place, i.id FROM bookmarks b LEFT JOIN parent i ON i.ctid = b.place AND i.id <= 10 ORDER BY b.place',
  "SELECT ctid FROM ONLY parent WHERE ctid >= '(0,9)' UNION SELECT place FROM bookmarks ORDER BY 1",
  'SELECT i.ctid FROM bookmarks b LEFT JOIN empty i ON true',
  'SELECT count(DISTINCT (tableoid, ctid)), count(DISTINCT ctid), count(n) FROM twins',
  "SELECT tableoid::regclass::text, ctid, n FROM twins WHERE ctid < '(0,3)' ORDER BY 1, 2",
  'SELECT count(*) FROM twins t JOIN twin_b b ON (t.tableoid, t.ctid, t.label) = (b.tableoid, b.ctid, b.label)',
  'SELECT count(*) FROM parent p JOIN child c ON (p.tableoid, p.ctid, p.id) = (c.tableoid, c.ctid, c.id)',
  'SELECT ctid FROM located',
])('as in Postgres: %s', async (sql) => {
  expect(difference(await answer(replica.url, sql), await ask(client, sql), { exact: true })).toBeUndefined();
});

test('binary parameters, results and COPY are those of Postgres', async () => {
  const place = Buffer.of(0, 0, 0, 0, 0, 2);
  const text = "SELECT ctid, ARRAY[ctid], nullif(ctid, ctid), '(4294967295,65535)'::tid FROM items WHERE ctid = $1";
  const replies = async (server) => {
    const wire = await Wire.login(server);
    wire.send(serialize.parse({ text }), serialize.bind({ values: [place], binary: true }), serialize.execute());
    const selected = await wire.send(serialize.sync()).until();
    await wire.send('COPY (SELECT ctid FROM items WHERE id < 4 ORDER BY id) TO STDOUT (FORMAT binary)').until('H');
    const copied = (await wire.until('c')).map((line) => line.slice(2)).join('');
    wire.socket.destroy();
    return [selected, copied];
  };
  const [expected, actual] = [await replies(replica.url), await replies(url)];
  expect(actual).toEqual(expected);
  expect(actual[1]).toContain(place.toString('latin1'));
});

describe('on the fallback', () => {
  test('a subquery gives the ctids that DuckDB gives', async () => {
    const joined = "SELECT place, id FROM located JOIN pg_am ON amname = 'heap' WHERE id < 9 ORDER BY id";
    expect((await run(url, joined)).rows).toEqual(
      (await run(url, 'SELECT place, id FROM located WHERE id < 9 ORDER BY id')).rows,
    );
    expect((await run(url, 'SELECT first_place() FROM pg_am LIMIT 1')).rows).toEqual(
      (await run(url, 'SELECT min(ctid) FROM items')).rows,
    );
  });

  // The error has to be confirmed on a copy of the table, whose rows would have other ctids.
  test('a query that needs a copy is refused', () =>
    expect(run(url, 'SELECT xmlelement(NAME a, ctid) FROM items WHERE 1 / (id - id) = 0')).rejects.toMatchObject({
      code: '0A000',
      message: expect.stringContaining('the ctid of'),
    }));
});

test("DuckDB's postgres extension reads every row of an attached replica", { timeout: 600_000 }, async () => {
  const python = pythonWith(['duckdb==1.5.5', 'duckdb-extension-postgres-scanner==1.5.5']);
  const script = fileURLToPath(new URL('../clients/duckdb_attach.py', import.meta.url));
  const read = ['items', 'twins', 'twin_a', 'parent', 'summary', 'alike', 'empty'];
  const output = async (server) => (await promisify(execFile)(python, [script, server, ...read])).stdout;
  const [expected, actual] = await Promise.all([output(replica.url), output(url)]);
  expect(actual).toBe(expected);
  expect(actual).toContain('items [(12000,)]');
});

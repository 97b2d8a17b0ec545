import { beforeAll, expect, test } from 'vitest';
import { answer, difference } from '../support/compare.ts';
import { flipBit } from '../support/damage.ts';
import { Replica } from '../support/replica.ts';
import { run } from '../support/source.ts';
import { startServer } from '../support/tarndb.ts';

let replica;
let url;

beforeAll(async () => {
  replica = await Replica.of(`
    CREATE TABLE items AS SELECT g AS id, g % 50 AS n, CASE WHEN g % 50 = 0 THEN 'none' ELSE g::text END AS code
      FROM generate_series(1, 6000) g;
    CREATE TABLE recent AS TABLE items; CREATE TABLE harmed AS TABLE items;
    CREATE TABLE twins (LIKE items) PARTITION BY RANGE (id);
    CREATE TABLE twin_a PARTITION OF twins FOR VALUES FROM (0) TO (3000); CREATE TABLE twin_b PARTITION OF twins DEFAULT;
    INSERT INTO twins TABLE items`);
  await replica.sync();
  await replica.sql(`DELETE FROM items WHERE n = 0; DELETE FROM recent WHERE id > 5900 AND n < 2;
    DELETE FROM harmed WHERE n = 1; DELETE FROM twins WHERE n = 2`);
  await replica.sync({ deletedShare: 2 });
  await replica.sql(`ALTER TABLE items ADD later int, ADD tags text[];
    UPDATE items SET later = id, tags = '{a}' WHERE id % 97 = 1`);
  await replica.sync({ deletedShare: 2 });
  ({ url } = await startServer(replica.store.location, ['--table-cache=false']));
});

const rows = async (sql) => (await run(url, sql)).rows;

test('the tables have delete files, and files that lack a column', async () => {
  for (const name of ['items', 'recent', 'twin_a', 'twin_b'])
    expect((await replica.table(name)).deletes.length).toBeGreaterThan(0);
  const { files, columns } = await replica.table('items');
  expect(new Set(files.map(({ checksums }) => columns.at(-1).fieldId in checksums))).toEqual(new Set([false, true]));
});

test.each([
  'TABLE items ORDER BY id',
  'SELECT count(*), sum(id), min(n) FROM items',
  'SELECT count(*) FROM items',
  'SELECT count(*) FROM twins',
  'SELECT id FROM items WHERE id BETWEEN 90 AND 110 ORDER BY id',
  'SELECT id FROM items ORDER BY n, id LIMIT 5',
  'SELECT n, count(*), sum(id) FROM recent GROUP BY n ORDER BY n',
  'SELECT n, count(*), sum(id) FROM twins GROUP BY n ORDER BY n',
  'SELECT tableoid::regclass::text, count(*) FROM twins GROUP BY 1 ORDER BY 1',
  'SELECT count(*), count(b.id), count(a.id) FROM items a FULL JOIN twins b USING (id)',
  'SELECT count(*) FROM recent r WHERE NOT EXISTS (SELECT FROM items WHERE id = r.id)',
  'SELECT count(DISTINCT ctid), count(*) FROM items',
  'SELECT count(DISTINCT ctid), sum(id) FROM items',
  'SELECT count(*), sum(id) FROM items TABLESAMPLE BERNOULLI (100)',
  'SELECT count(*) FROM items TABLESAMPLE SYSTEM (100)',
  'SELECT count(*) FROM items JOIN pg_namespace ON nspname = $$public$$ WHERE xmlelement(name a, n)::text > $$$$',
  'SELECT count(*), count(tags) FROM items WHERE later IS NULL',
  'SELECT id, tags FROM items WHERE later < 300 ORDER BY id',
  'SELECT later FROM items ORDER BY later DESC LIMIT 2',
  // Only deleted rows would raise an error in these.
  'SELECT count(*) FROM items WHERE 100 / n > 3',
  'SELECT count(*) FROM items WHERE code::int > 3',
  'SELECT count(DISTINCT ctid) FROM items WHERE 100 / n > 3',
  'SELECT count(*) FROM items WHERE to_number(code, $$9999$$) > 3',
  'SELECT count(*) FROM items WHERE 100 / (n - 1) > 3',
])('deleted rows are left out of %s', async (sql) => {
  expect(difference(await answer(replica.url, sql), await answer(url, sql))).toBeFalsy();
});

test('ranges of pages hold every live row once, with or without its columns', async () => {
  const [[pages]] = await rows(`SELECT relpages FROM pg_class WHERE relname = 'items'`);
  const found = [];
  for (let page = 0; page < pages; page++) {
    const range = `FROM items WHERE ctid >= '(${page},0)' AND ctid < '(${page + 1},0)' ORDER BY ctid`;
    const part = await rows(`SELECT ctid, id ${range}`);
    expect(await rows(`SELECT ctid ${range}`)).toEqual(part.map(([ctid]) => [ctid]));
    found.push(...part.map(([, id]) => [id]));
  }
  expect(found.sort(([a], [b]) => a - b)).toEqual(await replica.sql('SELECT id FROM items ORDER BY id'));
});

test('only a query that reads a file with deleted rows reads the delete files', async () => {
  const plan = async (sql) => (await rows(`EXPLAIN ${sql}`)).join('\n');
  expect(await plan('SELECT n FROM recent WHERE id > 5950')).toMatch(/Files: 1\nDelete files: 1/);
  expect(await plan('SELECT n FROM recent WHERE id < 10')).not.toMatch(/Delete files|JOIN/);
});

test('a damaged delete file is an error', async () => {
  const [{ key }] = (await replica.table('harmed')).deletes;
  await flipBit(replica.store, key, 2_147_483_545);
  await expect(rows('SELECT sum(n) FROM harmed')).rejects.toMatchObject({
    code: 'XX001',
    message: `the replica is damaged: ${key} does not match its checksum`,
    hint: expect.stringContaining('Run tarndb sync'),
  });
});

test('with the table cache off, no table can be warmed', () =>
  expect(rows(`SELECT tarndb.warm('items')`)).rejects.toMatchObject({ code: '55000' }));

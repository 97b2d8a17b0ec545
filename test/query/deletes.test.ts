import { beforeAll, expect, test } from 'vitest';
import { digestsOf } from '../../dist/parquet/file.js';
import { createVersion } from '../../dist/replica/history.js';
import { answer, difference } from '../support/compare.ts';
import { flipBit } from '../support/damage.ts';
import { duck, Replica } from '../support/replica.ts';
import { run } from '../support/source.ts';
import { startServer } from '../support/tarndb.ts';

let replica;
let url;

/** Deletes rows at the source, and adds a delete file for them to a table of the next version. */
async function deleting(table, condition) {
  await replica.sql(`DELETE FROM ONLY ${table.name} WHERE ${condition}`);
  const key = `public/${table.name}/data/deletes-${table.name}-${table.deletes?.length ?? 0}.parquet`;
  const path = replica.store.localPath(key);
  const paths = table.files.map((file) => `'${replica.store.localPath(file.key)}'`);
  await duck(`COPY (SELECT filename AS file_path, file_row_number AS pos FROM read_parquet([${paths}]) WHERE ${condition})
    TO '${path}' (FIELD_IDS {file_path: 2147483546, pos: 2147483545})`);
  const counts = await duck(`SELECT file_path, count(*)::int FROM '${path}' GROUP BY 1`);
  const root = replica.store.location;
  const deleted = Object.fromEntries(counts.map(([file, count]) => [file.slice(root.length + 1), count]));
  const rows = counts.reduce((sum, [, count]) => sum + count, 0);
  const file = { ...(await digestsOf(path)), key, rows, root, deleted, addedIn: 2 };
  return { ...table, rows: table.rows - rows, deletes: [...(table.deletes ?? []), file] };
}

beforeAll(async () => {
  replica = await Replica.of(`
    CREATE TABLE items AS SELECT g AS id, g % 50 AS n, CASE WHEN g % 50 = 0 THEN 'none' ELSE g::text END AS code
      FROM generate_series(1, 6000) g;
    CREATE TABLE recent AS TABLE items; CREATE TABLE harmed AS TABLE items;
    CREATE TABLE twins (LIKE items) PARTITION BY RANGE (id);
    CREATE TABLE twin_a PARTITION OF twins FOR VALUES FROM (0) TO (3000); CREATE TABLE twin_b PARTITION OF twins DEFAULT;
    INSERT INTO twins TABLE items`);
  await replica.sync();
  const version = await replica.version();
  const conditions = {
    items: ['n = 0', 'n > 0 AND id % 97 = 1'],
    recent: ['id > 5900 AND n < 9'],
    harmed: ['n = 1'],
    twin_a: ['n = 2'],
    twin_b: ['n = 3'],
  };
  const tables = [];
  for (let table of version.tables) {
    for (const condition of conditions[table.name] ?? []) table = await deleting(table, condition);
    tables.push(table);
  }
  await createVersion(replica.store, { ...version, number: 2, tables });
  ({ url } = await startServer(replica.store.location));
});

const rows = async (sql) => (await run(url, sql)).rows;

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
  expect(found).toEqual(await replica.sql('SELECT id FROM items ORDER BY id'));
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

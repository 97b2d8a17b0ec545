import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { answer } from '../support/compare.ts';
import { createSource, run } from '../support/source.ts';
import { startServer, sync, tarndb, temporaryFolder } from '../support/tarndb.ts';

const fixture = 'test/fixtures/format-1';
const script = (number) => readFileSync(`${fixture}/${number}.sql`, 'utf8');
const archive = ['--pg-incrementally-refreshed-tables', 'public.orders'];
const orders = "SELECT string_agg(orders::text, ' ' ORDER BY id) FROM orders";
const mirrored = [
  'SELECT * FROM kinds ORDER BY id',
  'SELECT * FROM "Event Log".events ORDER BY id',
  'SELECT count(*) FROM "Event Log".january',
  'SELECT * FROM months ORDER BY month',
  "SELECT obj_description('kinds'::regclass)",
];
const ordersByVersion = [
  '(1,new,10.00,1) (2,paid,20.00,2) (3,shipped,30.00,3) (4,paid,40.00,4)',
  '(1,new,10.00,1) (2,paid,20.00,2) (3,shipped,30.00,3) (4,paid,40.00,4) (5,new,50.00,5)',
  '(1,new,10.00,1) (2,paid,20.00,2) (3,shipped,30.00,3) (4,shipped,40.00,4) (5,new,50.00,5)',
];

function unpack() {
  const storage = temporaryFolder();
  // With -m the files get today's date, so that no version is past its retention.
  execFileSync('tar', ['-xzmf', `${fixture}/replica.tar.gz`, '-C', storage]);
  return storage;
}

function asOf(storage, number) {
  const { publishedAt } = JSON.parse(readFileSync(`${storage}/_tarndb/v000000000${number}.json`, 'utf8'));
  return `SET tarndb.as_of = '${publishedAt}';`;
}

async function expectMirror(source, server, prefix = '') {
  for (const sql of mirrored) {
    const expected = await answer(source, sql);
    expect(expected.rows).not.toHaveLength(0);
    expect(await answer(server.url, prefix + sql), sql).toEqual(expected);
  }
}

test('each version of a format 1 replica answers as its source did', async () => {
  const storage = unpack();
  const [source, server] = await Promise.all([createSource(), startServer(storage)]);
  for (const number of [1, 2, 3]) {
    await run(source, script(number));
    await expectMirror(source, server, asOf(storage, number));
    expect((await run(server.url, asOf(storage, number) + orders)).rows).toEqual([[ordersByVersion[number - 1]]]);
  }
});

test('a sync on top of a format 1 replica keeps its archive and its history', async () => {
  const storage = unpack();
  const source = await createSource([1, 2, 3].map(script).join(''));
  await run(
    source,
    "DELETE FROM orders WHERE id = 1; INSERT INTO orders VALUES (6, 'paid', 60, 6); DELETE FROM kinds WHERE id = 3",
  );
  await sync(source, storage, archive);
  const server = await startServer(storage);
  await expectMirror(source, server);
  expect((await run(server.url, orders)).rows).toEqual([[`${ordersByVersion[2]} (6,paid,60.00,6)`]]);
  expect((await run(server.url, asOf(storage, 1) + orders)).rows).toEqual([[ordersByVersion[0]]]);
  const { stdout } = await tarndb(['verify', '--json', '--pg-database-url', source, '--storage-path', storage]);
  expect(new Set(JSON.parse(stdout).tables.map(({ state }) => state))).toEqual(new Set(['equal']));
});

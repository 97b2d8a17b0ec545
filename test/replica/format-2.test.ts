import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packKeys, readVersion } from '../../dist/replica/history.js';
import { LocalStore } from '../../dist/storage/local.js';
import { answer } from '../support/compare.ts';
import { Replica } from '../support/replica.ts';
import { run } from '../support/source.ts';
import { startServer, temporaryFolder } from '../support/tarndb.ts';

const fixture = 'test/fixtures/format-2';
const mirrored = ['TABLE items ORDER BY id', 'TABLE events ORDER BY id', "SELECT obj_description('items'::regclass)"];
const orders = 'SELECT count(*), min(id) FILTER (WHERE status = $$paid$$) FROM orders';

test('each version of a format 2 replica answers as its source did, and a sync goes on from the last', async () => {
  const store = new LocalStore(temporaryFolder());
  // With -m the files get today's date, so that no version is past its retention.
  execFileSync('tar', ['-xzmf', `${fixture}/replica.tar.gz`, '-C', store.location]);
  const [replica, server] = await Promise.all([Replica.of('', store), startServer(store.location)]);
  const last = await replica.version();
  const items = await replica.table('items');
  expect([
    packKeys(last).length,
    items.deletes.length,
    items.files.filter(({ rowIds }) => rowIds).length,
  ]).not.toContain(0);

  const expectVersion = async (number, expectedOrders) => {
    const asOf = `SET tarndb.as_of = '${(await readVersion(store, number)).publishedAt}';`;
    for (const sql of mirrored)
      expect(await answer(server.url, asOf + sql), sql).toEqual(await answer(replica.url, sql));
    expect((await run(server.url, asOf + orders)).rows).toEqual([expectedOrders]);
  };
  for (const number of [1, 2, 3]) {
    await replica.sql(readFileSync(`${fixture}/${number}.sql`, 'utf8'));
    await expectVersion(number, ['500', number > 1 ? '3' : null]);
  }

  await replica.sql(
    "DELETE FROM orders WHERE id = 1; INSERT INTO orders VALUES (501, 'new'); DELETE FROM items WHERE id = 9",
  );
  await replica.sync({ archive: ['public.orders'] });
  await expect.poll(async () => (await run(server.url, orders)).rows, { timeout: 20_000 }).toEqual([['501', '3']]);
  await expectVersion(4, ['501', '3']);
});

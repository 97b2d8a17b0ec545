import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ownCluster } from '../support/clusters.ts';
import { Replica } from '../support/replica.ts';
import { run } from '../support/source.ts';
import { temporaryFolder } from '../support/tarndb.ts';

const archive = { archive: ['public.*'] };
const status = "CREATE TYPE status AS ENUM ('new', 'paid', 'shipped', 'refunded');";
const orders = 'CREATE TABLE orders (id int PRIMARY KEY, status status);';
const payments = (columns) => `CREATE TABLE payments (id int PRIMARY KEY, ${columns});`;
const original = `${payments('junk int, amount int, fee int')} ALTER TABLE payments DROP junk; ${status} ${orders}
  INSERT INTO orders VALUES (1, 'new'), (2, 'paid'), (3, 'shipped'); INSERT INTO payments VALUES (1, 1000, 7)`;
/** The same tables as a dump makes them: `payments` has its old OID and other column numbers, and the labels' OIDs shift. */
const restored = `${payments('amount int, fee int')} CREATE ROLE admin; CREATE ROLE app; ${status} ${orders}`;

async function archived(url) {
  const replica = new Replica(url);
  await replica.sql(original);
  await replica.sync(archive);
  await replica.sql('DELETE FROM orders; DELETE FROM payments');
  await replica.sync(archive);
  return replica;
}

test.each(['a new cluster', 'a cluster from the same disk image'])(
  'archived rows survive a move to %s',
  async (kind) => {
    const [image, copy] = [temporaryFolder(), temporaryFolder()];
    await (await ownCluster(image)).stop();
    if (kind !== 'a new cluster') cpSync(image, copy, { recursive: true, verbatimSymlinks: true });
    const replica = await archived((await ownCluster(image)).url);
    const before = [await replica.rows('orders'), await replica.rows('payments')];
    const { relation } = (await replica.table('payments')).origin;

    replica.url = (await ownCluster(copy)).url;
    await replica.sql(restored);
    for (let count = 0; count < 10; count++) await replica.sql('SELECT pg_current_xact_id()');
    await replica.sync(archive);
    expect((await replica.table('payments')).origin.relation).toBe(relation);
    expect([await replica.rows('orders'), await replica.rows('payments')]).toEqual(before);
  },
);

test('renames are followed across a restart', async () => {
  const folder = temporaryFolder();
  const first = await ownCluster(folder);
  const replica = await archived(first.url);
  await first.stop();
  replica.url = (await ownCluster(folder)).url;
  await replica.sql("ALTER TABLE payments RENAME fee TO charge; ALTER TYPE status RENAME VALUE 'paid' TO 'settled'");
  await replica.sync(archive);
  expect([(await replica.rows('orders'))[1], await replica.rows('payments')]).toEqual([
    ['2', 'settled'],
    [['1', '1000', '7']],
  ]);
});

test('a rename that comes with a move is refused until the old name is back', async () => {
  const replica = await archived((await Replica.of('')).url);
  replica.url = (await Replica.of(payments('amount int, charge int') + status.replace('paid', 'settled') + orders)).url;
  const { failures } = await replica.attempt(archive);
  expect(failures.map(({ message }) => message).sort()).toEqual([
    expect.stringMatching(/public.orders: its archived rows hold a value of "status".*"paid"/),
    expect.stringMatching(/public.payments: .*cannot tell whether "fee" of its archived rows became "charge"/),
  ]);
  for (const [column, label] of [
    ['charge TO fee', "'settled' TO 'paid'"],
    ['fee TO charge', "'paid' TO 'settled'"],
  ]) {
    await run(replica.url, `ALTER TABLE payments RENAME ${column}; ALTER TYPE status RENAME VALUE ${label}`);
    await replica.sync(archive);
  }
  expect([(await replica.rows('orders'))[1], await replica.rows('payments')]).toEqual([
    ['2', 'settled'],
    [['1', '1000', '7']],
  ]);
});

import { expect, test } from 'vitest';
import { Replica } from '../support/replica.ts';

const days = `CREATE TABLE days (id int PRIMARY KEY) PARTITION BY LIST (id);
  CREATE TABLE day_1 PARTITION OF days FOR VALUES IN (1); CREATE TABLE day_2 PARTITION OF days FOR VALUES IN (2);
  INSERT INTO days VALUES (1), (2); CREATE TABLE other (n int); INSERT INTO other VALUES (1)`;

/** A replica that is synced by a role of its own, and a way to run SQL in which `reader` stands for that role. */
async function syncedByReader(options = {}) {
  const replica = await Replica.of(days);
  const url = new URL(replica.url);
  const role = `${url.pathname.slice(1)}_reader`;
  const sql = (text) => replica.sql(text.replaceAll('reader', role));
  await sql(`CREATE ROLE reader LOGIN PASSWORD 'password'; GRANT SELECT ON days, other TO reader`);
  url.username = role;
  const asReader = { ...options, url: String(url) };
  await replica.sync(asReader);
  const failingTables = async () => (await replica.attempt(asReader)).failures.map(({ name }) => name).sort();
  return { replica, sql, asReader, failingTables };
}

/** The ids that a query on `days` finds in the replica. */
async function idsInDays(replica) {
  const { tables } = await replica.version();
  const tree = tables.filter(({ name, ancestors }) => name === 'days' || ancestors.includes('public/days'));
  return (await Promise.all(tree.map((table) => replica.rows(table)))).flat(2).sort();
}

test.each([
  ['a mirror', {}, ['2']],
  ['an archive', { archive: ['public.days'] }, ['1', '2']],
])('a partition that leaves %s and then fails no longer answers for it', async (_, options, ids) => {
  const { replica, sql, failingTables } = await syncedByReader(options);
  await sql('ALTER TABLE days DETACH PARTITION day_1');
  expect(await failingTables()).toEqual(['day_1']);
  expect(await idsInDays(replica)).toEqual(ids);
});

test.each([
  ['a mirror', {}, ['2']],
  ['an archive', { archive: ['public.days'] }, ['1', '2']],
])('%s that fails keeps the partition that has left it, until it is synced again', async (_, options, ids) => {
  const { replica, sql, failingTables } = await syncedByReader(options);
  await sql(
    'ALTER TABLE days DETACH PARTITION day_1; GRANT SELECT ON day_1 TO reader; REVOKE SELECT ON days FROM reader',
  );
  expect(await failingTables()).toEqual(['day_1', 'day_2', 'days']);
  expect(await idsInDays(replica)).toEqual(['1', '2']);

  await sql('GRANT SELECT ON days TO reader');
  expect(await failingTables()).toEqual([]);
  expect(await idsInDays(replica)).toEqual(ids);
});

test("an older sync does not clear a newer one's failure", async () => {
  const { replica, sql, asReader, failingTables } = await syncedByReader();
  const older = await replica.syncUpToCommit(asReader);
  await sql('UPDATE other SET n = 2; REVOKE SELECT ON other FROM reader');
  expect(await failingTables()).toEqual(['other']);
  await older.commit();
  expect((await replica.version()).failures.map(({ name }) => name)).toEqual(['other']);
});

test('an older sync does not drop a partition from an archive that a newer one has failed on', async () => {
  const { replica, sql, asReader, failingTables } = await syncedByReader({ archive: ['public.days'] });
  await sql('DROP TABLE day_1');
  const older = await replica.syncUpToCommit(asReader);
  await sql('REVOKE SELECT ON days FROM reader');
  expect(await failingTables()).toEqual(['day_2', 'days']);
  await older.commit();
  expect(await idsInDays(replica)).toEqual(['1', '2']);
});

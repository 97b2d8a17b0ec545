import { expect, test } from 'vitest';
import { obstacleToReading, wholeTables } from '../../dist/replica/whole-tables.js';
import { Replica } from '../support/replica.ts';

async function obstacles(replica) {
  return wholeTables(await replica.version()).flatMap((whole) => obstacleToReading(whole) ?? []);
}

test('a family stores its columns alike, and only a table that differs is copied again', async () => {
  const replica =
    await Replica.of(`CREATE TABLE t (id int, n int, amount numeric, tags numeric[]) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (100);
    INSERT INTO t SELECT g, -g, 1.25, '{1}' FROM generate_series(1, 50) g;
    CREATE TABLE apart (tags numeric[], n int, id int, amount numeric); INSERT INTO apart VALUES ('{2}', 7, 200, 3.50)`);
  const copiedAfter = async (sql, options?) => {
    await replica.sql(sql);
    const copied = await replica.sync(options);
    expect(await obstacles(replica), sql).toEqual([]);
    await replica.expectMirror();
    return copied;
  };
  const fields = async () => (await replica.table('t')).columns.map(({ fieldId, stored }) => [fieldId, stored]);
  await copiedAfter('');
  expect(await copiedAfter('ALTER TABLE t ATTACH PARTITION apart FOR VALUES FROM (200) TO (300)')).toBe(1);
  expect(await copiedAfter('ALTER TABLE t DROP n, ADD added text')).toBe(0);
  expect(await copiedAfter('CREATE TABLE rest PARTITION OF t DEFAULT; INSERT INTO t VALUES (500, 1)')).toBe(1);

  expect(await copiedAfter(`UPDATE t SET amount = 0.125, tags = '{0.5}' WHERE id = 500`)).toBe(52);
  const widened = await fields();
  await copiedAfter('', { full: true });
  expect(await fields()).toEqual(widened);
  await copiedAfter(`UPDATE t SET amount = 'NaN', tags = '{{1}}' WHERE id = 200`);
  expect(await copiedAfter('')).toBe(0);
});

test('partitions that were synced apart are refused as one table until a sync covers them, and keep their archived rows', async () => {
  const replica = await Replica.of(`CREATE TABLE t (id int PRIMARY KEY, n int, amount numeric) PARTITION BY LIST (id);
    CREATE TABLE odd (n int, id int PRIMARY KEY, amount numeric); ALTER TABLE t ATTACH PARTITION odd FOR VALUES IN (1, 3);
    CREATE TABLE even PARTITION OF t DEFAULT; INSERT INTO t SELECT g, -g, g % 2 * 0.5 FROM generate_series(1, 2) g;
    INSERT INTO t VALUES (3, -3, 1.5), (4, -4, 0.125), (6, -6, 0.125)`);
  const options = { archive: ['public.t'], preserveUnsynced: true };
  await replica.sync({ ...options, include: ['public.odd'] });
  await replica.sql('DELETE FROM t WHERE id = 3');
  await replica.sync({ ...options, include: ['public.odd'] });
  await replica.sync({ ...options, exclude: ['public.odd'] });
  expect(await obstacles(replica)).toEqual([expect.stringMatching(/public.odd stores the column "id" in another way/)]);

  await replica.sync(options);
  expect(await obstacles(replica)).toEqual([]);
  expect((await replica.rows('odd')).sort()).toEqual([
    ['-1', '1', '0.500'],
    ['-3', '3', '1.500'],
  ]);
});

import { renameSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createVersion, latestVersion, listVersions, versionAt, versionKey } from '../../dist/replica/history.js';
import { applyRetention } from '../../dist/replica/retention.js';
import { versionStatuses } from '../../dist/replica/status.js';
import { LocalStore } from '../../dist/storage/local.js';
import { sync } from '../../dist/sync/sync.js';
import { Upkeep } from '../../dist/sync/upkeep.js';
import { intercept, Replica } from '../support/replica.ts';
import { temporaryFolder } from '../support/tarndb.ts';

const two = 'CREATE TABLE a AS SELECT 1 AS n; CREATE TABLE b AS SELECT 1 AS n';

test('kept versions can be read as they were, and expired ones leave nothing', async () => {
  const replica = await Replica.of(two);
  const times = [new Date()];
  for (const change of ['', 'UPDATE a SET n = 2; DROP TABLE b', 'ALTER TABLE a ADD m int']) {
    await replica.sql(change);
    await replica.sync();
    times.push(new Date());
  }
  const versions = await Promise.all(times.map(async (time) => (await versionAt(replica.store, time))?.version));
  expect(versions.map((version) => version?.number)).toEqual([undefined, 1, 2, 3]);
  expect(await Promise.all(versions[1].tables.map((table) => replica.rows(table)))).toEqual([[['1']], [['1']]]);
  expect((await versionStatuses(replica.store)).map(({ tables, changedTables }) => [tables, changedTables])).toEqual([
    [2, 2],
    [1, 1],
    [1, 1],
  ]);

  await replica.sync({ retention: 0 });
  expect((await replica.keys()).map((key) => key.replace(/-\w{16}-/, '-'))).toEqual([
    versionKey(4),
    'public/a/data/tarndb-1.parquet',
    'public/a/data/tarndb-2.rowids',
    'public/a/metadata/tarndb-3-manifest.avro',
    'public/a/metadata/tarndb-3-snapshot.avro',
    'public/a/metadata/v3.metadata.json',
    'public/a/metadata/version-hint.text',
  ]);
});

test('a sweep keeps the delete files and the lists of row ids that a version names', async () => {
  const replica = await Replica.of(two);
  await replica.sync({ include: ['public.a'] });
  const version = await replica.version();
  const [deletes, rowIds, orphan] = ['1.parquet', '2.rowids', '3.rowids'].map(
    (name) => `public/a/data/tarndb-x-${name}`,
  );
  for (const key of [deletes, rowIds, orphan]) await replica.store.put(key, Buffer.from('x'));
  const tables = version.tables.map((table) => ({
    ...table,
    files: table.files.map((file) => ({ ...file, rowIds: { key: rowIds } })),
    deletes: [{ key: deletes, deleted: {} }],
  }));
  await createVersion(replica.store, { ...version, number: 2, tables });
  await applyRetention(replica.store, { retention: 0 }, 2);
  expect(await replica.keys(/-x-/)).toEqual([deletes, rowIds]);
});

test('what a running sync needs stays', async () => {
  const replica = await Replica.of(two);
  await replica.sync();
  await replica.sql('UPDATE a SET n = 2');
  const slow = await replica.syncUpToCommit({ include: ['public.a'], preserveUnsynced: true });
  await replica.store.put('_tarndb/runs/dead.json', Buffer.from('{"id":"dead","ended":true,"finished":{}}'));
  await replica.store.put('public/b/data/tarndb-dead-1.parquet', Buffer.from('orphan'));
  await replica.sync({ include: ['public.b'], preserveUnsynced: true, retention: 0 });
  expect(await replica.keys(/dead/)).toEqual([]);
  expect((await listVersions(replica.store)).length).toBe(2);
  await slow.commit();
  await replica.expectMirror();
});

test('a sweep that another overtakes removes nothing that is needed', async () => {
  const replica = await Replica.of(two);
  await replica.sync();
  await replica.sync();
  const overtaken = intercept(replica.store, async (operation, key, proceed) => {
    if (operation === 'get' && key === versionKey(2)) await replica.sync({ retention: 0 });
    return proceed();
  });
  await applyRetention(overtaken, { retention: 0 }, 2);
  expect((await replica.version()).number).toBe(3);
  await replica.expectMirror();
});

test('runs that share their upkeep leave the tables unlisted and their metadata behind until it is due', async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const replica = await Replica.of(two);
  const options = { url: replica.url, schemaPrefix: '', retention: 3600_000, connections: 1 };
  const touched = [];
  const store = intercept(replica.store, (operation, key, proceed) => {
    if (!key.startsWith('_tarndb/') && !key.includes('/data/tarndb-')) touched.push(`${operation} ${key}`);
    return proceed();
  });
  const upkeep = new Upkeep(store, options, expect.fail);
  const hint = async () => String(await replica.store.get('public/a/metadata/version-hint.text'));
  await sync(store, options, { warn: expect.fail }, upkeep);
  await replica.sql('UPDATE a SET n = 2');
  touched.length = 0;
  await sync(store, options, { warn: expect.fail }, upkeep);
  expect([touched, await hint()]).toEqual([[], '1']);
  await upkeep.finish();
  expect(await hint()).toBe('2');
});

test('the latest version is the same object until there is another', async () => {
  const replica = await Replica.of(two);
  await replica.sync();
  const known = await replica.version();
  expect(await latestVersion(replica.store, known)).toBe(known);
  for (const key of await replica.keys()) await replica.store.delete(key);
  expect((await latestVersion(replica.store, known)).number).toBe(0);
  await replica.sync({ include: ['public.a'] });
  expect((await latestVersion(replica.store, known)).tables.length).toBe(1);
});

test('a version that has been altered is refused', async () => {
  const replica = await Replica.of(two);
  await replica.sync();
  const text = String(await replica.store.get(versionKey(1)));
  await replica.store.put(versionKey(1), Buffer.from(text.replace('"rows":1', '"rows":3')));
  await expect(replica.version()).rejects.toThrow(/v0000000001.json is damaged/);
});

test('a later format is refused', async () => {
  const replica = await Replica.of(two);
  await replica.store.put(versionKey(1), Buffer.from('{"format":3}'));
  await expect(replica.sync()).rejects.toThrow(/has format 3.*Upgrade tarndb/);
});

test('after a move, a sync mends the absolute paths without copying', async () => {
  const replica = await Replica.of(two);
  await replica.sync();
  const moved = new LocalStore(`${temporaryFolder()}/new [place]`);
  renameSync(replica.store.location, moved.location);
  replica.store = moved;
  await replica.expectMirror();
  expect(await replica.sync()).toBe(0);
  expect(JSON.parse(await moved.get('public/a/metadata/v2.metadata.json')).location).toBe(
    `file://${moved.location}/public/a`,
  );
});

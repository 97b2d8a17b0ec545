import { utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { versionAsOf } from '../../dist/query/engine/as-of.js';
import { exportVersion } from '../../dist/replica/export.js';
import { emptyVersion, listVersions, readVersion, versionKey } from '../../dist/replica/history.js';
import { exportedKeys } from '../../dist/replica/metadata-keys.js';
import { applyRetention } from '../../dist/replica/retention.js';
import { versionStatuses } from '../../dist/replica/status.js';
import { removeVersions } from '../../dist/replica/sweep.js';
import { LocalStore } from '../../dist/storage/local.js';
import { Upkeep } from '../../dist/sync/upkeep.js';
import { intercept } from '../support/replica.ts';
import { temporaryFolder } from '../support/tarndb.ts';
import { publishAfter, tableOf, withNewFile } from './synthetic.ts';

const minute = 60_000;
const retention = 24 * 60 * minute;
/** A checkpoint between one and two hours ago. */
const start = (Math.floor(Date.now() / (60 * minute)) - 1) * 60 * minute;

/** Publishes version N half a minute after minute N - 1. One table changes in each, and another in every fourth. */
async function history(count, inFormat1 = 0) {
  const store = new LocalStore(temporaryFolder());
  let version = { ...emptyVersion, tables: [tableOf('busy'), tableOf('calm')] };
  for (let number = 1; number <= count; number++) {
    const time = new Date(start + (number - 0.5) * minute);
    const tables = version.tables.map((table) =>
      table.name === 'busy' || number % 4 === 1 ? withNewFile(table, number) : table,
    );
    for (const { files } of tables) await store.put(files[0].key, Buffer.from('x'));
    const changes = { number, tables, publishedAt: time.toISOString() };
    if (number > inFormat1) version = await publishAfter(store, version, changes);
    else {
      version = { ...version, ...changes, format: 1 };
      await store.put(versionKey(number), Buffer.from(JSON.stringify(version)));
    }
    utimesSync(store.localPath(versionKey(number)), time, time);
  }
  return store;
}

const numbersIn = async (store) => (await listVersions(store)).map(({ number }) => number);

test('old versions are thinned to those that were the newest at a checkpoint, with exactly their files', async () => {
  const store = await history(18);
  await applyRetention(store, { retention, thinAfter: retention }, 18);
  expect(await numbersIn(store)).toHaveLength(18);

  const listed = [];
  const watched = intercept(store, (operation, key, proceed) => {
    if (operation === 'list') listed.push(key);
    return proceed();
  });
  await applyRetention(watched, { retention, thinAfter: Date.now() - (start + 13 * minute) }, 18);
  expect(await numbersIn(store)).toEqual([1, 5, 10, 13, 14, 15, 16, 17, 18]);
  expect(listed).not.toContain('');
  await applyRetention(store, { retention }, 18);
  expect(await numbersIn(store)).toEqual([1, 5, 10, 15, 18]);

  const versions = await Promise.all((await numbersIn(store)).map((number) => readVersion(store, number)));
  const named = versions.flatMap(({ tables }) => tables.map(({ files }) => files[0].key));
  expect(new Set((await store.list('public/')).map(({ key }) => key))).toEqual(new Set(named));
});

test("a partitioned table's metadata stays if a later version has the same partitions again", async () => {
  const store = new LocalStore(temporaryFolder());
  const parent = { ...tableOf('parent', 0), partitioned: true };
  const [fixed, loose] = [tableOf('fixed'), tableOf('loose')];
  const attached = (table) => ({ ...table, ancestors: ['public/parent'] });
  let version = emptyVersion;
  for (const number of [1, 2, 3, 4, 5]) {
    const tables = [parent, attached(fixed), number % 2 === 1 ? attached(loose) : loose];
    version = await publishAfter(store, version, { tables });
    await exportVersion(store, version);
  }
  await removeVersions(store, [2], [1, 2, 3, 4, 5]);
  expect(await numbersIn(store)).toEqual([1, 3, 4, 5]);
  const stored = (await store.list('public/')).map(({ key }) => key);
  expect(stored).toEqual(expect.arrayContaining(exportedKeys(await readVersion(store, 4))));
});

test('as_of warns unless its version is known to have been the newest at that time', async () => {
  const store = await history(13);
  await applyRetention(store, { retention }, 12);
  const read = async (minutes) => {
    const notices = [];
    const time = new Date(start + minutes * minute).toISOString();
    const { number } = await versionAsOf(store, time, { notice: ({ severity }) => notices.push(severity) });
    return [number, ...notices].join(' ');
  };
  expect(await Promise.all([4.5, 5, 5.1, 9.4, 10, 11.6].map(read))).toEqual([
    '5',
    '5',
    '5 WARNING',
    '5 WARNING',
    '10',
    '12',
  ]);
  const statuses = (await versionStatuses(store)).map(({ number, newestUntil, thinnedVersions }) => [
    number,
    newestUntil && (Date.parse(newestUntil) - start) / minute,
    thinnedVersions,
  ]);
  expect(statuses).toEqual([
    [1, 0.5, 3],
    [5, 5, 4],
    [10, 10, 1],
    [12, 12.5, 0],
    [13, undefined, 0],
  ]);
});

test('versions in format 1, and those that a running sync builds on, are not thinned', async () => {
  const store = await history(13, 3);
  await store.put('_tarndb/runs/other.json', Buffer.from('{"id":"other","owner":"elsewhere","base":8,"finished":{}}'));
  await applyRetention(store, { retention }, 13);
  expect(await numbersIn(store)).toEqual([1, 2, 3, 5, 8, 9, 10, 11, 12, 13]);
});

test('a sync that was killed in its commit keeps only its base and the next version from being thinned', async () => {
  const store = await history(13);
  const lease = { id: 'other', owner: 'elsewhere', base: 2, committing: true, finished: {} };
  await store.put('_tarndb/runs/other.json', Buffer.from(JSON.stringify(lease)));
  const longAgo = new Date(start - 10 * minute);
  utimesSync(store.localPath('_tarndb/runs/other.json'), longAgo, longAgo);
  await applyRetention(store, { retention }, 13);
  expect(await numbersIn(store)).toEqual([1, 2, 3, 5, 10, 13]);
});

test('copying the storage, which gives all its files one time, loses no checkpoint', async () => {
  const store = await history(12);
  const copiedAt = new Date(start + 21 * minute);
  for (const { key } of await listVersions(store)) utimesSync(store.localPath(key), copiedAt, copiedAt);
  await applyRetention(store, { retention }, 12);
  expect(await numbersIn(store)).toEqual([1, 5, 10, 12]);
});

test('a version that will outlast thinning gets Iceberg metadata, though the ones around it are skipped', async () => {
  const [store, later] = [await history(2), await history(8)];
  const upkeep = new Upkeep(store, { retention, thinAfter: retention }, () => {});
  await upkeep.run();
  for (const { key } of await later.list('')) await store.create(key, await later.get(key));
  await upkeep.run();
  const written = (await store.list('public/busy/metadata/v')).map(({ key }) => key.split('/').at(-1));
  expect(written).toEqual(['v2.metadata.json', 'v5.metadata.json', 'v8.metadata.json', 'version-hint.text']);
  expect(String(await store.get('public/busy/metadata/version-hint.text'))).toBe('8');
});

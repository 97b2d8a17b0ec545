import { readdirSync, renameSync, rmSync, statSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { openStore } from '../../dist/storage/open.js';
import { CacheFullError } from '../../dist/storage/store.js';
import { scan } from '../../dist/sync/duckdb.js';
import { duck, Replica } from '../support/replica.ts';
import { bucketOptions, refusal, throughProxy } from '../support/s3.ts';
import { temporaryFolder } from '../support/tarndb.ts';

const synced = {};

beforeAll(async () => {
  synced.options = await bucketOptions();
  const replica = await Replica.of(
    'CREATE TABLE t AS SELECT g AS n, ARRAY[g] AS list, md5(g::text) AS a, md5((-g)::text) AS b FROM generate_series(1, 60000) g',
    await openStore(synced.options),
  );
  await replica.sync({ rangeBytes: 2 * 2 ** 20 });
  synced.table = await replica.table('t');
  synced.bytes = synced.table.files.reduce((sum, { bytes }) => sum + bytes, 0);
});

/** A reader with an empty cache, which counts what it downloads and can be cut off. */
async function reader(cacheSize = 2 ** 30) {
  const state = { downloaded: 0, down: false };
  const options = await throughProxy(
    { ...synced.options, cacheSize, cachePath: temporaryFolder() },
    async (_, __, forward) => {
      if (state.down) return refusal(403, 'AccessDenied');
      const reply = await forward();
      state.downloaded += reply.body.length;
      return reply;
    },
  );
  return Object.assign(state, { options, store: await openStore(options) });
}

const wanted = (fieldIds, files = synced.table.files) => files.map((file) => ({ ...file, fieldIds }));

async function count(store, fieldId, files = synced.table.files) {
  const pin = await store.pin(wanted([fieldId], files));
  const from = scan(
    files.map(({ key }) => store.localPath(key)),
    synced.table.columns,
  );
  return Number(await duck(`SELECT count(DISTINCT f${fieldId}) FROM ${from}`).finally(pin.release));
}

test('only the columns in use are fetched, once for all who want them', async () => {
  const state = await reader();
  expect(await Promise.all([4, 4, 4].map((id) => count(state.store, id)))).toEqual([60000, 60000, 60000]);
  expect(state.downloaded).toBeLessThan(synced.bytes * 0.52);
  expect(await Promise.all([1, 2, 5].map((id) => count(state.store, id)))).toEqual([60000, 60000, 60000]);
  expect(state.downloaded).toBeLessThan(synced.bytes * 1.05);
});

test('what is cached answers after a restart with the store down, and a failed download is not served', async () => {
  const state = await reader();
  await count(state.store, 4);
  state.down = true;
  await expect(count(state.store, 5)).rejects.toThrow('access is denied');
  const folder = join(dirname(state.store.localPath('')), 'of-an-ended-process');
  renameSync(state.store.localPath(''), folder);
  utimesSync(folder, 0, 0);
  const restarted = await openStore(state.options);
  expect(await count(restarted, 4)).toBe(60000);
  state.down = false;
  expect(await count(restarted, 5)).toBe(60000);
  rmSync(restarted.localPath(''), { recursive: true });
  expect(await count(restarted, 5)).toBe(60000);
});

test('a small cache evicts what is not being read, and refuses what cannot fit', async () => {
  const size = Math.round(synced.bytes * 0.55);
  const { store } = await reader(size);
  for (const id of [4, 5, 1, 4]) expect(await count(store, id)).toBe(60000);
  const onDisk = readdirSync(store.localPath('')).map((name) => statSync(store.localPath(name)).blocks * 512);
  expect(onDisk.reduce((a, b) => a + b)).toBeLessThan(size + 100_000);
  await expect(store.pin(wanted([4, 5]))).rejects.toSatisfy(
    (error) => error instanceof CacheFullError && /--cache-size/.test(error.message),
  );

  const pin = await store.pin(wanted([4]));
  await expect(store.pin(wanted([5]), AbortSignal.timeout(50))).rejects.toThrow(/aborted/);
  const waiting = count(store, 5);
  expect(await Promise.race([waiting, setTimeout(100, 'waits')])).toBe('waits');
  expect(await count(store, 4)).toBe(60000);
  pin.release();
  expect(await waiting).toBe(60000);
});

test('a column that a file lacks needs nothing but its footer', async () => {
  const state = await reader();
  (await state.store.pin(wanted([99]))).release();
  expect(state.store.cacheUsage().bytes).toBeLessThan(synced.bytes * 0.01);
});

test('a cache that shares the space gives way only when the idle copies are not enough', async () => {
  const { store } = await reader(synced.bytes);
  const other = { held: synced.bytes * 0.4 };
  store.shareCache({
    bytes: () => other.held,
    shrink() {
      const { held } = other;
      other.held = 0;
      return held;
    },
  });
  expect([await count(store, 4), await count(store, 5)]).toEqual([60000, 60000]);
  expect(other.held).toBeGreaterThan(0);
  expect(store.cacheUsage().bytes + other.held).toBeLessThanOrEqual(synced.bytes);
  (await store.pin(wanted([4, 5]))).release();
  expect(other.held).toBe(0);
});

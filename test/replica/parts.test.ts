import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { emptyVersion, latestVersion, packKeys, readVersion } from '../../dist/replica/history.js';
import { applyRetention } from '../../dist/replica/retention.js';
import { isSameState } from '../../dist/replica/stored/contents.js';
import { LocalStore } from '../../dist/storage/local.js';
import { intercept } from '../support/replica.ts';
import { temporaryFolder } from '../support/tarndb.ts';
import { publishAfter, sourceOf, tableOf, withNewFile } from './synthetic.ts';

async function largeReplica(count) {
  const store = new LocalStore(temporaryFolder());
  const tables = [tableOf('large', 256), ...Array.from({ length: count }, (_, index) => tableOf(`t${index}`))];
  return { store, first: await publishAfter(store, emptyVersion, { tables, sources: [sourceOf(tables)] }) };
}

/** Nothing of a copy is in memory, since it has another location. */
function copyOf(store) {
  const folder = temporaryFolder();
  cpSync(store.location, folder, { recursive: true });
  return new LocalStore(folder);
}

function changing(version, isChanged) {
  return {
    tables: version.tables.map((table, index) => (isChanged(index) ? withNewFile(table, version.number + 1) : table)),
  };
}

test('with 3,000 tables, a version costs what changed, to write and to follow', async () => {
  const { store, first } = await largeReplica(3000);
  expect(await store.list('')).toHaveLength(2);
  const served = await latestVersion(store);
  expect(served).toEqual(first);

  const added = tableOf('added');
  const tables = [...changing(first, (index) => index === 0).tables, added];
  const second = await publishAfter(store, first, { tables, sources: [sourceOf(tables)] });
  const written = (await store.list('_tarndb/')).filter(({ key }) => key.includes('0000000002'));
  expect(written.reduce((sum, { bytes }) => sum + bytes, 0)).toBeLessThan(40_000);

  const requests = [];
  const counted = intercept(store, (operation, _, proceed) => requests.push(operation) && proceed());
  const followed = await latestVersion(counted, served);
  expect(requests).toEqual(['list', 'get']);
  expect(followed).toEqual(second);
  const altered = followed.tables.filter((table, index) => !isSameState(table, served.tables[index] ?? added));
  expect(altered.map(({ name }) => name)).toEqual(['large', 'added']);
  expect(followed.tables[0].files[1]).toBe(served.tables[0].files[1]);

  await publishAfter(store, second);
  expect((await latestVersion(store)).sources[0].definitions).toBe(followed.sources[0].definitions);
  expect((await store.list('_tarndb/v')).at(-1).bytes).toBeLessThan(40_000);
});

test('a version names few packs however long the history, and sweeps keep exactly those', async () => {
  let { store, first: version } = await largeReplica(600);
  const early = await publishAfter(store, version);
  version = early;
  for (let round = 0; round < 60; round++) {
    version = await publishAfter(
      store,
      version,
      changing(version, (index) => index % 30 === round % 30),
    );
    expect(packKeys(version).length).toBeLessThanOrEqual(5);
  }
  expect(await readVersion(copyOf(store), 2)).toEqual(early);
  const [lost, pending] = [version.number, version.number + 1].map((number) => `_tarndb/parts/${number}-other.gz`);
  for (const key of [lost, pending]) await store.put(key, Buffer.from('x'));
  await applyRetention(store, { retention: 0 }, version.number);
  expect((await store.list('_tarndb/parts/')).map(({ key }) => key)).toEqual([...packKeys(version), pending].sort());
  expect(await latestVersion(copyOf(store))).toEqual(version);
});

test('a pack that is altered or missing is named in the error', async () => {
  const { store, first } = await largeReplica(0);
  const [copy, [key]] = [copyOf(store), packKeys(first)];
  await copy.put(key, (await copy.get(key)).subarray(1));
  await expect(latestVersion(copy)).rejects.toThrow(`${key} does not match its checksum. Restore that file`);
  await copy.delete(key);
  await expect(latestVersion(copy)).rejects.toThrow(/is missing.*delete _tarndb\/v0000000001.json and all later/);
});

import { readFileSync, rmSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { digestsOf } from '../../dist/parquet/file.js';
import { openStore } from '../../dist/storage/open.js';
import { cutShort, flipBit, flipInPlace } from '../support/damage.ts';
import { Replica } from '../support/replica.ts';
import { backEnds, bucketOptions } from '../support/s3.ts';

const table = (rows) =>
  `CREATE TABLE t AS SELECT g AS n, md5(g::text) AS a, ARRAY[g] AS list FROM generate_series(1, ${rows}) g`;

async function oneFile(store, rows = 3000) {
  const replica = await Replica.of(table(rows), store);
  await replica.sync({ rangeBytes: 2 ** 30 });
  return { store: replica.store, file: (await replica.table('t')).files[0] };
}

/** The fault that pinning these columns finds, or `intact`. */
function check(store, file, fieldIds?) {
  return store.pin([{ ...file, fieldIds }]).then(
    (pin) => pin.release() ?? 'intact',
    (error) => error.fault ?? Promise.reject(error),
  );
}

describe.each(Object.keys(backEnds))('on %s', (name) => {
  test('a flipped bit fails only the reads of its column, until the file is restored', async () => {
    const { store, file } = await oneFile(await backEnds[name]());
    const intact = await store.get(file.key);
    await flipBit(store, file.key, 2);
    expect(await check(store, file, [1, 3])).toBe('intact');
    expect(await Promise.all([[2], [1, 2], undefined].map((ids) => check(store, file, ids)))).toEqual(
      Array(3).fill('altered'),
    );
    expect(await check(store, file, [1])).toBe('intact');
    await store.put(file.key, intact);
    expect(await check(store, file)).toBe('intact');
  });

  test('a damaged footer, a short file and a missing one are told apart', async () => {
    const { store, file } = await oneFile(await backEnds[name]());
    await flipBit(store, file.key, 0);
    expect(await check(store, file, [1])).toBe('altered');
    await cutShort(store, file.key);
    expect(await check(store, file, [1])).toBe('resized');
    await store.delete(file.key);
    expect(await check(store, file, [1])).toBe('missing');
  });

  test('a file without checksums for its columns is checked as a whole', async () => {
    const { store, file } = await oneFile(await backEnds[name]());
    const intact = await store.get(file.key);
    await flipBit(store, file.key, 2);
    expect(await check(store, { ...file, checksums: undefined }, [1])).toBe('altered');
    await store.put(file.key, intact);
    expect(await check(store, { ...file, checksums: undefined }, [1])).toBe('intact');
  });
});

test('a bit that flips in any byte of a file is found, also right after the file has passed', async () => {
  const { store, file } = await oneFile(undefined, 3);
  const path = store.localPath(file.key);
  await setTimeout(50);
  for (let offset = 0; offset < file.bytes; offset++) {
    expect(await check(store, file)).toBe('intact');
    flipInPlace(path, offset);
    expect(await check(store, file), `byte ${offset}`).toBe('altered');
    flipInPlace(path, offset);
  }
});

test('the checksums that the writer keeps are those of the finished file, over several row groups', async () => {
  const { store, file } = await oneFile(undefined, 130_000);
  expect(Object.keys(file.checksums)).toEqual(['0', '1', '2', '3']);
  expect(file).toMatchObject(await digestsOf(store.localPath(file.key)));
});

test('a cached copy that is altered or removed is fetched again', async () => {
  const { store, file } = await oneFile(await openStore(await bucketOptions()));
  const path = store.localPath(file.key);
  const held = await store.pin([file]);
  for (const damage of [() => flipInPlace(path, 100), () => flipInPlace(path, file.bytes - 20), () => rmSync(path)]) {
    damage();
    expect(await check(store, file)).toBe('intact');
    expect(readFileSync(path).equals(await store.get(file.key))).toBe(true);
    expect(store.cacheUsage().bytes).toBe(file.bytes);
  }
  held.release();
});

test('a large file without checksums for its columns is fetched by column, and checked once all are there', async () => {
  const { store, file } = await oneFile(await openStore(await bucketOptions()), 60_000);
  const old = { ...file, checksums: undefined };
  await flipBit(store, file.key, 3);
  expect(await check(store, old, [1])).toBe('intact');
  expect(store.cacheUsage().downloadedBytes).toBeLessThan(file.bytes / 3);
  expect(await check(store, old, [2, 3])).toBe('altered');
  expect(await check(store, old, [3])).toBe('altered');
});

import { describe, expect, test } from 'vitest';
import { reportAltered } from '../../dist/replica/damage.js';
import { createVersion } from '../../dist/replica/history.js';
import { cutShort, flipBit } from '../support/damage.ts';
import { Replica } from '../support/replica.ts';
import { backEnds } from '../support/s3.ts';
import { tarndb } from '../support/tarndb.ts';

const table = `CREATE TABLE t (id int PRIMARY KEY, body text);
  INSERT INTO t SELECT g, md5(g::text) FROM generate_series(1, 4000) g`;
const asArchive = { archive: ['public.t'] };

async function failureOf(replica, options) {
  const { failures } = await replica.attempt(options);
  return failures.map(({ message }) => message).join();
}

describe.each(Object.keys(backEnds))('on %s', (name) => {
  test('a sync copies again the ranges whose files are missing, short or reported, and no others', async () => {
    const replica = await Replica.of(table, await backEnds[name]());
    await replica.sync();
    const { store } = replica;
    const { files } = await replica.table('t');
    await store.delete(files[0].key);
    await cutShort(store, files[1].key);
    await flipBit(store, files[2].key, 2);
    // The second of these reports is about a file that is intact.
    for (const { key } of files.slice(2, 4)) await reportAltered(store, key);

    const damagedRows = files[0].rows + files[1].rows + files[2].rows;
    expect(await replica.sync({ dryRun: true })).toBe(damagedRows);
    expect(await replica.sync()).toBe(damagedRows);
    expect(replica.warnings.join()).toContain(`public.t is damaged: ${files[0].key} is missing`);
    expect((await replica.table('t')).files).toEqual(files);
    await replica.expectMirror();
    expect([await replica.sync(), replica.warnings, await replica.keys(/damaged/)]).toEqual([0, [], []]);
  });
});

test('a damaged range that has changed at the source is replaced', async () => {
  const replica = await Replica.of(table);
  await replica.sync();
  await replica.store.delete((await replica.table('t')).files[0].key);
  await replica.sql('DELETE FROM t WHERE id = 1');
  await replica.sync();
  await replica.expectMirror();
});

test('an archive is repaired only if no row can have been lost', async () => {
  const replica = await Replica.of(`${table}; CREATE TABLE other AS SELECT 1 AS n`);
  const { store } = replica;
  await replica.sync(asArchive);
  await replica.sql('DELETE FROM t WHERE id = 4000');
  await replica.sync(asArchive);
  const { files } = await replica.table('t');
  const [mirrored, archived] = [files[0], files.at(-1)];
  await store.delete(mirrored.key);
  expect(await replica.sync(asArchive)).toBe(mirrored.rows);

  for (const [{ key }, change] of [
    [archived, 'UPDATE other SET n = 2'],
    [mirrored, 'DELETE FROM t WHERE id = 1'],
  ]) {
    const backup = await store.get(key);
    await store.delete(key);
    await replica.sql(change);
    for (const full of [false, true]) {
      expect(await failureOf(replica, { ...asArchive, full })).toMatch(
        new RegExp(`^Cannot sync public.t: ${key} is missing.*Restore it from a backup`),
      );
    }
    await store.put(key, backup);
  }
  expect(await replica.rows('other')).toEqual([['2']]);
  await replica.sync(asArchive);
  expect(await replica.rows('t')).toHaveLength(4000);

  await store.delete((await replica.table('t')).files.at(-1).key);
  await replica.sync({ dropArchivedRows: true });
  await replica.expectMirror();
});

test('altered rows are never carried into an archive', async () => {
  const replica = await Replica.of(table);
  await replica.sync(asArchive);
  const [{ key }] = (await replica.table('t')).files;
  await flipBit(replica.store, key, 2);
  await replica.sql('DELETE FROM t WHERE id < 100');
  expect(await failureOf(replica, asArchive)).toContain(`${key} does not match its checksum. Sync again`);
  expect(await failureOf(replica, asArchive)).toContain('Restore it from a backup');
});

test('a file without checksums for its columns gets them when its range is read again', async () => {
  const replica = await Replica.of(table);
  await replica.sync();
  const version = await replica.version();
  const [{ files, origin, ...rest }] = version.tables;
  const older = {
    ...rest,
    files: files.map(({ checksums, ...file }) => file),
    origin: { ...origin, signature: 'older' },
  };
  await createVersion(replica.store, { ...version, number: 2, tables: [older] });
  await replica.sync();
  expect((await replica.table('t')).files).toEqual(files);
});

test('damage to an archive that is gone from the source fails the sync, and status shows it', async () => {
  const replica = await Replica.of(`${table}; CREATE TABLE other AS SELECT 1 AS n`);
  await replica.sync(asArchive);
  await replica.sql('DROP TABLE t');
  const { files } = await replica.table('t');
  await replica.store.delete(files[0].key);
  await cutShort(replica.store, files[1].key);
  expect(await failureOf(replica, {})).toMatch(new RegExp(`^Cannot repair public.t: ${files[0].key} is missing`));

  const status = (...flags) => tarndb(['status', '--storage-path', replica.store.location, ...flags]);
  const [text, json] = await Promise.all([status(), status('--json')]);
  expect(text.stdout).toContain(`Damaged: ${files[0].key} is missing. Other damaged files: 1.`);
  expect(JSON.parse(json.stdout).tables.map(({ damage }) => damage)).toEqual([
    [],
    [`${files[0].key} is missing`, `${files[1].key} has the wrong size`],
  ]);
});

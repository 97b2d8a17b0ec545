import { cpSync, renameSync } from 'node:fs';
import { expect, test } from 'vitest';
import { reportAltered } from '../../dist/replica/damage.js';
import { createVersion } from '../../dist/replica/history.js';
import { storedFiles } from '../../dist/replica/table-files.js';
import { LocalStore } from '../../dist/storage/local.js';
import { addToHash, rowHashSql } from '../../dist/sync/rows/row-hash.js';
import { decodeRowIds, RowIdWriter } from '../../dist/sync/rows/row-ids.js';
import { verify } from '../../dist/sync/verify.js';
import { ownCluster } from '../support/clusters.ts';
import { flipBit } from '../support/damage.ts';
import { seeded } from '../support/random.ts';
import { duck, intercept, Replica, withRole } from '../support/replica.ts';
import { backEnds } from '../support/s3.ts';
import { temporaryFolder } from '../support/tarndb.ts';

const items = `CREATE TABLE items (id int PRIMARY KEY, body text, price numeric, tags text[], sold bool)
    WITH (autovacuum_enabled = false, fillfactor = 90);
  INSERT INTO items SELECT g, CASE WHEN g % 9 > 0 THEN md5(g::text) END, g % 50,
    (ARRAY['{}', '{a,NULL}', NULL, '{b}'])[g % 4 + 1]::text[], nullif(g % 3, 2) = 1 FROM generate_series(1, 3000) g`;
/** It writes 10 rows all over the table, and deletes 10 others. */
const scatter = (seed) =>
  `UPDATE items SET body = 'changed' WHERE id % 300 = ${seed}; DELETE FROM items WHERE id % 300 = ${seed + 150}`;
const keysOf = (table) => storedFiles(table).map(({ key }) => key);
const verifiedState = async ({ store, url }) =>
  (await verify(store, { url, schemaPrefix: '', connections: 1 }, () => {}))[0].state;

/** Returns a replica whose table has a delete file and a recent file. */
async function patched(replica, options?) {
  await replica.sync(options);
  await replica.sql(scatter(1));
  expect(await replica.sync(options)).toBe(10);
  return replica;
}

test('row ids survive their encoding, and hash as they do in Postgres', async () => {
  const rows = [
    [0, 1, 3],
    [2 ** 32 - 2, 291, 2 ** 32 - 1],
    [65_536, 7, 2 ** 31],
    [5, 2, 900],
  ];
  const writer = new RowIdWriter();
  const hash = new Int32Array(2);
  for (const row of rows) {
    writer.add(...row);
    addToHash(hash, 0, ...row);
  }
  const { blocks, offsets, xmins } = decodeRowIds(writer.finish(), rows.length);
  expect(rows.map((_, index) => [blocks[index], offsets[index], xmins[index]])).toEqual(rows);
  const values = rows.map(([block, offset, xmin]) => `('(${block},${offset})'::tid, '${xmin}'::xid)`);
  const computed = await (await Replica.of('')).sql(`SELECT ${rowHashSql()} FROM (VALUES ${values}) t(ctid, xmin)`);
  expect(computed).toEqual([[String(new BigInt64Array(hash.buffer)[0])]]);
});

test('only the changed rows are copied, into one data file and one delete file', async () => {
  const replica = await Replica.of(items);
  const options = { rangeBytes: 2 ** 17, connections: 2 };
  await replica.sync(options);
  const before = await replica.table('items');
  await replica.sql(scatter(1));
  expect(await verifiedState(replica)).toBe('changed');
  expect(await replica.sync({ ...options, dryRun: true })).toBe(10);
  expect(await replica.sync(options)).toBe(10);
  const { files, deletes } = await replica.table('items');
  expect(files).toEqual([...before.files, expect.objectContaining({ recent: true, rows: 10 })]);
  expect(deletes).toEqual([expect.objectContaining({ rows: 20 })]);
  expect(await verifiedState(replica)).toBe('equal');

  // Vacuum frees the ctids of the deleted rows, and the new rows take them.
  await replica.sql('VACUUM FREEZE items');
  expect(await replica.sync(options)).toBe(0);
  await replica.sql(`${scatter(1)}; INSERT INTO items SELECT -g FROM generate_series(1, 5) g`);
  expect(await replica.sync(options)).toBe(15);
  await replica.expectMirror();
});

test('rows that a policy hides or shows again are deleted or copied', async () => {
  const { replica, url } =
    await withRole(`${items}; CREATE TABLE hidden (id int); GRANT SELECT ON items, hidden TO $role;
    ALTER TABLE items ENABLE ROW LEVEL SECURITY; CREATE POLICY shown ON items USING (id NOT IN (TABLE hidden))`);
  const options = { url, include: ['public.items'] };
  await replica.sync(options);
  const all = await replica.rows('items');
  await replica.sql('INSERT INTO hidden VALUES (5), (2500)');
  expect([await replica.sync(options), (await replica.table('items')).rows]).toEqual([0, 2998]);
  await replica.sql('DELETE FROM hidden');
  expect(await replica.sync(options)).toBe(2);
  expect(await replica.rows('items')).toEqual(all);
});

test('a column that is added or dropped costs only the rows that have a value in it', async () => {
  const replica = await patched(await Replica.of(items));
  const keys = keysOf(await replica.table('items'));
  await replica.sql('ALTER TABLE items ADD extra int[], DROP price');
  expect([await replica.sync(), keysOf(await replica.table('items'))]).toEqual([0, keys]);
  await replica.sql(`ALTER TABLE items ADD note text, ADD rare int GENERATED ALWAYS AS (CASE id WHEN 7 THEN 1 END) VIRTUAL;
    UPDATE items SET note = 'new' WHERE id = 2000`);
  expect(await replica.sync()).toBe(2);
  await replica.expectMirror();

  await replica.sync({ compact: true });
  const { files, deletes, columns } = await replica.table('items');
  expect([deletes, files.filter(({ recent }) => recent)]).toEqual([undefined, []]);
  expect(files.filter(({ checksums }) => 3 in checksums)).toEqual([]);
  expect(columns.map(({ fieldId }) => fieldId)).not.toContain(3);
  await replica.expectMirror();
  expect(await replica.sync()).toBe(0);
});

test('compaction bounds the files and the deleted rows, and an archive keeps every row', async () => {
  const random = seeded(1).below;
  const mirror = await Replica.of(items);
  const archive = new Replica(mirror.url);
  const expected = new Map();
  for (let round = 0; round < 15; round++) {
    const some = () => `id % 90 = ${random(90)}`;
    await mirror.sql(`UPDATE items SET body = '${round}' WHERE ${some()}; DELETE FROM items WHERE ${some()};
      INSERT INTO items SELECT ${random(3000)} + g * 7, 'back', 1 FROM generate_series(1, 90) g ON CONFLICT DO NOTHING`);
    if (round % 5 === 4) await mirror.sql('VACUUM items');
    const copied = await mirror.sync({ retention: 0 });
    if (round > 0) expect(copied).toBeLessThan(400);
    const { files, deletes = [], rows } = await mirror.table('items');
    expect(files.filter(({ recent }) => recent).length).toBeLessThan(4);
    expect(deletes.length).toBeLessThan(4);
    expect(files.reduce((sum, file) => sum + file.rows, 0)).toBeLessThan(1.09 * rows);
    if (round % 3 !== 2) continue;
    await archive.sync({ archive: ['public.items'] });
    for (const row of await mirror.rows('items')) expected.set(Number(row[0]), row);
  }
  await mirror.expectMirror();
  expect(await archive.rows('items')).toEqual([...expected].sort(([a], [b]) => a - b).map(([, row]) => row));
  expect(await verifiedState(archive)).toBe('equal');

  const boundsOf = async (options) => {
    await mirror.sync(options);
    const { files } = await mirror.table('items');
    return files.map(({ rows, summaries }) => [rows, summaries[1].min, summaries[1].max, summaries[2].nulls]);
  };
  expect(await boundsOf({ compact: true })).toEqual(await boundsOf({ full: true }));
});

test('a lost or altered list, recent file or delete file is made up for', async () => {
  const replica = await patched(await Replica.of(items));
  const { store } = replica;
  const recent = ({ files }) => files.find((file) => file.recent);
  const damages = [
    (table) => store.delete(table.files[0].rowIds.key),
    ({ files: [{ rowIds }] }) => store.put(rowIds.key, Buffer.alloc(rowIds.bytes)),
    (table) => store.delete(recent(table).rowIds.key),
    (table) => store.delete(recent(table).key),
    (table) => store.delete(table.deletes[0].key),
    async ({ deletes: [{ key }] }) => {
      await flipBit(store, key, 2_147_483_545);
      await reportAltered(store, key);
    },
  ];
  for (const [index, damage] of damages.entries()) {
    await damage(await replica.table('items'));
    await replica.sql(`UPDATE items SET body = 'again' WHERE id = ${100 + index}`);
    await replica.sync();
    await replica.sql(scatter(index + 2));
    expect([await replica.sync(), replica.warnings]).toEqual([10, []]);
  }
  await replica.expectMirror();
});

test('a table on S3 is patched and compacted', async () => {
  const replica = await patched(await Replica.of(items, await backEnds.S3()), { rangeBytes: 2 ** 18 });
  await replica.sql(scatter(2));
  expect(await replica.sync({ rangeBytes: 2 ** 18, compact: true })).toBe(10);
  expect((await replica.table('items')).deletes).toBeUndefined();
  await replica.expectMirror();
});

test('compaction writes a file of several row groups from rows all over its inputs', async () => {
  const replica = await Replica.of(items.replace('3000', '20000'));
  const options = { rangeBytes: undefined };
  await replica.sync(options);
  await replica.sql('UPDATE items SET price = 7 WHERE id % 11 = 0');
  expect(await replica.sync(options)).toBe(1818);
  expect(await replica.table('items')).toMatchObject({ files: [{ range: 0, rows: 20_000 }] });
  expect(await verifiedState(replica)).toBe('equal');
});

test('the connections of a sync together keep to the rate that it is given', async () => {
  const replica = await Replica.of("CREATE TABLE t AS SELECT repeat('x', 1000) FROM generate_series(1, 600)");
  const began = performance.now();
  await replica.sync({ maxSourceRate: 300_000, connections: 2 });
  // Only the least time is certain on any machine.
  expect(performance.now() - began).toBeGreaterThan(1900);
  await replica.expectMirror();
});

test('files without row ids get them, and are not stored again', async () => {
  const replica = await Replica.of(items);
  await replica.sync();
  const version = await replica.version();
  const [table] = version.tables;
  const files = table.files.map(({ rowIds, ...file }) => file);
  await createVersion(replica.store, { ...version, number: 2, tables: [{ ...table, files }] });
  expect(await replica.sync()).toBe(0);
  expect((await replica.table('items')).files).toMatchObject(files);
  await replica.sql(scatter(1));
  expect(await replica.sync()).toBe(10);
  await replica.expectMirror();
});

test('a sync that did not finish is resumed from its ranges, though they have changed since', async () => {
  const replica = await Replica.of(items);
  const failing = intercept(replica.store, (name, _, proceed) =>
    name === 'create' ? Promise.reject(new Error('no commit')) : proceed(),
  );
  await expect(replica.attempt({}, failing)).rejects.toThrow('no commit');
  await replica.sql(scatter(1));
  expect(await replica.sync()).toBe(10);
  await replica.expectMirror();
});

test('delete files name the new place of a storage that has been moved', async () => {
  const replica = await patched(await Replica.of(items));
  const folder = `${temporaryFolder()}/moved`;
  renameSync(replica.store.location, folder);
  replica.store = new LocalStore(folder);
  expect(await replica.sync()).toBe(0);
  const { files, deletes } = await replica.table('items');
  const paths = await duck(`SELECT DISTINCT file_path FROM '${folder}/${deletes[0].key}'`);
  expect(files.map(({ key }) => `file://${folder}/${key}`)).toEqual(expect.arrayContaining(paths.flat()));
  await replica.expectMirror();
});

test('a clean restart copies nothing, and a restored copy stores only the rows that differ', async () => {
  const [folder, backup] = [temporaryFolder(), temporaryFolder()];
  // An automatic ANALYZE would take a transaction id in only one of the two histories.
  const settings = { autovacuum: 'off' };
  let cluster = await ownCluster(folder, settings);
  const replica = new Replica(cluster.url);
  const restart = async (from, whileStopped?) => {
    await cluster.stop();
    whileStopped?.();
    cluster = await ownCluster(from, settings);
    replica.url = cluster.url;
  };
  await replica.sql(items);
  await patched(replica);
  const keys = keysOf(await replica.table('items'));
  await restart(folder, () => cpSync(folder, backup, { recursive: true, verbatimSymlinks: true }));
  expect([await replica.sync(), keysOf(await replica.table('items'))]).toEqual([0, keys]);

  // Both histories give the row the same ctid and xmin.
  const write = (body) => replica.sql(`UPDATE items SET body = '${body}' WHERE id = 5 RETURNING ctid, xmin`);
  const id = await write('first');
  expect(await replica.sync()).toBe(1);
  const { files } = await replica.table('items');
  await restart(backup);
  expect(await write('other')).toEqual(id);
  expect(await replica.sync()).toBe(2990);
  const added = (await replica.table('items')).files.filter(({ key }) => !files.some((old) => old.key === key));
  expect(added.map(({ rows }) => rows)).toEqual([1]);
  await replica.expectMirror();
});

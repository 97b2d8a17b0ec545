import { renameSync, truncateSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import avro from 'avsc';
import { expect, test } from 'vitest';
import { exportVersion, icebergRoot, underRoot } from '../../dist/replica/export.js';
import { metadataKeys } from '../../dist/replica/metadata-keys.js';
import { LocalStore } from '../../dist/storage/local.js';
import { duck, Replica } from '../support/replica.ts';
import { temporaryFolder } from '../support/tarndb.ts';

test('a table that is dropped or becomes partitioned stops being an Iceberg table, until it is a plain one again', async () => {
  const replica = await Replica.of(`CREATE TABLE events AS SELECT 1 AS id;
    CREATE SCHEMA gone; CREATE TABLE gone.t AS SELECT 1 AS id`);
  await replica.sync();
  const foreign = ['public/foreign/metadata/v1.metadata.json', 'public/foreign/metadata/version-hint.text'];
  for (const key of foreign) await replica.store.put(key, Buffer.from('1'));
  await replica.sql(`ALTER TABLE events RENAME TO part; CREATE TABLE events (id int) PARTITION BY RANGE (id);
    ALTER TABLE events ATTACH PARTITION part DEFAULT; DROP SCHEMA gone CASCADE`);
  await replica.sync();
  expect(await replica.keys(/metadata\.json|hint/)).toEqual([
    ...foreign,
    'public/part/metadata/v2.metadata.json',
    'public/part/metadata/version-hint.text',
  ]);
  await replica.sql('DROP TABLE events; CREATE TABLE events AS SELECT 2 AS id');
  await replica.sync();
  expect(String(await replica.store.get('public/events/metadata/version-hint.text'))).toBe('3');
});

test('metadata files that are missing or cut short are written again', async () => {
  const replica = await Replica.of('CREATE TABLE a AS SELECT 1 AS n; CREATE TABLE b AS SELECT 1 AS n');
  const { store } = replica;
  await replica.sync();
  const [a, b] = (await replica.version()).tables.map(metadataKeys);
  const contents = () => Promise.all([a.manifestList, b.manifest].map((key) => store.get(key)));
  const written = await contents();
  await store.delete(a.manifestList);
  // The change shows in the file's time, which the file system counts in steps of some milliseconds.
  await setTimeout(20);
  truncateSync(store.localPath(b.manifest), 10);
  await replica.sync();
  expect(await contents()).toEqual(written);
});

test('after a move, an archive that is gone from the source gets the new paths too', async () => {
  const replica = await Replica.of('CREATE TABLE kept AS SELECT 1 AS n; CREATE TABLE other AS SELECT 1 AS n');
  await replica.sync({ archive: ['public.kept'] });
  await replica.sql('DROP TABLE kept');
  const moved = new LocalStore(`${temporaryFolder()}/moved`);
  renameSync(replica.store.location, moved.location);
  replica.store = moved;
  await replica.sync();
  const kept = await replica.table('kept');
  const keys = metadataKeys(kept);
  expect(String(await moved.get(keys.hint))).toBe('2');
  expect(JSON.parse(await moved.get(keys.metadata)).location).toBe(`file://${moved.location}/public/kept`);
  expect(String(await moved.get(keys.manifest))).toContain(`file://${moved.location}/${kept.files[0].key}`);
});

test('a local root is a file: URI, unless readers would cut it short', () => {
  const roots = ['/data/a b', '/data/a#b', 's3://bucket/a'].map((location) => icebergRoot({ location }));
  expect(roots).toEqual(['file:///data/a b', '/data/a#b', 's3://bucket/a']);
});

test('optional Avro fields default to null, and Parquet times have their legacy annotations', async () => {
  const replica = await Replica.of(
    'CREATE TABLE t AS SELECT localtime AS a, localtimestamp AS b, now() AS c, ARRAY[localtimestamp] AS d',
  );
  await replica.sync();
  const table = await replica.table('t');
  const header = avro.extractFileHeader(replica.store.localPath(metadataKeys(table).manifest));
  const { fields } = header.meta['avro.schema'];
  const optional = [...fields, ...fields.at(-1).type.fields].filter(({ type }) => Array.isArray(type));
  expect(optional.map((field) => field.default)).toEqual(Array(7).fill(null));

  const path = replica.store.localPath(table.files[0].key);
  expect(await duck(`SELECT converted_type, duckdb_type FROM parquet_schema('${path}') WHERE type = 'INT64'`)).toEqual([
    ['TIME_MICROS', 'TIME'],
    ['TIMESTAMP_MICROS', 'TIMESTAMP'],
    ['TIMESTAMP_MICROS', 'TIMESTAMP WITH TIME ZONE'],
    ['TIMESTAMP_MICROS', 'TIMESTAMP'],
  ]);
});

async function avroRecords(store, key) {
  return avro.createFileDecoder(store.localPath(key)).toArray();
}

test('delete files have a manifest of their own, and hold a table to the root that they name', async () => {
  const replica = await Replica.of('CREATE TABLE t AS SELECT generate_series(1, 5000) AS n');
  const { store } = replica;
  await replica.sync();
  const synced = await replica.table('t');
  const { root } = synced.iceberg;
  const dataKeys = synced.files.map(({ key }) => key).sort();
  const deleteFile = (name, deleted) => ({
    key: `public/t/data/${name}`,
    rows: 3,
    bytes: 9,
    root,
    deleted,
    addedIn: 2,
  });
  const deletes = [deleteFile('live', { [dataKeys[1]]: 1, [dataKeys[0]]: 2 }), deleteFile('stale', { gone: 3 })];
  const table = { ...synced, deletes, iceberg: { ...synced.iceberg, changedIn: 2 } };
  const version = { ...(await replica.version()), number: 2, tables: [table] };
  await exportVersion(store, version);

  const keys = metadataKeys(table);
  expect(await avroRecords(store, keys.manifestList)).toMatchObject([
    { content: 0, sequence_number: 2, min_sequence_number: 1, existing_rows_count: 5000 },
    { content: 1, manifest_path: `${root}/${keys.deleteManifest}`, min_sequence_number: 2, added_files_count: 1 },
  ]);
  const bound = (key) => [{ key: 2147483546, value: Buffer.from(`${root}/${key}`) }];
  const described = { content: 1, lower_bounds: bound(dataKeys[0]), upper_bounds: bound(dataKeys[1]) };
  expect(await avroRecords(store, keys.deleteManifest)).toMatchObject([{ sequence_number: 2, data_file: described }]);
  const [{ summary }] = JSON.parse(await store.get(keys.metadata)).snapshots;
  expect(summary).toMatchObject({ 'total-delete-files': '1', 'total-position-deletes': '3' });

  expect([synced, table].map((each) => underRoot(each, 's3://new', version).iceberg.root)).toEqual(['s3://new', root]);
});

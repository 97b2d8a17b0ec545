import { renameSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { metadataKeys } from '../../dist/replica/metadata-keys.js';
import { LocalStore } from '../../dist/storage/local.js';
import { Replica } from '../support/replica.ts';
import { temporaryFolder } from '../support/tarndb.ts';
import { comparable, read, readWithSpark, rowsOf } from './read.ts';

const name = 'Order Items/é%20?#';
const table = `"Sales EU"."${name}"`;

/** Each has a label, the path of a metadata file, perhaps a filter, and the rows that Postgres had for it. */
const readings = [];
const byFolder = {};

beforeAll(async () => {
  const replica = await Replica.of(`CREATE SCHEMA "Sales EU";
    CREATE TABLE ${table} AS SELECT g AS id, (g / 4.0)::numeric(8,2) AS price, 'note ' || g AS note FROM generate_series(1, 4000) g`);
  const change = (remainder) => `DELETE FROM ${table} WHERE id % 400 = ${remainder};
    UPDATE ${table} SET price = -price WHERE id % 400 = ${remainder + 1}`;
  const step = async (label, sql, { filters = [], compact = false } = {}) => {
    await replica.sql(sql);
    await replica.sync({ compact });
    const stored = await replica.table(name);
    expect((stored.deletes ?? []).length > 0, label).toBe(!compact);
    const path = replica.store.localPath(metadataKeys(stored).metadata);
    for (const filter of [undefined, ...filters]) {
      const rows = comparable(await replica.sql(`SELECT * FROM ${table} WHERE ${filter ?? true}`));
      readings.push({ label: `${label}: ${filter ?? 'all rows'}`, path, filter, rows });
    }
  };
  await replica.sync();
  await replica.sql(change(0));
  await replica.sync();
  const moved = new LocalStore(`${temporaryFolder()}/moved here`);
  renameSync(replica.store.location, moved.location);
  replica.store = moved;

  await step('after a move', '');
  await step('with deletes in old and new files', `${change(10)}; DELETE FROM ${table} WHERE id = 401`, {
    filters: ['id > 3500', 'price < 0.00'],
  });
  await step(
    'with an added column',
    `ALTER TABLE ${table} ADD extra int; UPDATE ${table} SET extra = id WHERE id % 400 = 20`,
    {
      filters: ['extra IS NULL', 'extra > 2000'],
    },
  );
  await step('with a dropped column', `ALTER TABLE ${table} DROP note; ${change(30)}`);
  await step('with a new column of the same name', `ALTER TABLE ${table} ADD note text; ${change(60)}`);
  await step('with deletes for a file that is gone', `DELETE FROM ${table} WHERE id > 3600`);
  const { files, deletes } = await replica.table(name);
  const named = deletes.flatMap(({ deleted }) => Object.keys(deleted));
  expect(files.map(({ key }) => key)).not.toEqual(expect.arrayContaining(named));
  expect(files[0].summaries).toHaveProperty('3');
  await step('after compaction', change(40), { compact: true });
  await step('with deletes after compaction', change(50));
  Object.assign(byFolder, {
    ...readings.at(-1),
    label: 'by its folder',
    path: readings.at(-1).path.replace(/\/metadata\/[^/]+$/, ''),
  });
}, 300_000);

function expectRows(answers, expected = readings) {
  for (const [index, { label, rows }] of expected.entries()) expect(comparable(answers[index]), label).toEqual(rows);
}

/** Engines may answer a count from the metadata alone, so that is asked for too. */
async function expectRowsAndCounts(ask, expected) {
  const answers = await ask(['*', 'count(*)'].flatMap((list) => expected.map((reading) => ({ ...reading, list }))));
  expectRows(answers, expected);
  expect(answers.slice(expected.length).map(Number)).toEqual(expected.map(({ rows }) => rows.length));
}

test('PyIceberg leaves out deleted rows', { timeout: 300_000 }, async () => {
  expectRows((await read('pyiceberg', [...readings, byFolder])).map(rowsOf), [...readings, byFolder]);
});

test('Polars leaves out deleted rows', async () => {
  expectRows(await read('polars', readings));
});

test('DuckDB leaves out deleted rows', async () => {
  const requestOf = ({ list, path, filter = 'true' }) => ({
    sql: `SELECT ${list} FROM iceberg_scan('${path}') WHERE ${filter}`,
  });
  await expectRowsAndCounts((asked) => read('duckdb', asked.map(requestOf)), [...readings, byFolder]);
});

test.runIf(process.env.TARNDB_TEST_ALL)('Spark leaves out deleted rows', { timeout: 900_000 }, async () => {
  const settings = {
    'spark.sql.catalog.default_iceberg': 'org.apache.iceberg.spark.SparkCatalog',
    'spark.sql.catalog.default_iceberg.type': 'hadoop',
    'spark.sql.catalog.default_iceberg.warehouse': temporaryFolder(),
  };
  const requestOf = ({ list, path, filter = 'true' }) => ({ path, sql: `SELECT ${list} FROM opened WHERE ${filter}` });
  await expectRowsAndCounts((asked) => readWithSpark(asked.map(requestOf), settings), [...readings, byFolder]);
});

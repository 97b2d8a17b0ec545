import { beforeAll, describe, expect, test } from 'vitest';
import { writeRows } from '../../dist/parquet/rows.js';
import { allPositions } from '../../dist/sync/rows/positions.js';
import { readCase } from '../support/cases.ts';
import { Replica } from '../support/replica.ts';
import { createSource } from '../support/source.ts';
import { temporaryFolder } from '../support/tarndb.ts';
import { binaryValues, randomTables } from '../support/values.ts';

const typesOf = async (replica, table) => {
  const text = ({ kind, precision, scale, element }) =>
    element ? `${text(element)}[]` : precision ? `decimal(${precision},${scale})` : kind;
  return (await replica.table(table)).columns.map(
    ({ stored, mixedScale }) => text(stored) + (mixedScale ? ' mixed' : ''),
  );
};

/** Compaction must carry every value over exactly, so rewriting all the rows of a file must give the same file. */
async function expectSameWhenRewritten(replica) {
  const path = `${temporaryFolder()}/rewritten`;
  for (const { name, files, columns } of (await replica.version()).tables) {
    for (const { key, rows, sha256 } of files) {
      const selection = { path: replica.store.localPath(key), positions: allPositions(rows) };
      expect((await writeRows(path, columns, [selection])).sha256, name).toBe(sha256);
    }
  }
}

describe('the shared cases', () => {
  let replica = null;
  beforeAll(async () => {
    replica = await Replica.of(readCase('source.sql'));
    await replica.sync();
  });

  test('read back as the source prints them', () => replica.expectMirror());

  test('survive being rewritten', () => expectSameWhenRewritten(replica));

  test('have Iceberg types unless a value does not fit', async () => {
    expect(await typesOf(replica, 'integers')).toEqual(['int', 'int', 'int', 'long', 'boolean']);
    expect(await typesOf(replica, 'timestamps')).toEqual(['int', 'timestamp', 'timestamptz']);
    expect(await typesOf(replica, 'last_timestamps')).toEqual(['int', 'string', 'string']);
    expect(await typesOf(replica, 'numerics')).toEqual(['int', 'string', 'string', 'string']);
    expect(await typesOf(replica, 'arrays')).toEqual(['int', 'int[]', 'string[]']);
    expect(await typesOf(replica, 'shaped_arrays')).toEqual(['int', 'string', 'string']);
    expect(await typesOf(replica, 'public.products')).toContain('decimal(38,30)');
    expect(await typesOf(replica, 'customers')).toContain('decimal(18,7) mixed');
    expect((await replica.rows('chars'))[1].slice(1, 4)).toEqual(['ab', 'ab   ', 'ab  ']);
  });

  test('give the same files whatever the source defaults to', async () => {
    const digests = async ({ tables }) => tables.flatMap(({ files }) => files.map(({ sha256 }) => sha256));
    const settings = [
      "datestyle = 'German, DMY'",
      "timezone = 'Asia/Kathmandu'",
      'bytea_output = escape',
      'search_path = awkward',
      'intervalstyle = iso_8601',
      'extra_float_digits = -5',
      'array_nulls = off',
      'quote_all_identifiers = on',
      'xmloption = document',
    ];
    await replica.sql(
      settings.map((setting) => `ALTER DATABASE ${replica.url.split('/').at(-1)} SET ${setting}`).join(';'),
    );
    const other = new Replica(replica.url);
    await other.sync();
    expect(await digests(await other.version())).toEqual(await digests(await replica.version()));
  });
});

test('a LATIN1 source arrives as UTF-8', async () => {
  const sql = `CREATE TABLE "größe" (a text, b char(4), c text[], d jsonb); INSERT INTO "größe" VALUES ('é', 'ÿ', '{ß}', '"ñ"')`;
  const replica = new Replica(await createSource(sql, "ENCODING 'LATIN1'"));
  await replica.sync();
  expect(await replica.rows('größe')).toEqual([['é', 'ÿ', '{"ß"}', '"ñ"']]);
});

test('unusual relations and types', async () => {
  const replica = await Replica.of(`
    CREATE EXTENSION ltree; CREATE EXTENSION cube;
    CREATE DOMAIN code AS char(4); CREATE DOMAIN inner_list AS int[]; CREATE TYPE public.int4 AS ENUM ('a');
    CREATE TABLE t (a code, b code[], c inner_list[], d numeric(3,-2), e numeric(2,5), f ltree, g cube[], h public.int4,
      i int, j int GENERATED ALWAYS AS (i * 2) VIRTUAL, k time, l xid[], m inet[], n "char"[]);
    INSERT INTO t VALUES ('a', '{b}', '{"{1,2}",NULL}', 1200, 0.00012, 'a.b', '{"(1,2)"}', 'a', 4, DEFAULT, '23:59:59.999999',
      '{4294967295}', '{192.0.2.1}', '{a}');
    CREATE MATERIALIZED VIEW later AS SELECT i FROM t WITH NO DATA;
    CREATE SCHEMA _tarndb; CREATE TABLE _tarndb.runs AS SELECT 1 AS a;
    CREATE FUNCTION public.concat(ltree) RETURNS text RETURN 'not the built-in one';
    ALTER FUNCTION public.concat(ltree) SET search_path = ''`);
  await replica.sync();
  await replica.sql('DROP FUNCTION public.concat(ltree)');
  await replica.expectMirror();
  expect((await replica.table('t')).columns[0].trimmed).toBe(true);
  expect((await replica.table('later')).unpopulated).toBe(true);
  await replica.sql('REFRESH MATERIALIZED VIEW later');
  await replica.sync();
  expect(await replica.rows('later')).toEqual([['4']]);
});

test('a late value widens its column in every file', async () => {
  const replica = await Replica.of(
    `CREATE TABLE t (n numeric, a int[]); INSERT INTO t SELECT 1.50, '{1}' FROM generate_series(1, 3000)`,
  );
  const steps = [
    ['2.25, NULL', 'decimal(18,2)', 'int[]'],
    ['2.125, NULL', 'decimal(18,3) mixed', 'int[]'],
    ["1e20, '{{1}}'", 'decimal(38,3) mixed', 'string'],
    ['1e35, NULL', 'string', 'string'],
  ];
  for (const [values, ...types] of steps) {
    await replica.sql(`INSERT INTO t VALUES (${values})`);
    await replica.sync();
    expect(await typesOf(replica, 't')).toEqual(types);
    await replica.expectMirror();
  }
  await replica.sql('DELETE FROM t WHERE n <> 1.5');
  await replica.sync({ full: true });
  expect(await typesOf(replica, 't')).toEqual(['decimal(18,2)', 'int[]']);
});

test('random values of every type with a binary form', async () => {
  const replica = await Replica.of('');
  const tables = randomTables(binaryValues);
  await replica.sql(tables.join(';'));
  await replica.sync({ rangeBytes: undefined });
  await replica.expectMirror();
  await expectSameWhenRewritten(replica);
  const lists = (await replica.version()).tables.filter(({ columns }) => columns[2].stored.kind === 'list');
  expect(lists.length).toBe(tables.length);
});

test('a column of long strings reads back whole from its several pages', async () => {
  const replica = await Replica.of(`CREATE TABLE documents AS
    SELECT n, CASE WHEN n % 3 <> 0 AND n < 38 THEN repeat(md5(n::text), n * 500) END AS body,
      repeat(md5(n::text), CASE n WHEN 40 THEN 70000 ELSE 0 END) || n AS tail
    FROM generate_series(0, 40) n`);
  await replica.sync();
  await replica.expectMirror();
  await replica.sql('DELETE FROM documents WHERE n = 20');
  expect(await replica.sync({ compact: true })).toBe(0);
  await replica.expectMirror();
});

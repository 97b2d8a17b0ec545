import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { catalogs, loadOf, readSource, select, session, versionOf } from '../../support/catalog.ts';
import { createSource } from '../../support/source.ts';

const source = await readSource(
  await createSource(`
      CREATE DOMAIN positive AS int NOT NULL CHECK (VALUE > 0);
      CREATE TABLE owners (id int PRIMARY KEY);
      CREATE TABLE pets (id bigint PRIMARY KEY, tame boolean NOT NULL, gone int, name text NOT NULL UNIQUE, age positive,
        owner int NOT NULL REFERENCES owners, note text CHECK (name IS NOT NULL), months int GENERATED ALWAYS AS (age * 12) STORED);
      ALTER TABLE pets DROP gone;
      CREATE MATERIALIZED VIEW ages AS SELECT age FROM pets;
      CREATE TABLE logs (day int, line text) PARTITION BY RANGE (day);
      CREATE TABLE logs_1 PARTITION OF logs FOR VALUES FROM (0) TO (10) PARTITION BY LIST (line);
      CREATE TABLE logs_1a PARTITION OF logs_1 DEFAULT;
      CREATE TABLE logs_2 (line text, day int);
      ALTER TABLE logs ATTACH PARTITION logs_2 FOR VALUES FROM (10) TO (20);
      CREATE TABLE archive (day int) PARTITION BY RANGE (day);
      CREATE SEQUENCE counter;
      CREATE FUNCTION oldest() RETURNS int LANGUAGE plpgsql
      AS $$ BEGIN RETURN (SELECT max(age) FROM pets); EXCEPTION WHEN OTHERS OR query_canceled THEN RETURN 0; END $$`),
);
const sizes = {
  pets: {
    archive: true,
    rows: 3,
    files: [
      { bytes: 9000, rows: 2 },
      { bytes: 1000, rows: 1 },
    ],
  },
  logs_1a: { rows: 5 },
  logs_2: { rows: 6 },
  archive: { rows: 1 },
};
const catalog = await catalogs.open(
  versionOf({ ...source, tables: source.tables.map((table) => ({ ...table, ...sizes[table.name] })) }),
);

async function loaded(sql, ...loads) {
  return select(catalog, sql, { load: await Promise.all(loads.map((load) => loadOf(catalog, ...load))) });
}

test('some columns load, whatever the rules on the others, and are gone afterwards', async () => {
  const rows = [
    ['a\\b\t\r\n', '24', '7'],
    ['\\N', null, '8'],
    ['é'.repeat(1e5), '1', '9'],
  ];
  expect(
    await loaded('SELECT note, months, owner FROM pets ORDER BY owner', ['pets', ['note', 'months', 'owner'], rows]),
  ).toEqual(rows);
  expect(await loaded('SELECT count(*) FROM pets', ['pets', [], [[], []]])).toEqual([['2']]);
  expect(await loaded('SELECT sum(age) FROM ages', ['ages', ['age'], [['2'], ['3']]])).toEqual([['5']]);
  expect(await loaded('SELECT count(*) FROM pets', ['pets', [], []])).toEqual([['0']]);
});

test("an archive's rows may break the constraints", async () => {
  const load = [
    'pets',
    ['id', 'age'],
    [
      ['1', '-1'],
      ['1', null],
      [null, null],
    ],
  ];
  const sql = 'SELECT count(*), count(*) FILTER (WHERE a.id IS NULL) FROM pets a LEFT JOIN pets b ON a.id = b.id';
  expect(await loaded(sql, load)).toEqual([['5', '1']]);
});

test('partitions load, and so do the rows that an archive keeps in their parents', async () => {
  const leaves = [
    ['logs_1a', ['day'], [['1']]],
    ['logs_2', ['day'], [['11']]],
  ];
  const days = async (...loads) => (await loaded('SELECT day FROM logs ORDER BY 1', ...leaves, ...loads)).flat();
  expect(await days()).toEqual(['1', '11']);
  expect(await days(['logs', ['day'], [['99']]])).toEqual(['1', '11', '99']);
  expect(await days(['logs_1', ['day'], [['5']]])).toEqual(['1', '5', '11']);
  expect(await days(['logs', ['day'], []])).toEqual(['1', '11']);
});

test('an index on loaded columns is built and used, and no other', async () => {
  const rows = Array.from({ length: 5000 }, (_, i) => [`${i}`]);
  const lookup = 'SELECT id FROM owners WHERE id = 77';
  expect((await loaded(`EXPLAIN ${lookup}`, ['owners', ['id'], rows]))[0][0]).toContain('owners_pkey');
  expect(await loaded(lookup, ['owners', ['id'], rows])).toEqual([['77']]);
  const as = session({ settings: new Map([['enable_seqscan', 'off']]) });
  const load = [await loadOf(catalog, 'owners', [], [[], []])];
  expect(await select(catalog, 'SELECT count(*) FROM owners', { as, load })).toEqual([['2']]);
});

test('the planner knows the loaded rows', async () => {
  const rows = Array.from({ length: 1234 }, (_, i) => [`${i}`]);
  expect((await loaded('EXPLAIN SELECT id FROM pets', ['pets', ['id'], rows]))[0][0]).toContain('rows=1234');
});

test.each([
  ['SELECT oldest()', 'pets'],
  [`SELECT query_to_xml('SELECT * FROM owners', true, true, '')`, 'owners'],
  [`SELECT table_to_xml('ages', true, true, '')`, 'ages'],
  [`SELECT * FROM ts_stat('SELECT to_tsvector(line) FROM logs')`, 'logs_1a'],
  ['SELECT p FROM pets p', 'pets'],
  ['SELECT count(*) FROM archive', 'archive'],
  ['SELECT ctid FROM pets', undefined],
  ['SELECT last_value FROM counter', undefined],
])('%s does not take what is not loaded for empty', async (sql, table) => {
  const error = await loaded(sql, ['pets', ['id'], [['1']]], ['logs_1a', ['day'], [['1']]]).catch((error) => error);
  expect([error.code, error.table]).toEqual(['0A000', table]);
});

test('a function reads what is loaded', async () => {
  expect(await loaded('SELECT oldest()', ['pets', ['age'], [['4']]])).toEqual([['4']]);
});

test("estimates and sizes are the replica's", async () => {
  const sql = `SELECT reltuples, pg_total_relation_size(oid), pg_relation_size(oid), pg_indexes_size(oid),
    (SELECT n_live_tup FROM pg_stat_user_tables WHERE relid = oid), pg_database_size(current_database())
    FROM pg_class WHERE relname IN ('logs', 'pets') ORDER BY relname`;
  expect((await select(catalog, sql)).map(String)).toEqual(['11,0,0,0,0,10000', '3,10000,10000,0,3,10000']);
});

test('definitions get no TOAST table, and a load, which needs one, still does', async () => {
  const sql = "SELECT reltoastrelid FROM pg_class WHERE relname IN ('pets', 'logs_1a', 'logs_2')";
  expect(await select(catalog, sql)).toEqual([['0'], ['0'], ['0']]);
  // Random text does not compress, so it fits no page and has to be stored out of line.
  const note = randomBytes(50_000).toString('base64');
  expect(await loaded('SELECT note FROM pets', ['pets', ['note'], [[note]]])).toEqual([[note]]);
});

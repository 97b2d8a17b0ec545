import { readFileSync } from 'node:fs';
import type pg from 'pg';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createVersion, latestVersion } from '../../../dist/replica/history.js';
import { LocalStore } from '../../../dist/storage/local.js';
import { ask, difference } from '../../support/compare.ts';
import { connect, createSource, run } from '../../support/source.ts';
import { startServer, sync, temporaryFolder } from '../../support/tarndb.ts';

const schema = readFileSync(new URL('opaque.sql', import.meta.url), 'utf8');

/** Reading a system catalog too sends a query to the fallback. */
const onBothRoutes = (sql) => [sql, `SELECT * FROM (${sql}) q WHERE EXISTS (SELECT FROM pg_am)`];

async function expectSame(postgres, tarndb, sql) {
  const expected = await ask(postgres, sql);
  expect(expected.message, sql).toBeUndefined();
  expect(difference(expected, await ask(tarndb, sql), { exact: true }), sql).toBeUndefined();
}

async function expectRefusal(tarndb, sql, cause, values?) {
  const outcome = await tarndb.query(sql, values).catch((error) => error);
  expect(outcome.hint ?? outcome.message ?? outcome.rows, sql).toEqual(expect.stringContaining(cause));
}

describe('a source with things that the replica cannot load', () => {
  let postgres: pg.Client;
  let tarndb: pg.Client;
  let server;
  let syncLog: string;

  beforeAll(async () => {
    const source = await createSource(schema);
    const storage = temporaryFolder();
    syncLog = (await sync(source, storage, ['--pg-exclude-tables', 'public.left_out'])).stderr;
    server = await startServer(storage);
    [postgres, tarndb] = [await connect(source), await connect(server.url)];
  });
  afterAll(() => Promise.all([postgres.end(), tarndb.end()]));

  test.each([
    'SELECT id, rounded(cost) FROM item',
    'SELECT cost <-> cost FROM item',
    `SELECT cost <-> '1' FROM item`,
    `SELECT cost || '1' FROM item`,
    `SELECT count(*) FROM item WHERE cost = '1'`,
    `SELECT count(*) FROM item WHERE cost IN ('1', '9')`,
    'SELECT count(*) FROM item a JOIN item b USING (cost)',
    'SELECT nullif(cost, fixed) FROM item',
    'SELECT greatest(cost, fixed) FROM item',
    'SELECT cost IS DISTINCT FROM fixed FROM item',
    'SELECT id FROM item ORDER BY cost',
    'SELECT id FROM item ORDER BY price',
    'SELECT id FROM item ORDER BY costs',
    'SELECT id FROM item ORDER BY span',
    'SELECT DISTINCT cost FROM item',
    'SELECT DISTINCT offer FROM item',
    'SELECT count(DISTINCT cost) FROM item',
    'SELECT count(DISTINCT (name, cost)) FROM (SELECT 1 AS name, cost FROM item) i',
    'SELECT count(*) FROM item GROUP BY cost',
    'SELECT cost FROM item UNION SELECT fixed FROM item',
    'SELECT rank() OVER (PARTITION BY cost) FROM item',
    'SELECT mode() WITHIN GROUP (ORDER BY cost) FROM item',
    'SELECT a.offer = b.offer FROM item a, item b',
    'SELECT cost = ANY (costs) FROM item',
    'SELECT costs @> ARRAY[cost] FROM item WHERE id = 1',
    'SELECT array_position(costs, cost) FROM item WHERE id = 1',
    'SELECT total(cost) FROM item WHERE false',
    'SELECT max(cost) FROM item',
    'SELECT upper(cost) FROM item',
    'SELECT lower(span) FROM item',
    'SELECT cost::numeric FROM item',
    'SELECT cost::amount(3, 0) FROM item',
    'SELECT cost::gain FROM item',
    `SELECT '01'::amount`,
    `SELECT '{01}'::amount[]`,
    `SELECT '(a,01)'::offer`,
    `SELECT ('0' || id)::amount FROM item`,
    `SELECT ARRAY['0' || id]::amount[] FROM item`,
    `SELECT parse('0' || id) FROM item`,
    `SELECT json_populate_record(offer, '{"cost": "01"}') FROM item`,
    'SELECT to_json(cost) FROM item',
    'SELECT to_jsonb(costs) FROM item',
    'SELECT to_json(price) FROM item',
    'SELECT row_to_json(item) FROM item',
    'SELECT json_agg(offer) FROM item',
    `SELECT jsonb_build_object('cost', cost) FROM item`,
    `SELECT JSON_OBJECT('cost': cost) FROM item`,
    'SELECT lenient(cost) FROM item',
    'SELECT * FROM whole',
    'SELECT * FROM whole_ids JOIN item USING (id)',
    `SELECT * FROM dblink_get_connections()`,
  ])('%s fails and names the extension', async (sql) => {
    for (const query of onBothRoutes(sql)) await expectRefusal(tarndb, query, 'extension dblink');
  });

  test.each([
    'SELECT * FROM item ORDER BY id',
    'SELECT item, item::text, item IS NOT NULL AS full FROM item ORDER BY id',
    'SELECT cost IS NULL AS a, offer IS NULL AS b, span IS NULL AS c, num_nulls(cost, price) FROM item ORDER BY id',
    'SELECT count(cost) AS a, count(costs) AS b, count(offer) AS c, count(DISTINCT cost::text) AS d FROM item',
    'SELECT cost::text, price::varchar(3), costs::text, gains::text[], spans::text FROM item ORDER BY id',
    `SELECT concat(cost, '/', span), format('%L', price), name || cost AS joined, label(cost) FROM item ORDER BY id`,
    'SELECT array_agg(cost ORDER BY id), pg_typeof(any_value(price)) FROM item',
    'SELECT costs[1], cardinality(gains), array_dims(costs), (offer).cost, unnest(costs) FROM item ORDER BY id, unnest(costs)::text',
    'SELECT coalesce(fixed, cost), CASE WHEN id > 2 THEN cost END, lag(cost) OVER (ORDER BY id) FROM item ORDER BY id',
    'SELECT * FROM (SELECT id, cost FROM item UNION ALL SELECT n + 9, low FROM band) u ORDER BY id',
    'SELECT id, to_json(span) FROM item ORDER BY id',
    'SELECT low FROM rate WHERE id = 1 ORDER BY low::text',
    `SELECT *, format('%L', filled) FROM plain ORDER BY id`,
    'SELECT * FROM sums',
    'SELECT magnitude(id::numeric)::int FROM shirt ORDER BY id',
    'SELECT size, to_json(size), array_dims(smalls) FROM shirt ORDER BY size',
    'SELECT (maker).note, maker IS NULL AS a, maker IS NOT NULL AS b, to_json(maker) FROM shirt ORDER BY id',
  ])('%s is as in Postgres', async (sql) => {
    for (const query of onBothRoutes(sql)) await expectSame(postgres, tarndb, query);
  });

  test.each([
    ['SELECT magnitude(id) FROM shirt', 'function public.magnitude(integer)'],
    ['SELECT id::small FROM shirt', 'function public.magnitude(integer)'],
    ['SELECT to_tsvector(name) FROM item', 'text search parser public.own'],
  ])('%s does not settle for something else', async (sql, cause) => {
    for (const query of onBothRoutes(sql)) await expectRefusal(tarndb, query, cause);
  });

  test('parameters and binary results fail, and COPY as text works', async () => {
    await expectRefusal(tarndb, 'SELECT coalesce(cost, $1) FROM item', 'extension dblink', ['01']);
    await expectRefusal(tarndb, 'SELECT coalesce(cost, $1) FROM item', 'extension dblink', [Buffer.of(0, 0)]);
    for (const sql of onBothRoutes('SELECT cost FROM item')) {
      await expectRefusal(tarndb, `COPY (${sql}) TO STDOUT (FORMAT binary)`, 'extension dblink');
    }
    expect((await tarndb.query('COPY item TO STDOUT')).rowCount).toBe(5);
  });

  test('the catalogs show the types and modifiers of the source', async () => {
    for (const sql of [
      `SELECT attrelid::regclass::text, attname, format_type(atttypid, atttypmod), atttypmod, attcollation FROM pg_attribute
        WHERE attrelid = ANY ('{item,whole,sums,offer}'::regclass[]) AND attnum > 0 ORDER BY 1, attnum`,
      `SELECT data_type, udt_name, domain_name FROM information_schema.columns WHERE table_name = 'item'
        ORDER BY ordinal_position`,
      `SELECT typname, typtype, typdelim FROM pg_type WHERE typname ~ '^_?amount$' ORDER BY 1`,
      `SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conname = 'rate_pkey'`,
      `SELECT proname, prokind, pg_get_function_identity_arguments(oid) FROM pg_proc
        WHERE proname IN ('rounded', 'total') ORDER BY 1`,
    ]) {
      await expectSame(postgres, tarndb, sql);
    }
  });

  test('the sync warns once of the extension, and the server of nothing', () => {
    expect(syncLog.match(/cannot load extension dblink\. Its values in [^"]*table public\.item/g)).toHaveLength(1);
    expect(server.log()).not.toMatch(/Cannot recreate|Sessions lack/);
  });
});

test('stand-ins follow changes at the source', async () => {
  const source = await createSource(schema);
  const storage = temporaryFolder();
  await sync(source, storage);
  const server = await startServer(storage);
  const leftovers = `SELECT count(*) FROM pg_proc WHERE pronamespace = 'tarndb'::regnamespace AND oid > 1e6::int::oid`;
  expect((await run(server.url, leftovers)).rows).not.toEqual([['0']]);
  await run(
    source,
    `DROP TABLE band; DROP EXTENSION dblink CASCADE; DROP TEXT SEARCH PARSER own CASCADE; CREATE TABLE done ();
    ALTER DATABASE ${source.split('/').at(-1)} RESET ALL`,
  );
  await sync(source, storage);
  await expect.poll(() => run(server.url, 'TABLE done').then(Boolean, () => false), { timeout: 30_000 }).toBe(true);
  expect((await run(server.url, leftovers)).rows).toEqual([['0']]);
  expect(server.log()).not.toMatch(/Cannot recreate/);
});

test('a replica that declared such columns as text is mended by its next sync, kept tables included', async () => {
  const source = await createSource(`${schema};
    CREATE TYPE gone;
    CREATE FUNCTION gone_in(cstring) RETURNS gone LANGUAGE internal IMMUTABLE STRICT AS 'int4in';
    CREATE FUNCTION gone_out(gone) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'int4out';
    CREATE TYPE gone (INPUT = gone_in, OUTPUT = gone_out, LIKE = int4);
    CREATE TABLE dropped (id int PRIMARY KEY, "a, b text" text, "Cost" amount, n gone);
    INSERT INTO dropped VALUES (1, 'x', '9', '9'), (2, 'y', '10', '10')`);
  const storage = temporaryFolder();
  const archive = ['--pg-incrementally-refreshed-tables', 'public.dropped'];
  await sync(source, storage, archive);

  // The first release wrote the same files, and these definitions.
  const store = new LocalStore(storage);
  const version = await latestVersion(store);
  const { locale, settings, objects } = version.sources[0].definitions;
  const opaque = /public\.(amount|span_multirange|span|gone)\b(\(\d+, '[^']*'\))?/g;
  const asText = ({ sql, requires }) => ({
    sql: sql.replace(opaque, 'text'),
    requires: requires.filter((identity) => !identity.match(opaque)),
  });
  const former = objects
    .filter(({ identity }) =>
      /^(schema|table|materialized view|type public.(price|gain|offer|size|small))/.test(identity),
    )
    .map((object) => ({ ...object, create: object.create.slice(-1).map(asText), details: [] }));
  const sources = [{ schemaPrefix: '', definitions: { locale, settings, objects: former } }];
  expect(await createVersion(store, { ...version, number: version.number + 1, sources })).toBe(true);

  await run(source, 'DROP TABLE dropped; DROP TYPE gone CASCADE');
  await sync(source, storage, ['--pg-include-tables', 'public.rate', '--pg-preserve-unsynced']);
  const server = await startServer(storage);
  const [postgres, tarndb] = [await connect(source), await connect(server.url)];
  for (const table of ['item', 'sums', 'rate']) {
    await expectSame(postgres, tarndb, `SELECT * FROM ${table} t ORDER BY t::text`);
  }
  await expectSame(postgres, tarndb, 'SELECT pg_typeof(price), pg_typeof((offer).cost) FROM item ORDER BY name');
  for (const column of ['cost', 'costs', 'price', '(offer).cost', 'span']) {
    await expectRefusal(tarndb, `SELECT id FROM item ORDER BY ${column}`, 'extension dblink');
  }
  expect((await ask(tarndb, 'SELECT * FROM dropped ORDER BY "a, b text" DESC')).rows.join(' ')).toBe(
    '2,y,10,10 1,x,9,9',
  );
  await expectRefusal(tarndb, 'SELECT id FROM dropped ORDER BY "Cost"', 'extension dblink');
  await expectRefusal(tarndb, 'SELECT id FROM dropped ORDER BY n', 'An earlier sync');
  expect(server.log()).not.toMatch(/Cannot recreate/);
  await Promise.all([postgres.end(), tarndb.end()]);
});

import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { readDefinitions } from '../../../src/sync/definitions/read.ts';
import { readCase, readCases } from '../../support/cases.ts';
import { catalogOf, catalogs, expectSame, logged, readSource, select, versionOf } from '../../support/catalog.ts';
import { connect, createSource, run } from '../../support/source.ts';

const schema = readFileSync(new URL('schema.sql', import.meta.url), 'utf8');
const ours = (column) => `${column}::regnamespace::text !~ '^(pg_|information_schema|tarndb)'`;

/** Between them, these show all that the replica promises to recreate. */
const views = [
  `SELECT oid::regclass::text, relkind, relispartition, relispopulated, pg_get_expr(relpartbound, oid),
    pg_get_partkeydef(oid), CASE WHEN relkind IN ('v', 'm') THEN pg_get_viewdef(oid) END,
    CASE WHEN relkind IN ('i', 'I') THEN pg_get_indexdef(oid) END, (SELECT indisvalid FROM pg_index WHERE indexrelid = oid)
  FROM pg_class WHERE ${ours('relnamespace')}`,
  `SELECT attrelid::regclass::text, attnum, attname, format_type(atttypid, atttypmod), attcollation::regcollation,
    attnotnull, attidentity, attgenerated, pg_get_expr(adbin, adrelid)
  FROM pg_attribute JOIN pg_class c ON c.oid = attrelid LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
  WHERE ${ours('relnamespace')} AND attnum > 0 AND NOT attisdropped AND relkind NOT IN ('i', 'I')`,
  `SELECT conrelid::regclass::text, contypid::regtype::text, pg_get_constraintdef(oid), conparentid <> 0,
    CASE WHEN conparentid = 0 THEN conname END
  FROM pg_constraint WHERE ${ours('connamespace')} AND contype <> 'n'`,
  'SELECT inhrelid::regclass::text, inhparent::regclass::text FROM pg_inherits',
  'SELECT seqrelid::regclass::text, seqtypid, seqstart, seqincrement, seqmax, seqcycle FROM pg_sequence',
  `SELECT oid::regtype::text, typtype, typnotnull, typdefault, format_type(typbasetype, typtypmod),
    ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder)
  FROM pg_type t WHERE ${ours('typnamespace')}`,
  `SELECT oid::regprocedure::text, CASE WHEN prolang <> 13 AND prokind = 'f' THEN pg_get_functiondef(oid) END
  FROM pg_proc WHERE ${ours('pronamespace')}`,
  `SELECT o.identity, description FROM pg_description, pg_identify_object(classoid, objoid, objsubid) o
  WHERE objoid >= 16384 AND coalesce(o.schema, '') <> 'pg_catalog'`,
  `SELECT pg_get_serial_sequence('readings', 'id'), to_tsvector('bare', 'the café'), 'ADMIN'::"Role"::integer`,
].map((sql) => `SELECT q::text COLLATE "C" FROM (${sql}) q ORDER BY 1`);

async function expectSameSchema(url) {
  const { warnings, ...source } = await readSource(url);
  const catalog = await catalogs.open(versionOf(source));
  for (const sql of views) await expectSame(catalog, url, sql);
  expect([...warnings, ...logged.splice(0)]).toEqual([]);
  return catalog;
}

test('the schema arrives, and follows each change at the source and back', async () => {
  const url = await createSource(schema);
  const first = await expectSameSchema(url);
  const before = await Promise.all(views.map((sql) => select(first, sql)));
  const oids = `SELECT '"Post"'::regclass::oid, '"Role"'::regtype::oid, '"Role"[]'::regtype::oid, 'citext'::regtype::oid`;
  const firstOids = await select(first, oids);
  for (const change of [
    `ALTER TYPE "Role" ADD VALUE 'GUEST' BEFORE 'USER'`,
    'ALTER TABLE readings ADD note text; CREATE INDEX ON readings (note)',
    `CREATE TABLE readings_new PARTITION OF readings FOR VALUES FROM ('2030-01-01') TO ('2031-01-01')`,
    'ALTER TABLE readings DETACH PARTITION readings_new; ALTER TABLE boxes NO INHERIT named',
    `CREATE OR REPLACE FUNCTION is_slug(text) RETURNS boolean IMMUTABLE RETURN true; COMMENT ON SCHEMA auth IS 'New'`,
    'ALTER TABLE "Post" DROP CONSTRAINT by_author; DROP VIEW authors CASCADE; ALTER SCHEMA auth RENAME TO people',
    'DROP EXTENSION pg_trgm CASCADE; DROP EXTENSION earthdistance; ALTER EXTENSION "uuid-ossp" SET SCHEMA public',
    'ALTER TABLE things RENAME TO swap; ALTER TABLE named RENAME TO things; DROP SCHEMA extensions',
  ]) {
    await run(url, change);
    const catalog = await expectSameSchema(url);
    expect(await select(catalog, oids)).toEqual(firstOids);
    expect(await catalog.inspect(oids, [])).toEqual(firstOids);
  }
  expect(await Promise.all(views.map((sql) => select(first, sql)))).toEqual(before);
});

test('a role that may only SELECT reads the same, whatever its defaults', async () => {
  const url = await createSource(schema);
  const role = `reader_${url.slice(-12)}`;
  await run(
    url,
    `CREATE ROLE ${role} LOGIN PASSWORD 'password'; GRANT pg_read_all_data TO ${role};
    ALTER ROLE ${role} SET datestyle = 'German'; ALTER ROLE ${role} SET search_path = auth;
    ALTER ROLE ${role} SET timezone = 'Asia/Tokyo'`,
  );
  const { definitions } = await readSource(url.replace('postgres:password', `${role}:password`));
  expect(definitions.objects).toEqual((await readSource(url)).definitions.objects);
  expect(definitions.settings).toMatchObject({
    datestyle: 'ISO, DMY',
    search_path: 'auth, public',
    timezone: 'Asia/Tokyo',
  });
});

describe('what cannot be recreated', () => {
  test('an extension that cannot be loaded leaves the types that SQL can define, and no password', async () => {
    const url = await createSource(`
      CREATE EXTENSION citext; CREATE EXTENSION dblink;
      CREATE DOMAIN outcome AS dblink_pkey_results;
      CREATE TABLE jobs (id int PRIMARY KEY, one dblink_pkey_results, many dblink_pkey_results[], last outcome,
        link text DEFAULT dblink_connect('password=hunter2'));
      CREATE VIEW plain AS SELECT id, one FROM jobs;
      CREATE VIEW remote AS SELECT * FROM dblink('password=hunter2', 'SELECT 1') AS t (n int)`);
    const { warnings, ...source } = await readSource(url);
    expect(warnings).toEqual([
      'The replica lacks view public.remote: it needs extension dblink, which is not replicated.',
    ]);
    expect(JSON.stringify(source)).not.toContain('hunter2');
    const fields = 'SELECT ((NULL::jobs).one).*, pg_typeof((NULL::jobs).many), pg_typeof((NULL::jobs).last)';
    await expectSame(await catalogs.open(versionOf(source)), url, fields);
    expect(logged).toEqual([]);
  });

  test('each loss costs one warning and only itself', async () => {
    const url = await createSource(`
      CREATE FUNCTION native(int) RETURNS int LANGUAGE internal IMMUTABLE STRICT AS 'int4abs';
      CREATE FUNCTION hook() RETURNS text LANGUAGE sql AS $$ SELECT 'https://bot:hunter2@example.com' $$;
      CREATE TABLE kept (id int PRIMARY KEY, n int DEFAULT native(1), m int DEFAULT 7);
      CREATE TABLE left_out (id int REFERENCES kept);
      CREATE VIEW lost AS SELECT native(n) FROM kept;
      CREATE VIEW fine AS SELECT n FROM kept;
      CREATE VIEW unwanted AS SELECT * FROM left_out;
      CREATE MATERIALIZED VIEW copied AS SELECT id::numeric(4, 1) FROM left_out;
      CREATE TABLE parted (n int) PARTITION BY LIST (n);
      CREATE TABLE left_out_1 PARTITION OF parted FOR VALUES IN (1)`);
    const { warnings, ...source } = await readSource(url, (name) => !name.includes('left_out'));
    expect(warnings).toEqual([
      expect.stringMatching(/table public.parted will miss the rows of table public.left_out_1/),
      expect.stringMatching(/the query of materialized view public.copied: it needs table public.left_out/),
      expect.stringMatching(/a part of table public.kept that needs function public.native/),
      expect.stringMatching(/view public.lost: it needs function public.native/),
    ]);
    expect(JSON.stringify(source)).not.toContain('hunter2');
    const columns = `SELECT relname, format_type(atttypid, atttypmod), atthasdef FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
      WHERE relnamespace = 2200 AND attnum > 0 AND relkind <> 'i' ORDER BY 1, attnum`;
    expect((await select(await catalogs.open(versionOf(source)), columns)).map(String)).toEqual([
      'copied,numeric(4,1),f',
      'fine,integer,f',
      'kept,integer,f',
      'kept,integer,f',
      'kept,integer,t',
      'lost,integer,f',
      'parted,integer,f',
    ]);
    expect(logged).toEqual([]);
  });

  test('a view that is dropped while the sync runs costs only itself', async () => {
    const url = await createSource('CREATE VIEW stays AS SELECT 1; CREATE VIEW goes AS SELECT 2');
    const client = await connect(url);
    await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    await run(url, 'DROP VIEW goes');
    const { objects } = (await readDefinitions(client, [], () => {}).finally(() => client.end())).definitions;
    expect(objects.map(({ identity }) => identity)).toEqual(['schema public', 'view public.stays']);
  });

  test('a view of a locked table costs only itself', async () => {
    const url = await createSource(`CREATE TABLE a (); CREATE TABLE b ();
      CREATE VIEW stays AS TABLE a; CREATE VIEW waits AS SELECT FROM a, b`);
    const [client, locker] = [await connect(url), await connect(url)];
    await locker.query('BEGIN; LOCK b');
    await client.query(`BEGIN; SET lock_timeout = '50ms'`);
    const warnings = [];
    const read = await readDefinitions(client, [{ schema: 'public', name: 'a' }], (text) => warnings.push(text));
    const { objects } = read.definitions;
    await Promise.all([client.end(), locker.end()]);
    expect(objects.map(({ identity }) => identity)).toEqual(['schema public', 'table public.a', 'view public.stays']);
    expect(warnings).toEqual([expect.stringMatching(/view public.waits until the next sync: .*lock timeout/)]);
  });

  test('a table without stored rows does not exist, nor do its views', async () => {
    const source = await readSource(await createSource('CREATE TABLE failed (n int); CREATE VIEW v AS TABLE failed'));
    const catalog = await catalogs.open(versionOf({ ...source, tables: [] }));
    expect(await select(catalog, `SELECT to_regclass('failed'), to_regclass('v')`)).toEqual([[null, null]]);
  });
});

test('prefixed sources share extensions and nothing else', async () => {
  const sourceOf = async (label, prefix) => {
    const url = await createSource(`
      CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('${label}');
      CREATE TABLE people (id serial PRIMARY KEY, email citext, mood mood DEFAULT '${label}');
      CREATE FUNCTION label() RETURNS text LANGUAGE sql AS $$ SELECT 'public.' || '${label}'::public.mood $$;
      CREATE FUNCTION loud() RETURNS text LANGUAGE plpgsql AS $$ BEGIN RETURN upper(label()); END $$;
      CREATE VIEW same AS SELECT 'a'::citext IS NOT DISTINCT FROM 'A'::citext AS same, loud()`);
    return { ...(await readSource(url)), prefix };
  };
  const sources = {
    '': await sourceOf('plain'),
    a_: await sourceOf('first', 'a_'),
    B_: await sourceOf('second', 'B_'),
  };
  const labels = { '': 'PLAIN', a_: 'FIRST', B_: 'SECOND' };
  for (const prefixes of [['a_'], ['a_', 'B_'], ['', 'a_', 'B_'], ['B_'], ['']]) {
    const catalog = await catalogs.open(versionOf(...prefixes.map((prefix) => sources[prefix])));
    for (const prefix of prefixes) {
      expect(await select(catalog, `SELECT *, 'b'::citext = 'B' FROM "${prefix}public".same`)).toEqual([
        ['t', `PUBLIC.${labels[prefix]}`, 't'],
      ]);
    }
    expect(await select(catalog, `SELECT count(*) FROM pg_class WHERE relname = 'people'`)).toEqual([
      [`${prefixes.length}`],
    ]);
  }
  expect(logged).toEqual([]);
});

test('the catalog cases equal Postgres', async () => {
  const url = await createSource(readCase('source.sql'));
  const catalog = await catalogOf(url);
  const cases = readCases('queries.sql').filter(({ group }) => group === 'catalog');
  expect(cases.length).toBeGreaterThan(10);
  for (const { sql } of cases) {
    await expectSame(catalog, url, `SELECT q::text COLLATE "C" FROM (${sql.replace(/;$/, '')}) q ORDER BY 1`);
  }
  expect(logged).toEqual([]);
});

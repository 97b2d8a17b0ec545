import { expect, test } from 'vitest';
import { mergeDefinitions } from '../../src/replica/merge.ts';
import { catalogs, logged, readSource, select, versionOf } from '../support/catalog.ts';
import { createSource, run } from '../support/source.ts';

/** A sync of the tables that pass `selects`, which keeps the stored ones named in `keep`. */
async function syncOver(previous, url, selects, keep) {
  const { definitions, tables } = await readSource(url, selects);
  const kept = previous.tables.filter(({ name }) => keep.includes(name));
  const merged = {
    definitions: mergeDefinitions(previous.definitions, definitions, kept),
    tables: [...kept, ...tables.filter(({ name }) => !keep.includes(name))],
  };
  return { ...merged, catalog: await catalogs.open(versionOf(merged)) };
}

test('a kept table keeps its columns, and its types if they have changed', async () => {
  const url = await createSource(`
    CREATE TYPE "Mood" AS ENUM ('sad', 'ok'); CREATE DOMAIN feeling AS "Mood"; CREATE TYPE size AS ENUM ('s');
    CREATE TYPE lost AS (n int);
    CREATE TABLE old (mood feeling DEFAULT 'sad'::"Mood", size size, lost lost); CREATE TABLE new (mood "Mood", n int);
    CREATE MATERIALIZED VIEW numbers AS SELECT n FROM new`);
  let replica = await readSource(url);
  await run(
    url,
    `ALTER TYPE "Mood" RENAME VALUE 'sad' TO 'blue'; ALTER TYPE size ADD VALUE 'l'; DROP TYPE lost CASCADE;
    DROP MATERIALIZED VIEW numbers; ALTER TABLE new ALTER n TYPE text`,
  );
  for (let sync = 0; sync < 2; sync++) {
    replica = await syncOver(replica, url, () => true, ['old', 'numbers']);
    const sql = `SELECT enum_range((NULL::old).mood::"Mood")`;
    await expect(select(replica.catalog, sql)).rejects.toMatchObject({ code: '42846' });
    const types = `SELECT pg_input_is_valid('sad', pg_typeof(o.mood)::text), enum_range(n.mood), enum_range(o.size),
      pg_typeof((o.lost).n), pg_typeof((NULL::numbers).n) FROM (SELECT (NULL::old).*) o, (SELECT (NULL::new).*) n`;
    expect(await select(replica.catalog, types)).toEqual([['t', '{blue,ok}', '{s,l}', 'integer', 'integer']]);
  }
  expect(logged).toEqual([]);
});

test('shards add up to the whole schema, and each removes only what it can see is gone', async () => {
  const url = await createSource(`
    CREATE SCHEMA far; CREATE FUNCTION far.f() RETURNS int RETURN 1;
    CREATE TABLE a (id serial PRIMARY KEY); CREATE TABLE b (id int REFERENCES a); CREATE TABLE far.c ();
    CREATE VIEW of_a AS TABLE a; CREATE VIEW of_b AS TABLE b; CREATE VIEW of_both AS TABLE of_a UNION TABLE of_b`);
  const shardA = (previous) => syncOver(previous, url, (name) => name === 'public.a', ['b', 'c']);
  const shardB = (previous) => syncOver(previous, url, (name) => name !== 'public.a', ['a']);
  const whole = await readSource(url);
  let replica = await shardB(await shardA({ tables: [] }));
  expect(replica.definitions).toEqual(whole.definitions);
  expect((await shardA(replica)).definitions).toEqual(whole.definitions);

  await run(url, 'DROP VIEW of_a CASCADE; ALTER TABLE b DROP CONSTRAINT b_id_fkey; DROP FUNCTION far.f');
  replica = await shardB(await shardA(replica));
  expect(replica.definitions).toEqual((await readSource(url)).definitions);
});

test('a table that is kept under its old name and synced under its new one exists under both', async () => {
  const url = await createSource('CREATE TABLE log (id int PRIMARY KEY); CREATE TABLE "Tab" (id int PRIMARY KEY)');
  let replica = await readSource(url);
  const gone = [];
  for (const [from, to] of Object.entries({ log: 'log_1', log_1: 'log_2', Tab: 'tab' })) {
    await run(url, `ALTER TABLE "${from}" RENAME TO ${to}`);
    gone.push(from);
    replica = await syncOver(replica, url, () => true, gone);
  }
  const keyed = `SELECT relname FROM pg_class c JOIN pg_constraint ON conrelid = c.oid AND contype = 'p'
    WHERE relnamespace = 'public'::regnamespace ORDER BY 1`;
  expect((await select(replica.catalog, keyed)).flat()).toEqual(['Tab', 'log', 'log_1', 'log_2', 'tab']);
  expect(logged).toEqual([]);
});

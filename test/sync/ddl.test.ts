import { describe, expect, test } from 'vitest';
import { afterSnapshot, pausing, Replica, withRole } from '../support/replica.ts';

/** `a.first` has many ranges, so the other tables are still unread when its first one is stored. */
const source = `CREATE SCHEMA a; CREATE TABLE a.first WITH (fillfactor = 10) AS SELECT g, md5(g::text) FROM generate_series(1, 900) g;
  CREATE SCHEMA live; CREATE TABLE live.orders AS SELECT generate_series(1, 10) AS id;
  CREATE TYPE mood AS ENUM ('calm', 'glad'); CREATE TYPE pair AS (n int, mood mood);
  CREATE TABLE moods AS SELECT 'calm'::mood AS mood; CREATE TABLE pairs AS SELECT ARRAY[(1, 'glad')::pair] AS pairs;
  CREATE TABLE sides AS SELECT 1 AS x, 2 AS y;
  CREATE TABLE events (id int) PARTITION BY RANGE (id); CREATE TABLE low PARTITION OF events FOR VALUES FROM (0) TO (5);
  CREATE TABLE rest PARTITION OF events DEFAULT; INSERT INTO events SELECT generate_series(1, 10);
  GRANT USAGE ON SCHEMA a, live TO $role; GRANT SELECT ON a.first, live.orders, moods, pairs, sides, events TO $role`;

const changes = {
  'a schema is swapped': `CREATE SCHEMA staging; CREATE TABLE staging.orders AS SELECT generate_series(1, 11) AS id;
    GRANT USAGE ON SCHEMA staging TO $role; GRANT SELECT ON staging.orders TO $role;
    ALTER SCHEMA live RENAME TO old; ALTER SCHEMA staging RENAME TO live`,
  'a table is dropped': 'DROP TABLE sides',
  'two columns swap names':
    'ALTER TABLE sides RENAME x TO z; ALTER TABLE sides RENAME y TO x; ALTER TABLE sides RENAME z TO y',
  'an enum label is renamed': "ALTER TYPE mood RENAME VALUE 'calm' TO 'still'",
  'a composite gains an attribute': 'ALTER TYPE pair ADD ATTRIBUTE note text',
  'a partition is detached': 'ALTER TABLE events DETACH PARTITION low; GRANT SELECT ON low TO $role',
  'a parent is swapped': `CREATE TABLE fresh (id int) PARTITION BY HASH (id); GRANT SELECT ON fresh TO $role;
    CREATE TABLE fresh_0 PARTITION OF fresh FOR VALUES WITH (MODULUS 1, REMAINDER 0); INSERT INTO fresh TABLE events;
    ALTER TABLE events RENAME TO stale; ALTER TABLE fresh RENAME TO events`,
};

describe.each([
  ['before the definitions are read', afterSnapshot, 1],
  ['while another table is read', (store, action) => pausing(store, 'upload', action), 1],
  ['while several connections read', (store, action) => pausing(store, 'upload', action), 2],
])('%s', (_, interrupt, connections) => {
  test.each(Object.keys(changes))('the run starts again if %s', async (change) => {
    const { replica, role, url } = await withRole(source);
    const store = interrupt(replica.store, () => replica.sql(changes[change].replaceAll('$role', role)));
    await replica.sync({ url, connections }, store);
    expect(replica.warnings).toEqual([expect.stringContaining('Starting again')]);
    await replica.expectMirror();
  });
});

// A second sync fingerprints small tables in batches, and finds them unchanged unless it notices the DDL.
test.each(Object.keys(changes))('a run that reuses every table starts again if %s', async (change) => {
  const { replica, role, url } = await withRole(source);
  await replica.sync({ url });
  const store = afterSnapshot(replica.store, () => replica.sql(changes[change].replaceAll('$role', role)));
  await replica.sync({ url }, store);
  expect(replica.warnings).toEqual([expect.stringContaining('Starting again')]);
  await replica.expectMirror();
});

test('a range that was read under a renamed label is not reused once the label is back', async () => {
  const { replica } = await withRole(source);
  const rename = (from, to) => replica.sql(`ALTER TYPE mood RENAME VALUE '${from}' TO '${to}'`);
  const renamed = pausing(replica.store, 'upload', () => rename('calm', 'still'));
  await replica.sync(
    {},
    afterSnapshot(renamed, (attempt) => attempt === 1 && rename('still', 'calm'), 2),
  );
  await replica.expectMirror();
});

test('rows that move out of a default partition after the snapshot are still read from it', async () => {
  const { replica, url } = await withRole(source);
  const split = `DELETE FROM events WHERE id > 7; CREATE TABLE high PARTITION OF events FOR VALUES FROM (8) TO (20);
    INSERT INTO events VALUES (8), (9), (10)`;
  await replica.sync(
    { url },
    afterSnapshot(replica.store, () => replica.sql(split)),
  );
  expect((await replica.rows('rest')).flat()).toEqual(['5', '6', '7', '8', '9', '10']);
});

test('definitions are those of the snapshot', async () => {
  const replica = await Replica.of(`CREATE TABLE t AS SELECT 1 AS n; CREATE FUNCTION rate() RETURNS int RETURN 1`);
  const change = 'UPDATE t SET n = 2; CREATE OR REPLACE FUNCTION rate() RETURNS int RETURN 2';
  await replica.sync(
    {},
    afterSnapshot(replica.store, () => replica.sql(change)),
  );
  expect(replica.warnings).toEqual([expect.stringMatching(/Starting again.*function public.rate/)]);
  expect(await replica.rows('t')).toEqual([['2']]);
});

test('DDL that fails, or touches nothing that is synced, does not disturb a run', async () => {
  const replica = await Replica.of(
    'CREATE TABLE t AS SELECT 1 AS n; CREATE TABLE staging (n int); CREATE TABLE gone ()',
  );
  const busy = async () => {
    await replica.sql('BEGIN; ALTER TABLE t RENAME TO u; ROLLBACK');
    await replica.sql('TRUNCATE staging; DROP TABLE gone; CREATE TABLE new (); CREATE INDEX ON t (n); ANALYZE t');
  };
  await replica.sync({ include: ['public.t'] }, afterSnapshot(replica.store, busy));
  expect(replica.warnings).toEqual([]);
});

test('a table and a function that never stop changing do not hold up the others', async () => {
  const replica = await Replica.of(`CREATE TABLE t AS SELECT 1 AS n; CREATE TABLE queue AS SELECT 1 AS n;
    CREATE VIEW waiting AS TABLE queue; CREATE FUNCTION rate() RETURNS int RETURN 1`);
  await replica.sync();
  await replica.sql('UPDATE t SET n = 2');
  const churn = () => replica.sql('TRUNCATE queue; CREATE OR REPLACE FUNCTION rate() RETURNS int RETURN 2');
  const { failures } = await replica.attempt({}, afterSnapshot(replica.store, churn, 5));
  expect(failures.map(({ name }) => name)).toEqual(['queue']);
  expect(replica.warnings.at(-1)).toMatch(/DDL keeps changing .*function public.rate/);
  expect([await replica.rows('t'), await replica.rows('queue')]).toEqual([[['2']], [['1']]]);
  const [{ definitions }] = (await replica.version()).sources;
  expect(definitions.objects.map(({ identity }) => identity)).toEqual([
    'schema public',
    'table public.queue',
    'table public.t',
    'view public.waiting',
  ]);
});

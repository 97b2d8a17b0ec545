import { expect, test, vi } from 'vitest';
import { listVersions, readVersion } from '../../../dist/replica/history.js';
import { storedFiles } from '../../../dist/replica/table-files.js';
import { intercept } from '../../support/replica.ts';
import { backEnds } from '../../support/s3.ts';
import { numbers, table, useLogicalCluster } from './followed.ts';

const source = useLogicalCluster();

test('a round reads only the rows whose keys changed', async () => {
  const replica = await source(table('t') + table('quiet'));
  expect(await replica.follow()).toBe(4000);
  const lock = await replica.session('BEGIN; LOCK quiet');
  await replica.sql(`UPDATE t SET v = 'new' WHERE id <= 3; DELETE FROM t WHERE id = 1000; INSERT INTO t VALUES (5000);
    UPDATE t SET id = -id WHERE id = 7; INSERT INTO t VALUES (6000); DELETE FROM t WHERE id = 6000`);
  expect(await replica.round()).toBe(5);
  await lock.query('COMMIT');
  await replica.expectMirror();
  expect(await replica.wasKeyed('t')).toBe(true);
  const moments = (await replica.version()).tables.map(({ moment }) => moment.at);
  expect(new Set(moments).size).toBe(1);

  const saved = `BEGIN; UPDATE t SET v = 'kept' WHERE id = 20; SAVEPOINT s; DELETE FROM t; ROLLBACK TO s;
    SAVEPOINT s; UPDATE t SET v = 'kept' WHERE id = 21; RELEASE s; COMMIT`;
  expect(await replica.change(saved)).toBe(2);
  expect(await replica.change("SET synchronous_commit = off; UPDATE t SET v = 'async' WHERE id = 1")).toBe(1);
  // The keys are in the index by now.
  for (let id = 1; id <= 4; id++)
    expect(await replica.change(`UPDATE t SET v = v || '!' WHERE id % 500 = ${id}`)).toBe(4);
  expect(await replica.wasKeyed('t')).toBe(true);
});

test.runIf(process.env.TARNDB_TEST_ALL)('rounds and thinning work on S3', async () => {
  const replica = await source(table('t'));
  const store = await backEnds.S3();
  replica.store = store;
  await replica.follow({ thinAfter: 0 });
  for (let id = 1; id <= 6; id++)
    expect(await replica.change(`UPDATE t SET v = 'new' WHERE id % 1000 = ${id}`)).toBe(2);
  expect(await replica.wasKeyed('t')).toBe(true);
  await replica.stop();

  // The oldest and the newest stay, and up to two more if a checkpoint has passed.
  const kept = await Promise.all((await listVersions(store)).map(({ number }) => readVersion(store, number)));
  expect(kept.length).toBeLessThanOrEqual(4);
  const named = kept.flatMap(({ tables }) => tables.flatMap(storedFiles)).map(({ key }) => key);
  expect(new Set(await replica.keys(/\/data\//))).toEqual(new Set(named));
  await replica.expectMirror();
});

test('keys of any type and any replica identity find their old rows', async () => {
  const keys = {
    uuid: 'md5(i::text)::uuid',
    text: `i || ' "a\\b'', {ü}' || chr(10)`,
    'char(8)': 'i::text',
    numeric: 'i * 1.5',
    float8: 'i / 7.0',
    timestamptz: "timestamptz '2020-01-01' + i * interval '1.000001 hours'",
    interval: "i * interval '25 hours'",
    bytea: 'int4send(i)',
    'int[]': 'ARRAY[i, NULL]',
    inet: "inet '10.0.0.0' + i",
    money: 'i::money',
    'other.citext': "'Key' || i",
  };
  const tables = Object.entries(keys).map(
    ([type, value], index) => `CREATE TABLE t${index} (k ${type} PRIMARY KEY, i int, pad text);
      INSERT INTO t${index} SELECT ${value}, i, repeat('x', 100) FROM generate_series(1, 600) i;`,
  );
  const replica = await source(`CREATE SCHEMA other; CREATE EXTENSION citext SCHEMA other; ${tables.join('')}
    CREATE TABLE pair (i int, "k0" text, "Ké" date, PRIMARY KEY ("Ké", "k0") INCLUDE (i));
    INSERT INTO pair SELECT i, i % 50, date '2020-01-01' + i / 50 FROM ${numbers};
    CREATE TABLE indexed (i int, code text NOT NULL); CREATE UNIQUE INDEX by_code ON indexed (code);
    ALTER TABLE indexed REPLICA IDENTITY USING INDEX by_code; INSERT INTO indexed SELECT i, i FROM ${numbers};
    CREATE TABLE whole (i int, id int PRIMARY KEY); ALTER TABLE whole REPLICA IDENTITY FULL;
    INSERT INTO whole SELECT i, i FROM ${numbers};
    CREATE TABLE toasted (i int, k text PRIMARY KEY, body text); ALTER TABLE toasted ALTER k SET STORAGE external,
      ALTER body SET STORAGE external;
    INSERT INTO toasted SELECT i, i || repeat('k', 2100), repeat('b', 3000) FROM generate_series(1, 40) i;
    DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET datestyle = german', current_database());
      EXECUTE format('ALTER DATABASE %I SET extra_float_digits = -5', current_database()); END $$`);
  await replica.follow();
  const names = [...tables.map((_, index) => `t${index}`), 'pair', 'indexed', 'whole', 'toasted'];
  // The first round searches the files, and a later one uses the index.
  for (const first of [1, 3, 5]) {
    const changes = names.map(
      (name) => `UPDATE ${name} SET i = -i WHERE i = ${first}; DELETE FROM ${name} WHERE i = ${first + 1};`,
    );
    expect(await replica.change(changes.join(''))).toBe(names.length);
  }
  for (const name of names) expect(await replica.wasKeyed(name), name).toBe(true);
  await replica.change(`UPDATE t11 SET k = upper(k) WHERE i = 30; UPDATE t3 SET k = 1e30 WHERE i = 30;
    UPDATE whole SET id = -id WHERE i = 30; UPDATE toasted SET k = 'z' || k WHERE i = 30`);
});

test('keys in another encoding than UTF-8 find their rows', async () => {
  const replica = await source(
    `CREATE TABLE t ("clé" text PRIMARY KEY, i int); INSERT INTO t SELECT 'é€' || i, i FROM ${numbers}`,
    "ENCODING 'WIN1252'",
  );
  await replica.follow();
  expect(await replica.change('UPDATE t SET i = 0 WHERE i = 5; DELETE FROM t WHERE i = 6')).toBe(1);
  expect(await replica.wasKeyed('t')).toBe(true);
});

/**
 * Runs `sql` in a session whose commit waits for a synchronous standby that never comes. Meanwhile it changes row 2 of `t`,
 * follows that and starts a new follower, none of which may release the commit.
 */
async function followWhileCommitWaits(replica, sql) {
  const setStandbys = async (names) => {
    await replica.sql(`ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
    await replica.sql('SELECT pg_reload_conf()');
  };
  const isWaiting = async () =>
    (await replica.sql("SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'")).length === 1;
  const writer = await replica.session('SELECT');
  // The sync's own connection matches the asterisk, and must not count as a standby.
  await setStandbys('*');
  let commit;
  try {
    // The setting takes effect some time after the reload, so the statement is repeated until its commit waits.
    await vi.waitUntil(() => {
      commit ??= writer.query(sql).then(() => {
        commit = undefined;
      });
      return isWaiting();
    }, 20_000);
    await replica.change("SET synchronous_commit = local; UPDATE t SET v = 'early' WHERE id = 2");
    await replica.follow();
    expect(await isWaiting()).toBe(true);
  } finally {
    await setStandbys('');
  }
  await commit;
}

test('a commit that is in the log but not yet visible is carried over, even to another process', async () => {
  const replica = await source(table('t'));
  await replica.follow();
  await followWhileCommitWaits(replica, "UPDATE t SET v = v || '!' WHERE id = 1");
  // The commit that followed it in the log is read again too.
  expect(await replica.change('SELECT')).toBe(2);
  expect(await replica.wasKeyed('t')).toBe(true);
});

test('a commit that waits for a standby is not released, though the stream does not name it', async () => {
  const replica = await source(table('t'));
  await replica.follow();
  await followWhileCommitWaits(replica, 'DROP SEQUENCE IF EXISTS unpublished; CREATE SEQUENCE unpublished');
});

test('a prepared transaction arrives when it commits', async () => {
  const replica = await source(table('t'));
  await replica.follow();
  expect(await replica.change("BEGIN; UPDATE t SET v = 'a' WHERE id = 1; PREPARE TRANSACTION 'a'")).toBe(0);
  expect(await replica.change("BEGIN; UPDATE t SET v = 'b' WHERE id = 2; PREPARE TRANSACTION 'b'")).toBe(0);
  expect(await replica.change("UPDATE t SET v = 'c' WHERE id = 3")).toBe(1);
  await replica.follow();
  expect(await replica.change("ROLLBACK PREPARED 'b'")).toBe(0);
  expect(await replica.change("COMMIT PREPARED 'a'")).toBe(1);
  expect(await replica.wasKeyed('t')).toBe(true);
});

test('a transaction with more keys than the memory for them makes its table be scanned', async () => {
  const replica = await source(table('t') + table('other'));
  await replica.follow({ hintBytes: 10_000 });
  expect(
    await replica.change("UPDATE other SET v = 'x' WHERE id = 1; UPDATE t SET v = 'x' WHERE id % 10 = 0"),
  ).toBeGreaterThan(200);
  expect([await replica.wasKeyed('t'), await replica.wasKeyed('other')]).toEqual([false, true]);
  expect(await replica.change("UPDATE t SET v = 'y' WHERE id = 1")).toBe(1);
  expect(await replica.wasKeyed('t')).toBe(true);
});

test('DDL, TRUNCATE, new tables and partitions end in an exact replica', async () => {
  const replica = await source(`${table('t')} CREATE TYPE mood AS ENUM ('sad');
    CREATE TABLE p (id int PRIMARY KEY, v text) PARTITION BY RANGE (id);
    CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (5000); INSERT INTO p TABLE t`);
  await replica.follow();
  for (const sql of [
    "UPDATE t SET v = 'a' WHERE id = 1; ALTER TABLE t ADD m mood DEFAULT 'sad'; UPDATE t SET v = 'b' WHERE id = 2",
    "ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'",
    'ALTER TABLE t RENAME id TO key; DELETE FROM t WHERE key = 3',
    "ALTER TABLE t REPLICA IDENTITY NOTHING; INSERT INTO t VALUES (0, 'c'); ALTER TABLE t REPLICA IDENTITY DEFAULT",
    `ALTER PUBLICATION ${replica.slot} DROP TABLE t; DELETE FROM t WHERE key = 4; ALTER PUBLICATION ${replica.slot} ADD TABLE t`,
    "ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (v); UPDATE t SET key = 0 WHERE v = 'a'",
    'CREATE TABLE p2 PARTITION OF p FOR VALUES FROM (5000) TO (9000); UPDATE p SET id = id + 5000 WHERE id < 1000',
    'UPDATE p SET id = 5 WHERE id = 5005',
    'ALTER TABLE p DETACH PARTITION p1; DELETE FROM p1 WHERE id = 5',
    `${table('fresh')} TRUNCATE p; DROP TABLE p1`,
    'VACUUM FULL fresh',
    'ALTER TABLE t RENAME TO old; ALTER TABLE fresh RENAME TO t; DELETE FROM t WHERE id = 1',
  ])
    await replica.change(sql);
  expect(await replica.published()).toEqual(['old', 'p2', 't']);
  expect(await replica.change("UPDATE t SET v = 'z' WHERE id = 9; UPDATE old SET key = 1 WHERE v = 'b'")).toBe(2);
  expect([await replica.wasKeyed('t'), await replica.wasKeyed('old')]).toEqual([true, true]);

  await replica.change('CREATE VIEW newest AS SELECT max(id) FROM t');
  const [{ definitions }] = (await replica.version()).sources;
  expect(definitions.objects.map(({ identity }) => identity)).toContain('view public.newest');
});

test('a table that joins the publication in the middle of a transaction loses none of its changes', async () => {
  const replica = await source(table('t') + table('late'));
  await replica.follow({ exclude: ['public.late'] });
  const writer = await replica.session("BEGIN; UPDATE late SET v = 'before' WHERE id = 1");
  await replica.follow();
  expect(await replica.scanReason('late')).toMatch(/still open/);
  await writer.query("UPDATE late SET v = 'after' WHERE id = 2; COMMIT");
  await replica.change('SELECT');
  expect(await replica.scanReason('late')).toBeUndefined();
  expect(await replica.change("UPDATE late SET v = 'later' WHERE id = 3")).toBe(1);
  expect(await replica.wasKeyed('late')).toBe(true);
});

test('an archive keeps the rows that the stream says were deleted', async () => {
  const replica = await source(`CREATE TABLE p (id int PRIMARY KEY, v text) PARTITION BY RANGE (id);
    CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (1901); CREATE TABLE p2 PARTITION OF p DEFAULT;
    INSERT INTO p SELECT i, md5(i::text) FROM ${numbers}`);
  await replica.follow({ archive: ['public.p'] });
  for (const sql of ['DELETE FROM p WHERE id <= 2', "INSERT INTO p VALUES (1, 'back')", 'DROP TABLE p2']) {
    await replica.sql(sql);
    await replica.round();
  }
  const rows = await replica.rows('p1');
  expect([rows.length, rows[0], rows[1][0]]).toEqual([1900, ['1', 'back'], '2']);
  expect(await replica.rows('p')).toHaveLength(100);
  expect(await replica.wasKeyed('p1')).toBe(true);
});

test('a long copy of a new table holds up no other, and the table appears level with them', async () => {
  const replica = await source(table('t'));
  let finishCopy;
  const copyMayFinish = new Promise((resolve) => {
    finishCopy = resolve;
  });
  const slow = intercept(replica.store, async (operation, key, proceed) => {
    if (operation === 'upload' && key.startsWith('public/large/')) await copyMayFinish;
    return proceed();
  });
  await replica.follow({ interval: 1000 }, slow);
  try {
    await replica.sql(table('large'));
    await replica.round();
    await replica.sql("UPDATE t SET v = 'fresh' WHERE id = 1; UPDATE large SET v = 'meanwhile' WHERE id = 1");
    expect(await replica.round()).toBe(1);
    expect(await replica.names()).toEqual(['public.t']);
    expect(JSON.stringify((await replica.version()).sources)).not.toContain('public.large');
  } finally {
    finishCopy();
  }
  await vi.waitUntil(async () => (await replica.round()) > 0, { timeout: 20_000 });
  await replica.expectMirror();
  expect((await replica.table('large')).moment).toEqual((await replica.table('t')).moment);
  expect(await replica.wasKeyed('large')).toBe(true);
});

test('copies in the background together keep to the rate that the sync is given', async () => {
  const replica = await source('CREATE TABLE t (id int PRIMARY KEY)');
  await replica.follow({ interval: 1000, maxSourceRate: 100_000 });
  const began = performance.now();
  for (const name of ['a', 'b']) {
    await replica.sql(`CREATE TABLE ${name} AS SELECT i AS id, repeat('x', 1000) FROM generate_series(1, 100) i;
      ALTER TABLE ${name} ADD PRIMARY KEY (id)`);
    await replica.round();
  }
  await vi.waitUntil(() => replica.round().then(async () => (await replica.names()).length === 3), 20_000);
  // Only the least time is certain on any machine.
  expect(performance.now() - began).toBeGreaterThan(1800);
});

test('a small table without hints is scanned in every round, and a large one has its own age', async () => {
  const replica = await source(`${table('t')} CREATE TABLE small (i int); CREATE TABLE large AS TABLE t`);
  await replica.follow({ interval: 1000 });
  await replica.sql("INSERT INTO small VALUES (1); UPDATE large SET v = 'x' WHERE id = 1");
  await replica.round();
  expect(await replica.rows('small')).toEqual([['1']]);
  await vi.waitUntil(async () => (await replica.round()) > 0 || (await replica.rows('large'))[0][1] === 'x', {
    timeout: 20_000,
  });
  await replica.expectMirror();

  await replica.sql("INSERT INTO small VALUES (2); UPDATE large SET v = 'y' WHERE id = 1");
  await replica.round();
  const [small, large] = [await replica.table('small'), await replica.table('large')];
  expect([small.rows, (await replica.rows(large))[0][1]]).toEqual([2, 'x']);
  expect(large.moment.at < small.moment.at).toBe(true);
});

test('a table that fails is left behind alone, and misses nothing when it recovers', async () => {
  const replica = await source(table('t') + table('locked'));
  await replica.follow({ url: `${replica.url}?options=-c%20lock_timeout%3D50` });
  await replica.sql("UPDATE t SET v = 'x' WHERE id = 1; UPDATE locked SET v = 'x' WHERE id = 1");
  const lock = await replica.session('BEGIN; LOCK locked');
  expect((await replica.follower.round()).failures).toMatchObject([{ name: 'locked' }]);
  expect((await replica.rows('t'))[0][1]).toBe('x');
  await lock.query('COMMIT');
  const hasRecovered = async () => (await replica.follower.round())?.failures.length === 0;
  await vi.waitUntil(hasRecovered, { timeout: 20_000 });
  await replica.expectMirror();
  expect((await replica.version()).failures).toEqual([]);
});

test('while nothing changes, a round touches neither the storage nor the log', async () => {
  const replica = await source(`${table('t')} CREATE TABLE keyless (i int)`);
  const operations = [];
  const watched = intercept(replica.store, (operation, key, proceed) => {
    if (key.startsWith('_tarndb/runs/') || operation === 'create') operations.push(operation);
    return proceed();
  });
  await replica.follow({}, watched);
  const nextXid = async () => String(await replica.sql('SELECT pg_snapshot_xmax(pg_current_snapshot())'));
  await vi.waitUntil(async () => {
    const [before, count] = [await nextXid(), operations.length];
    for (let round = 0; round < 3; round++) await replica.round();
    return before === (await nextXid()) && count === operations.length;
  }, 20_000);
});

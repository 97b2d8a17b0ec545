import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ControlConnection } from '../../../dist/sync/slot/control.js';
import { PublicationKeeper } from '../../../dist/sync/slot/publication.js';
import { dropSlot } from '../../../dist/sync/slot/setup.js';
import { ownCluster, primaryAndStandby } from '../../support/clusters.ts';
import { launch } from '../../support/tarndb.ts';
import { FollowedReplica, table, useLogicalCluster } from './followed.ts';

const source = useLogicalCluster();

/** Runs the statements that an error or a warning asks an administrator to run. */
async function obey(replica, message) {
  const statements = message.split('Have an administrator run:\n')[1].split('\n');
  for (const statement of statements) await replica.sql(statement);
  return statements.map((statement) => statement.trim());
}

test("tables that give no hints are scanned and never published, so the application's writes go on", async () => {
  const replica = await source(`${table('keyed')}
    CREATE TABLE keyless (id int, v text); CREATE TABLE child () INHERITS (keyed);
    CREATE TABLE deferred (id int PRIMARY KEY DEFERRABLE, v text);
    CREATE TABLE nothing (id int PRIMARY KEY, v text); ALTER TABLE nothing REPLICA IDENTITY NOTHING;
    CREATE TABLE computed (id int, v text, k int PRIMARY KEY GENERATED ALWAYS AS (id + 1) STORED);
    CREATE UNLOGGED TABLE unlogged (id int PRIMARY KEY, v text);
    CREATE MATERIALIZED VIEW counted AS SELECT count(*) FROM keyed; CREATE UNIQUE INDEX ON counted (count)`);
  await replica.follow();
  expect(await replica.published()).toEqual(['keyed']);
  const names = ['keyless', 'child', 'deferred', 'nothing', 'computed', 'unlogged'];
  await replica.change(names.map((name) => `INSERT INTO ${name} VALUES (1), (2);`).join(''));
  await replica.change(names.map((name) => `UPDATE ${name} SET v = 'x'; DELETE FROM ${name} WHERE id = 1;`).join(''));
  await replica.change('REFRESH MATERIALIZED VIEW CONCURRENTLY counted');
  const reasons = await Promise.all(
    ['keyed', 'keyless', 'computed', 'unlogged', 'counted'].map((name) => replica.scanReason(name)),
  );
  expect(reasons).toEqual([
    undefined,
    'it has no primary key or index as its replica identity',
    'its replica identity has a generated column',
    'it is unlogged',
    'it is a materialized view',
  ]);
});

test('a table that loses its identity leaves the publication without waiting for a round', async () => {
  const replica = await source(table('t'));
  await replica.follow();
  await replica.sql('ALTER TABLE t DROP CONSTRAINT t_pkey');
  await vi.waitUntil(async () => (await replica.published()).length === 0, 10_000);
  await replica.change("UPDATE t SET v = 'x' WHERE id = 1");
});

test('a table that loses its identity leaves the publication though autovacuum is working on it', async () => {
  const cluster = await ownCluster(undefined, { autovacuum_naptime: '1s', deadlock_timeout: '300ms' });
  const replica = new FollowedReplica(cluster.url);
  // At this pace, autovacuum holds its lock for minutes.
  await replica.sql(`CREATE TABLE t (id int)
      WITH (fillfactor = 10, autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1);
    INSERT INTO t SELECT generate_series(1, 30000); CREATE PUBLICATION ${replica.slot} FOR TABLE t`);
  const vacuuming = "SELECT FROM pg_stat_progress_vacuum WHERE relid = 't'::regclass";
  await vi.waitUntil(async () => (await replica.sql(vacuuming)).length > 0, { timeout: 30_000, interval: 200 });
  const control = await ControlConnection.open(cluster.url);
  onTestFinished(() => control.close());
  const keeper = new PublicationKeeper(control, replica.slot, replica.warn);
  await vi.waitUntil(() => keeper.removeHarmed(), 20_000);
  expect(await replica.published()).toEqual([]);
});

test("with the manual's event trigger, not even the transaction that drops a key sees an update fail", async () => {
  const replica = await source(table('t'));
  await replica.follow();
  const manual = readFileSync(new URL('../../../docs/replication-slot.md', import.meta.url), 'utf8');
  await replica.sql(/```sql\n(CREATE FUNCTION.*?)```/s.exec(manual)[1].replaceAll(/\btarndb\b/g, replica.slot));
  await replica.change(
    'ALTER TABLE t DROP CONSTRAINT t_pkey; UPDATE t SET id = -id WHERE id = 1; ALTER TABLE t ADD PRIMARY KEY (id)',
  );
  expect(await replica.published()).toEqual(['t']);
});

test('under REPLICA IDENTITY FULL, no update fails when a table loses its key', async () => {
  const replica = await source(table('t'));
  await replica.follow();
  await replica.sql('ALTER TABLE t REPLICA IDENTITY FULL');
  await replica.change('ALTER TABLE t DROP CONSTRAINT t_pkey; UPDATE t SET id = -id WHERE id = 1');
  expect(await replica.scanReason('t')).toMatch(/no primary key/);
  await replica.change('ALTER TABLE t ADD PRIMARY KEY (id), REPLICA IDENTITY DEFAULT');
  expect(await replica.published()).toEqual(['t']);
});

test('a locked table does not keep the others from being published', async () => {
  const replica = await source(table('free') + table('locked'));
  await replica.follow({ include: ['public.none'] });
  await replica.session('BEGIN; LOCK locked IN SHARE UPDATE EXCLUSIVE MODE');
  await replica.follow();
  expect(await replica.published()).toEqual(['free']);
  expect(await replica.scanReason('locked')).toBe('it is not in the publication');
  await replica.change("UPDATE locked SET v = 'x' WHERE id = 1");
});

test('excluded columns stay out of the stream, and a table that is no longer selected leaves it', async () => {
  const replica = await source(table('t') + table('other'));
  await replica.follow();
  await replica.follow({ excludeColumns: ['public.t.v'], exclude: ['public.other'] });
  expect(await replica.sql('SELECT tablename, attnames FROM pg_publication_tables')).toEqual([['t', '{id}']]);
  await replica.sql('UPDATE t SET id = 0 WHERE id = 1');
  expect(await replica.round()).toBe(1);
  expect((await replica.rows('t')).slice(0, 2)).toEqual([['0'], ['2']]);
  expect(await replica.wasKeyed('t')).toBe(true);
});

test("an administrator's publication that would send an excluded column is refused", async () => {
  const replica = await source(table('t') + table('unselected'));
  await replica.sql(`CREATE PUBLICATION ${replica.slot} FOR TABLE t, unselected`);
  const options = { excludeColumns: ['*.*.v'], exclude: ['public.unselected'] };
  await expect(replica.follow(options)).rejects.toThrow(
    /would send the excluded columns of public.t, public.unselected/,
  );
  await replica.sql(`ALTER PUBLICATION ${replica.slot} SET TABLE t (id)`);
  await replica.follow(options);
  await replica.sql('UPDATE t SET id = 0 WHERE id = 1');
  expect([await replica.round(), await replica.wasKeyed('t')]).toEqual([1, true]);
});

test("an administrator's publication is used as it is, and what it filters is scanned", async () => {
  const replica = await source(`${['plain', 'filtered', 'unselected'].map(table).join('')}
    CREATE TABLE p (id int PRIMARY KEY, v text) PARTITION BY RANGE (id); CREATE TABLE p1 PARTITION OF p DEFAULT;
    INSERT INTO p TABLE plain`);
  await replica.sql(`CREATE PUBLICATION ${replica.slot} FOR TABLE plain, filtered WHERE (id > 100), unselected, p`);
  await replica.follow({ exclude: ['public.unselected'] });
  expect(await replica.published()).toEqual(['filtered', 'p1', 'plain', 'unselected']);
  expect(await replica.scanReason('filtered')).toBe('the publication has a row filter for it');
  await replica.follow();
  await replica.change(['plain', 'filtered', 'p'].map((name) => `DELETE FROM ${name} WHERE id = 1;`).join(''));
  expect(await replica.wasKeyed('p1')).toBe(true);
  await replica.sql(`ALTER PUBLICATION ${replica.slot} SET (publish_via_partition_root)`);
  await replica.change('DELETE FROM p WHERE id = 2');
  await replica.change('DELETE FROM p WHERE id = 3');

  await replica.sql(`DROP PUBLICATION ${replica.slot}; CREATE PUBLICATION ${replica.slot} FOR ALL TABLES`);
  await replica.change(table('fresh'));
  await replica.change('DELETE FROM fresh WHERE id = 1');
  expect(await replica.wasKeyed('fresh')).toBe(true);
});

test('a role that may only read is told the exact statements, and policies are followed by scanning', async () => {
  const replica = await source(`${table('"Odd; name"')} ${table('guarded')} CREATE TABLE allowed (id int);
    CREATE ROLE reader LOGIN PASSWORD 'password'; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader;
    GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader; ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
    CREATE POLICY listed ON guarded USING (id IN (TABLE allowed))`);
  const options = { url: replica.url.replace('//postgres:', '//reader:') };
  const error = await replica.follow(options).catch((failure) => failure);
  expect(await replica.sql(`SELECT FROM pg_replication_slots WHERE slot_name = '${replica.slot}'`)).toEqual([]);
  expect(await obey(replica, error.message)).toEqual([
    'ALTER ROLE reader REPLICATION;',
    `CREATE PUBLICATION "${replica.slot}" FOR TABLE ONLY public."Odd; name";`,
  ]);
  await replica.follow(options);
  await replica.sql(`INSERT INTO allowed VALUES (7); ${table('fresh')}`);
  await replica.round();
  expect((await replica.rows('guarded')).map(([id]) => id)).toEqual(['7']);
  expect(await replica.scanReason('fresh')).toBe('it is not in the publication');
  await obey(
    replica,
    replica.warnings.find((warning) => warning.includes('ADD TABLE')),
  );
  await replica.round();
  expect(await replica.scanReason('fresh')).toBeUndefined();

  await replica.stop();
  await obey(replica, await dropSlot({ ...options, slot: replica.slot }).catch(({ message }) => message));
  expect(await replica.published()).toEqual([]);
});

test.runIf(process.env.TARNDB_TEST_ALL)(
  'a source without logical decoding, a standby and a slot of another kind are refused clearly',
  async () => {
    const minimal = await ownCluster(undefined, { wal_level: 'minimal', max_wal_senders: '0' });
    await expect(new FollowedReplica(minimal.url).follow()).rejects.toThrow(
      /ALTER SYSTEM SET wal_level = logical;.*\n.*ALTER SYSTEM SET max_wal_senders/,
    );
    const { primary, standby } = await primaryAndStandby("SELECT pg_create_physical_replication_slot('taken')", {});
    await expect(new FollowedReplica(standby.url).follow()).rejects.toThrow('The source is a standby');
    await expect(new FollowedReplica(primary.url).follow({ slot: 'taken' })).rejects.toThrow('is physical');
    await expect(dropSlot({ url: primary.url, slot: 'taken' })).rejects.toThrow('is physical');
  },
);

test('a sync that is told to stop ends its round, and leaves current metadata and no lease', async () => {
  const replica = await source(table('t'));
  await replica.follow();
  await replica.stop();
  await replica.sql('DELETE FROM t WHERE id = 1');
  const lock = await replica.session('BEGIN; LOCK t');
  const flags = ['--pg-database-url', replica.url, '--storage-path', replica.store.location];
  const follower = launch(['sync', ...flags, '--pg-replication-slot', replica.slot, '--pg-sync-interval=50ms']);
  await vi.waitUntil(async () => (await replica.sql('SELECT FROM pg_locks WHERE NOT granted')).length > 0, 30_000);
  follower.child.kill('SIGTERM');
  await lock.query('COMMIT');
  expect((await follower.exited).code).toBe(0);
  const { rows, iceberg } = await replica.table('t');
  const hint = Number(await replica.store.get('public/t/metadata/version-hint.text'));
  expect([rows, hint, await replica.keys(/runs/)]).toEqual([1999, iceberg.changedIn, []]);
});

test('the commands follow, survive kill -9, report on the slot and remove it', async () => {
  const replica = await source(`${table('t')} CREATE TABLE keyless (i int)`);
  const flags = ['--pg-database-url', replica.url, '--storage-path', replica.store.location];
  const command = (...args) => launch([...flags, '--pg-replication-slot', replica.slot, ...args]);
  const follower = command('sync', '--pg-sync-interval=50ms', '--http-port=0');
  try {
    await vi.waitUntil(async () => (await replica.names()).length > 0, 30_000);
    await replica.sql('DELETE FROM t WHERE id = 1');
    await vi.waitUntil(async () => (await replica.table('t')).rows === 1999, 30_000);
    const port = /"httpPort":(\d+)/.exec(follower.log())[1];
    const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    expect(metrics).toMatch(/^tarndb_slot_retained_wal_bytes [1-9]/m);
    expect(metrics).toMatch(/^tarndb_slot_lag_bytes \d/m);
    await replica.sql('DELETE FROM t WHERE id = 2');
  } finally {
    follower.child.kill('SIGKILL');
  }
  await follower.exited;
  expect((await command('sync').exited).code).toBe(0);
  await replica.expectMirror();

  const { stdout } = await command('status').exited;
  expect(stdout).toMatch(new RegExp(`slot "${replica.slot}".* keeps .*B of`));
  expect(stdout).toMatch(/public\.t .* ago +slot\n/);
  expect(stdout).toMatch(/public\.keyless .* ago +scan +It has no primary key/);
  expect((await command('drop-slot').exited).code).toBe(0);
  const left = `SELECT FROM pg_publication UNION ALL SELECT FROM pg_replication_slots WHERE slot_name = '${replica.slot}'`;
  expect(await replica.sql(left)).toEqual([]);
  expect((await command('sync', '--pg-replication-slot=Bad-name').exited).stderr).toContain('lower-case letters');
});

import { execFileSync } from 'node:child_process';
import { appendFileSync, chmodSync, cpSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { parseConnectionString } from '../../dist/sync/source/url.js';
import { requireTool } from '../../scripts/tools.ts';
import { ownCluster, primaryAndStandby } from '../support/clusters.ts';
import { afterSnapshot, pausing, Replica, withRole } from '../support/replica.ts';
import { connect, run } from '../support/source.ts';
import { tarndb, temporaryFolder } from '../support/tarndb.ts';

const partitioned = `CREATE TABLE p (n int) PARTITION BY RANGE (n); CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (5);
  CREATE TABLE p2 PARTITION OF p DEFAULT; INSERT INTO p VALUES (1), (7)`;

test('SELECT is enough, on a parent too, and the role may have short timeouts', async () => {
  const timeouts = ['statement', 'idle_in_transaction_session', 'idle_session', 'transaction'];
  const { replica, url } = await withRole(`${partitioned}; CREATE TABLE t AS SELECT generate_series(1, 9000) AS n;
    GRANT SELECT ON p, t TO $role; ${timeouts.map((name) => `ALTER ROLE $role SET ${name}_timeout = 700`).join(';')}`);
  await replica.sync(
    { url },
    pausing(replica.store, 'upload', () => setTimeout(1000)),
  );
  expect(replica.warnings).toEqual([]);
  await replica.expectMirror();
  expect(await replica.sync({ url })).toBe(0);
});

test('a table that fails keeps its data while the others publish', async () => {
  const { replica, url, role } = await withRole(
    `${partitioned}; CREATE TABLE t AS SELECT 1 AS n; GRANT SELECT ON p1, p2, t TO $role`,
  );
  await replica.sync({ url });
  await replica.sql(`REVOKE SELECT ON p2 FROM ${role}; UPDATE p SET n = n + 5; UPDATE t SET n = 2`);
  const { failures } = await replica.attempt({ url });
  expect(failures.map(({ message }) => message)).toContain(
    `Cannot sync public.p2: role "${role}" may not read it.\nRun GRANT SELECT ON public.p2 TO ${role}, or add it to --pg-exclude-tables.`,
  );
  // A row moved out of p1, which alone would have lost it.
  expect(await Promise.all(['p1', 'p2', 't'].map((name) => replica.rows(name)))).toEqual([[['1']], [['7']], [['2']]]);
  await replica.sync();
  expect((await replica.version()).failures).toEqual([]);
});

test('hidden rows and columns are reported', async () => {
  const { replica, url } =
    await withRole(`CREATE TABLE t AS SELECT generate_series(1, 2) AS n; CREATE TABLE u AS SELECT 1 AS open, 2 AS secret;
    ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY one ON t USING (n = 1); GRANT SELECT ON t TO $role; GRANT SELECT (open) ON u TO $role`);
  await replica.sync({ url });
  expect(replica.warnings).toEqual([
    expect.stringContaining('Row-level security applies to public.t'),
    expect.stringMatching(/public.u.*: secret/),
  ]);
  expect([await replica.rows('t'), await replica.rows('u')]).toEqual([[['1']], [['1']]]);
  const files = await replica.keys(/^public/);
  await replica.sync({ url });
  expect(await replica.keys(/^public/)).toEqual(files);
});

test('a foreign table is copied whole', async () => {
  const replica = await Replica.of(`CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
    CREATE FOREIGN TABLE t (n int) SERVER files OPTIONS (filename 'PG_VERSION')`);
  expect(await replica.sync()).toBe(1);
  await replica.expectMirror();
});

test('a locked table fails alone, after a bounded wait', async () => {
  const replica = await Replica.of(
    'CREATE TABLE t (n int PRIMARY KEY DEFAULT 1); CREATE VIEW v AS TABLE t; CREATE TABLE u (n int REFERENCES t)',
  );
  const holder = await connect(replica.url);
  await holder.query('BEGIN; LOCK t');
  const { failures } = await replica.attempt({ url: `${replica.url}?options=-c%20lock_timeout%3D200` });
  await holder.end();
  expect(failures.map(({ message }) => message)).toEqual([expect.stringMatching(/public\.t: .*exclusive lock/)]);
  expect(await replica.names()).toEqual(['public.u']);
});

test.each([
  ['postgres://u:a@b/c?d#e%@h:1/db', { user: 'u', password: 'a@b/c?d#e%', host: 'h', port: '1', dbname: 'db' }],
  [
    'postgresql://u%40x:p%2Fq@[::1]/my%20db?sslmode=require&schema=s',
    { user: 'u@x', password: 'p/q', host: '::1', dbname: 'my db', sslmode: 'require' },
  ],
  ['postgres://h:1/db?user=me@example', { user: 'me@example', host: 'h', port: '1', dbname: 'db' }],
  ['postgres://u@%2Frun%2Fpg', { user: 'u', host: '/run/pg', dbname: 'u', password: 'from the environment' }],
  ['postgres:///db?host=/tmp&port=2', { host: '/tmp', port: '2', dbname: 'db' }],
  ['postgres://a:1,b/db', { host: 'a,b', port: '1,' }],
  ["host=h password='a \\' b' dbname = db", { host: 'h', password: "a ' b", dbname: 'db' }],
])('%s', (text, keywords) => {
  expect(parseConnectionString(text, { PGPASSWORD: 'from the environment' })).toMatchObject(keywords);
});

describe('on a cluster of its own', () => {
  const rows = 'CREATE TABLE t AS SELECT g FROM generate_series(1, 9000) g';

  test('a restored source that reuses a ctid and an xmin is not taken for unchanged', async () => {
    const [original, backup] = [temporaryFolder(), temporaryFolder()];
    const first = await ownCluster(original);
    await run(first.url, 'CREATE TABLE t (body text)');
    await first.stop();
    cpSync(original, backup, { recursive: true, verbatimSymlinks: true });
    const replica = new Replica('');
    const fingerprints = [];
    for (const folder of [original, backup]) {
      replica.url = (await ownCluster(folder)).url;
      await replica.sql(`INSERT INTO t VALUES ('${folder}')`);
      await replica.sync();
      await replica.expectMirror();
      fingerprints.push((await replica.table('t')).origin.fingerprints);
    }
    expect(fingerprints[1]).toEqual(fingerprints[0]);
  });

  test('a hot standby serves, and its recovery conflicts are retried', async () => {
    const { primary, standby } = await primaryAndStandby(rows, { max_standby_streaming_delay: '0' });
    const hosts = [primary, standby].map(({ url }) => new URL(url).host);
    const replica = new Replica(standby.url);
    const conflict = async () => {
      await run(primary.url, 'DELETE FROM t WHERE g % 2 = 0');
      await run(primary.url, 'VACUUM t');
      const [[position]] = (await run(primary.url, 'CREATE TABLE u (); SELECT pg_current_wal_lsn()')).rows;
      while (
        (await replica.sql(`SELECT pg_last_wal_replay_lsn() >= '${position}' AND to_regclass('u') > 0`))[0][0] !== 't'
      )
        await setTimeout(20);
    };
    const url = `postgres://postgres:password@${hosts}/postgres?target_session_attrs=standby`;
    await replica.sync({ url }, pausing(replica.store, 'upload', conflict));
    expect(replica.warnings).toContainEqual(expect.stringContaining('Starting again'));
    await replica.expectMirror();
    expect(await replica.sync()).toBe(0);
  });

  test('rows that a standby removes under a connection which outlives the holder are not taken for deleted', async () => {
    const { primary, standby } = await primaryAndStandby(rows, { max_standby_streaming_delay: '-1' });
    const replica = new Replica(standby.url);
    const waitFor = async (sql) => {
      while ((await replica.sql(sql))[0][0] !== 't') await setTimeout(20);
    };
    // Replay waits for the holder. The connection that joins next is not one of those that it waits for.
    const conflict = async () => {
      await run(primary.url, 'UPDATE t SET g = -g WHERE g > 8000');
      await run(primary.url, 'VACUUM (TRUNCATE false, INDEX_CLEANUP false) t');
      await run(primary.url, 'CREATE TABLE u ()');
      await waitFor(
        "SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event ILIKE 'Recovery_Conflict_Snapshot' OR wait_event = 'RecoveryConflictSnapshot'",
      );
    };
    const cancelHolder = async () => {
      const sessions = "pg_stat_activity WHERE application_name = 'tarndb'";
      await replica.sql(
        `SELECT pg_terminate_backend(pid) FROM (SELECT pid FROM ${sessions} ORDER BY backend_start LIMIT 1) s`,
      );
    };
    const store = pausing(afterSnapshot(replica.store, conflict), 'upload', cancelHolder);
    await replica.sync({ connections: 2 }, store);
    expect(replica.warnings).toContainEqual(expect.stringContaining('Starting again'));
    expect((await replica.table('t')).rows).toBe(9000);
  });

  test('a row that takes the ctid and xmin of one lost in a crash is not taken for unchanged', async () => {
    const { url } = await ownCluster(temporaryFolder(), { synchronous_commit: 'off', bgwriter_lru_maxpages: '0' });
    const replica = new Replica(url);
    await replica.sql('CREATE TABLE t (body text); INSERT INTO t VALUES (NULL)');
    await replica.sql('CHECKPOINT');
    const writer = Number(await replica.sql("SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'"));
    process.kill(writer, 'SIGSTOP');
    await replica.sql("INSERT INTO t VALUES ('lost')");
    await replica.sync();
    const before = (await replica.table('t')).origin.fingerprints;
    process.kill(writer, 'SIGKILL');
    const recovered = `SELECT FROM pg_stat_activity WHERE backend_type = 'walwriter' AND pid <> ${writer}`;
    while ((await replica.sql(recovered).catch(() => [])).length === 0) await setTimeout(50);
    await replica.sql("INSERT INTO t VALUES ('real')");
    await replica.sync();
    expect((await replica.table('t')).origin.fingerprints).toEqual(before);
    await replica.expectMirror();
  });

  test('sslmode, sockets and password files mean what they do to libpq', async () => {
    requireTool('openssl');
    const folder = temporaryFolder();
    for (const name of ['server', 'stranger']) {
      const files = ['-keyout', `${folder}/${name}.key`, '-out', `${folder}/${name}.crt`];
      const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes'];
      execFileSync('openssl', ['req', '-x509', ...key, '-subj', '/CN=localhost', ...files], { stdio: 'pipe' });
    }
    writeFileSync(`${folder}/hba`, 'local all all scram-sha-256\nhostssl all all 127.0.0.1/32 scram-sha-256\n');
    const settings = {
      ssl: 'on',
      ssl_cert_file: `${folder}/server.crt`,
      ssl_key_file: `${folder}/server.key`,
      hba_file: `${folder}/hba`,
    };
    const { port } = new URL((await ownCluster(folder, settings)).url);
    const connects = (host, query) =>
      new Replica(`postgres://postgres:password@${host}:${port}/postgres?${query}`).attempt().then(
        () => true,
        ({ message }) => message,
      );
    for (const query of [
      '',
      'sslmode=allow',
      'sslmode=require',
      `sslmode=verify-ca&sslrootcert=${folder}/server.crt`,
      `host=${folder}`,
    ]) {
      expect(await connects('127.0.0.1', query)).toBe(true);
    }
    expect(await connects('localhost', `sslmode=verify-full&sslrootcert=${folder}/server.crt`)).toBe(true);
    expect(await connects('127.0.0.1', `sslmode=verify-full&sslrootcert=${folder}/server.crt`)).toMatch(
      /Check sslmode/,
    );
    expect(await connects('localhost', `sslmode=require&sslrootcert=${folder}/stranger.crt`)).toMatch(/Check sslmode/);
    expect(await connects('localhost', 'sslmode=disable')).toMatch(/pg_hba/);

    appendFileSync(`${folder}/pgpass`, `127.0.0.1:${port}:*:postgres:password\n`);
    chmodSync(`${folder}/pgpass`, 0o600);
    const args = [
      'sync',
      '--pg-database-url',
      `postgres://postgres@127.0.0.1:${port}`,
      '--storage-path',
      temporaryFolder(),
    ];
    for (const env of [{ PGPASSWORD: 'password' }, { PGPASSFILE: `${folder}/pgpass` }])
      expect((await tarndb(args, { env })).code).toBe(0);
  });
});

import { watch } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { rowFiles } from '../../dist/replica/table-files.js';
import { StorageError } from '../../dist/storage/store.js';
import { intercept, pausing, Replica } from '../support/replica.ts';
import { backEnds } from '../support/s3.ts';
import { launch } from '../support/tarndb.ts';

/** Both tables always hold the same round, and the archive every round so far. */
const rounds = `CREATE TABLE a (round int PRIMARY KEY); CREATE TABLE b (round int PRIMARY KEY);
  INSERT INTO a VALUES (0); INSERT INTO b VALUES (0)`;

async function expectWhole(replica, published) {
  const [[round]] = await replica.rows('a');
  expect(await replica.rows('b')).toEqual([...new Set([...published, round])].map((value) => [value]));
  published.add(round);
  // Other readers may lag, but what they are pointed at is all there.
  const hint = await replica.store.get('public/a/metadata/version-hint.text');
  const keys = await replica.keys();
  for (const name of [`v${hint}.metadata.json`, `tarndb-${hint}-snapshot.avro`, `tarndb-${hint}-manifest.avro`]) {
    expect(keys).toContain(`public/a/metadata/${name}`);
  }
  const manifest = await replica.store.get(`public/a/metadata/tarndb-${hint}-manifest.avro`);
  expect(keys).toContain(/public\/a\/data\/.*?\.parquet/.exec(manifest.toString('latin1'))[0]);
  return round;
}

describe.each(Object.keys(backEnds))('on %s', (backEnd) => {
  // The S3 test server takes over a minute for this.
  const isQuick = backEnd === 'disk';
  test.runIf(isQuick || process.env.TARNDB_TEST_ALL)(
    'a sync that fails at each storage operation in turn tears and loses nothing',
    {
      timeout: 300_000,
    },
    async () => {
      const replica = await Replica.of(rounds, await backEnds[backEnd]());
      const options = { archive: ['public.b'], retention: 0 };
      const published = new Set();
      await replica.sync(options);
      await expectWhole(replica, published);
      // Operations are told apart by what they touch, since their order varies.
      const tried = new Set();
      for (let round = 1, failed = true; failed; round++) {
        await replica.sql(`UPDATE a SET round = ${round}; UPDATE b SET round = ${round}`);
        failed = false;
        const failing = intercept(replica.store, async (operation, key, proceed) => {
          if (failed) throw new StorageError('The storage is down.');
          const step = `${operation} ${key.replace(/[0-9a-f]{16}|\d+|(?<=public\/)[ab](?=\/metadata)/g, '')}`;
          const isWrite = operation !== 'get' && operation !== 'list';
          // A write fails once before it takes effect, and once after.
          const variant = [`${step} before`, ...(isWrite ? [`${step} after`] : [])].find((name) => !tried.has(name));
          if (!variant) return proceed();
          tried.add(variant);
          failed = true;
          if (variant.endsWith('after')) await proceed();
          throw new StorageError('The storage is down.');
        });
        await replica.sync(options, failing).catch((error) => expect(error.message).toBe('The storage is down.'));
        const seen = await expectWhole(replica, published);
        if (!failed) expect(seen).toBe(String(round));
      }
      expect([...tried]).toEqual(
        expect.arrayContaining(['create _tarndb/v.json after', 'delete _tarndb/v.json before']),
      );
    },
  );

  test('the next sync reuses the ranges that a failed one finished', async () => {
    const replica = await Replica.of(
      'CREATE TABLE t AS SELECT g, md5(g::text) FROM generate_series(1, 5000) g',
      await backEnds[backEnd](),
    );
    const full = pausing(replica.store, 'create', () => Promise.reject(new StorageError('The disk is full.')));
    await expect(replica.sync({}, full)).rejects.toThrow('The disk is full.');
    expect((await replica.version()).number).toBe(0);
    await replica.sql('DELETE FROM t WHERE g = 1');
    expect(await replica.sync()).toBe(0);
    await replica.expectMirror();
    expect(await replica.keys(/parquet|runs/)).toEqual(
      rowFiles(await replica.table('t'))
        .map(({ key }) => key)
        .sort(),
    );
  });
});

test('a sync that is killed at any moment leaves the last version whole, and no litter for long', async () => {
  const replica = await Replica.of(rounds);
  const args = [
    'sync',
    '--pg-database-url',
    replica.url,
    '--storage-path',
    replica.store.location,
    '--retention=0s',
    '--pg-incrementally-refreshed-tables=public.b',
  ];
  const published = new Set();
  await launch(args).exited;
  await expectWhole(replica, published);
  const moments = [
    '_tarndb/runs',
    'public/a/data',
    'public/b/data',
    '_tarndb',
    'public/a/metadata',
    'public/b/metadata',
  ];
  for (const [index, folder] of moments.entries()) {
    await replica.sql(`UPDATE a SET round = ${index + 1}; UPDATE b SET round = ${index + 1}`);
    const running = launch(args);
    const watcher = watch(replica.store.localPath(folder), () => running.child.kill('SIGKILL'));
    await running.exited.finally(() => watcher.close());
    expect(running.child.killed).toBe(true);
    await expectWhole(replica, published);
  }
  await setTimeout(10);
  expect((await launch(args).exited).code).toBe(0);
  expect(await expectWhole(replica, published)).toBe(String(moments.length));
  expect((await replica.keys(/parquet|runs/)).length).toBe(3);
});

const wide = 'CREATE TABLE t AS SELECT g, md5(g::text) FROM generate_series(1, 8000) g';

test.each([
  [
    'every connection is lost',
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'tarndb' AND datname = current_database()",
  ],
  [
    'the snapshot is lost',
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'tarndb' AND datname = current_database() ORDER BY backend_start LIMIT 1",
  ],
  ['the table is truncated', "TRUNCATE t; INSERT INTO t VALUES (1, 'new')"],
  ['the table is rewritten', 'ALTER TABLE t ALTER g TYPE bigint USING -g'],
  ['the table is swapped', "DROP TABLE t; CREATE TABLE t AS SELECT 1 AS g, 'new' AS md5"],
])('the sync starts again if %s halfway', async (_, sql) => {
  const replica = await Replica.of(wide);
  await replica.sync(
    {},
    pausing(replica.store, 'upload', () => replica.sql(sql)),
  );
  expect(replica.warnings).toContainEqual(expect.stringContaining('Starting again'));
  await replica.expectMirror();
});

test('all tables are from one snapshot', async () => {
  const replica = await Replica.of(`${wide}; CREATE TABLE u AS TABLE t`);
  await replica.sync(
    {},
    pausing(replica.store, 'upload', () => replica.sql('DELETE FROM t; DELETE FROM u')),
  );
  expect((await replica.version()).tables.map(({ rows }) => rows)).toEqual([8000, 8000]);
});

test("another program's table folder is left alone", async () => {
  const replica = await Replica.of(rounds);
  const foreign = [
    'public/a/data/1.parquet',
    'public/a/metadata/bemidb.json',
    'public/a/metadata/v1.metadata.json',
    'x/y/metadata/version-hint.text',
  ];
  for (const key of foreign) await replica.store.put(key, Buffer.from('theirs'));
  await replica.attempt({ retention: 0 });
  const { failures } = await replica.attempt({ retention: 0 });
  expect(failures.map(({ message }) => message)).toEqual([
    expect.stringMatching(/public\.a.*Choose another --storage-path/),
  ]);
  expect(await replica.names()).toEqual(['public.b']);
  expect(await replica.keys(/^public\/a|^x/)).toEqual(foreign);
});

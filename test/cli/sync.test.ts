import { writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { freePort } from '../../scripts/postgres.ts';
import { Replica } from '../support/replica.ts';
import { launch, tarndb } from '../support/tarndb.ts';

const flags = ({ url, store }) => ['--pg-database-url', url, '--storage-path', store.location];
const two = 'CREATE TABLE a AS SELECT 1 AS n; CREATE TABLE b AS SELECT generate_series(1, 1000) AS n';

test('a sync logs JSON and ends with a summary', async () => {
  const { code, stderr } = await tarndb(['sync', ...flags(await Replica.of(two))]);
  const lines = stderr.trim().split('\n').map(JSON.parse);
  expect([code, lines.at(-1)]).toMatchObject([0, { version: 1, tables: 2, failed: 0, rows: 1001, rowsCopied: 1001 }]);
});

test('a mistake gets its cause and fix, without a stack or the password', async () => {
  const { url, store } = await Replica.of(two);
  const file = store.localPath('file');
  writeFileSync(file, '');
  const mistakes = [
    [[], /Add --pg-database-url/],
    [['--pg-database-url', 'mysql://u:secret@localhost/db'], /is not valid/],
    [
      flags({ url: url.replace(':password', ':secret'), store }),
      /password authentication failed.*\nCheck the user and password/,
    ],
    [flags({ url: `${url}_absent`, store }), /Check the database name/],
    [
      flags({ url: `postgres://u:secret@127.0.0.1:${await freePort()}/db`, store }),
      /ECONNREFUSED.*\nCheck the host and port/,
    ],
    [flags({ url, store: { location: `${file}/below` } }), /is a file.*--storage-path/],
    [[...flags({ url, store }), '--storage-type', 'S3'], /Add --aws-region/],
  ];
  for (const [args, message] of mistakes) {
    const { code, stderr } = await tarndb(['sync', ...args]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
    expect(stderr).not.toMatch(/secret|\n.*\n./);
  }
});

test('with an interval it goes on, through errors, until it is told to stop', async () => {
  const replica = await Replica.of(two);
  const [, server, database] = /(.*)\/(.*)/.exec(replica.url);
  const allow = (allowed) =>
    new Replica(`${server}/postgres`).sql(`ALTER DATABASE ${database} ALLOW_CONNECTIONS ${allowed}`);
  const eventually = (check) => vi.waitFor(check, { timeout: 60_000 });
  await allow(false);
  const running = launch(['sync', ...flags(replica), '--pg-sync-interval', '100ms']);
  await eventually(() => expect(running.log()).toContain('Trying again in 1.0s'));
  await allow(true);
  await eventually(() => expect(running.log()).toContain('Synced 2 tables'));
  await replica.sql('UPDATE a SET n = 2');
  await eventually(async () => expect(await replica.rows('a')).toEqual([['2']]));
  running.child.kill('SIGTERM');
  expect((await running.exited).code).toBe(0);
});

test('a failed table shows in the exit code and in status', async () => {
  const replica = await Replica.of(two);
  await replica.store.put('public/a/data/theirs.parquet', Buffer.from(''));
  expect(await tarndb(['sync', ...flags(replica)])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('1 table failed'),
  });
  expect((await tarndb(['status', ...flags(replica)])).stdout).toMatch(
    /public\.a .* never +Cannot sync.*\npublic\.b +1,000 .* ago/,
  );
  expect(JSON.parse((await tarndb(['status', '--json', ...flags(replica)])).stdout).tables).toMatchObject([
    { name: 'a', syncedAt: null, lastError: expect.stringContaining('did not write') },
    { name: 'b', rows: 1000, lastError: null, bytes: (await replica.table('b')).files[0].bytes },
  ]);
});

test('verify tells damage from change, and --full repairs it', async () => {
  const names = ['altered', 'deleted', 'flipped', 'forged', 'missing', 'rewritten', 'updated'];
  const replica = await Replica.of(
    names
      .map((name, index) => `CREATE TABLE ${name} AS SELECT generate_series(${index}, ${index} + 99) AS n`)
      .join(';'),
  );
  const verify = async () => {
    const { code, stdout } = await tarndb(['verify', '--json', ...flags(replica)]);
    return [code, ...JSON.parse(stdout).tables.map(({ state }) => state)];
  };
  await replica.sync();
  await replica.sql(
    'ALTER TABLE altered ADD m int; DELETE FROM deleted WHERE n = 5; UPDATE updated SET n = -n WHERE n = 9',
  );
  await replica.sql('VACUUM FULL rewritten');
  expect(await verify()).toEqual([0, 'changed', 'changed', 'equal', 'equal', 'equal', 'equal', 'changed']);

  const version = await replica.version();
  const [flipped, forged, missing, other] = version.tables.slice(2).map(({ files }) => files);
  const bytes = await replica.store.get(flipped[0].key);
  await replica.store.put(flipped[0].key, bytes.fill(bytes[40] ^ 1, 40, 41));
  await replica.store.delete(missing[0].key);
  // A sound file with the wrong values.
  await replica.store.put(forged[0].key, await replica.store.get(other[0].key));
  forged[0] = { ...other[0], key: forged[0].key };
  await replica.store.put('_tarndb/v0000000001.json', Buffer.from(JSON.stringify(version)));
  expect(await verify()).toEqual([1, 'changed', 'changed', 'damaged', 'damaged', 'damaged', 'equal', 'changed']);
  await replica.sync({ full: true });
  expect(await verify()).toEqual([0, ...names.map(() => 'equal')]);
});

import { cpSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { ownCluster } from '../../support/clusters.ts';
import { temporaryFolder } from '../../support/tarndb.ts';
import { FollowedReplica, logical, table, useLogicalCluster } from './followed.ts';

const source = useLogicalCluster();
const update = (id) => `UPDATE t SET v = v || '!' WHERE id = ${id};`;

async function awaitIdleSlot(replica) {
  const active = `SELECT FROM pg_replication_slots WHERE slot_name = '${replica.slot}' AND active`;
  await vi.waitUntil(async () => (await replica.sql(active)).length === 0, 10_000);
}

test('turning the slot on and off copies nothing again, and single runs go on by keys', async () => {
  const replica = await source(table('t'));
  await replica.sync();
  expect(await replica.follow({ interval: undefined })).toBe(0);
  await replica.stop();
  await replica.sql(update(1));
  expect(await replica.follow({ interval: undefined })).toBe(1);
  expect(await replica.wasKeyed('t')).toBe(true);
  await replica.stop();
  const { moment } = await replica.table('t');
  const confirmed = `SELECT confirmed_flush_lsn = '${moment.slot.position}' FROM pg_replication_slots WHERE slot_name = '${replica.slot}'`;
  expect(await replica.sql(confirmed)).toEqual([['t']]);
  expect(await replica.sync()).toBe(0);
  expect((await replica.table('t')).following).toBeUndefined();
  await replica.expectMirror();
});

test('no gap in the stream goes unnoticed', async () => {
  const replica = await source(table('t'));
  const { slot } = replica;
  await replica.follow();
  const gaps = [
    [`SELECT pg_replication_slot_advance('${slot}', pg_current_wal_flush_lsn())`],
    [`SELECT pg_drop_replication_slot('${slot}')`],
    [`SELECT pg_drop_replication_slot('${slot}')`, `SELECT pg_create_logical_replication_slot('${slot}', 'pgoutput')`],
    [`DROP PUBLICATION ${slot}`, update(100)],
    [`DROP PUBLICATION ${slot}`, update(100), `CREATE PUBLICATION ${slot} FOR TABLE t`],
    [
      `ALTER PUBLICATION ${slot} SET (publish = 'insert')`,
      update(100),
      `ALTER PUBLICATION ${slot} SET (publish = 'insert, update, delete')`,
    ],
  ];
  for (const [index, statements] of gaps.entries()) {
    await replica.stop();
    await awaitIdleSlot(replica);
    for (const sql of [update(index + 1), ...statements]) await replica.sql(sql);
    expect(await replica.follow(), statements[0]).toBeLessThanOrEqual(2);
    await replica.expectMirror();
    expect(await replica.change(update(200))).toBe(1);
    expect(await replica.wasKeyed('t'), statements[0]).toBe(true);
  }
});

test('a running sync recovers from lost connections, a dropped publication and another sync', async () => {
  const replica = await source(table('t'));
  await replica.follow();
  await replica.change(
    `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'tarndb'; ${update(1)}`,
  );
  await replica.sql(`DROP PUBLICATION ${replica.slot}`);
  await replica.change(update(2));
  await replica.sql(update(3));
  await replica.sync({ compact: true });
  await replica.change(update(4));
  expect(await replica.change(update(5))).toBe(1);
  expect(await replica.wasKeyed('t')).toBe(true);
});

test('a table that fails for want of a temporary folder recovers when there is one', async () => {
  const replica = await source(table('t'));
  await replica.follow();
  await replica.sql(update(1));
  vi.stubEnv('TMPDIR', `${temporaryFolder()}/missing`);
  const { failures } = await replica.follower.round().finally(() => vi.unstubAllEnvs());
  expect(failures).toMatchObject([{ name: 't', message: expect.stringContaining('/missing') }]);
  expect(await replica.change(update(2))).toBe(2);
});

test('the source shuts down without waiting, and a restored copy or an invalidated slot is noticed', async () => {
  const [folder, backup] = [temporaryFolder(), temporaryFolder()];
  let cluster = await ownCluster(folder, logical);
  const replica = new FollowedReplica(cluster.url);
  const settings = { ...logical, port: new URL(cluster.url).port };
  const restart = async (from, others = {}) => {
    await cluster.stop();
    if (from === folder) cpSync(folder, backup, { recursive: true, verbatimSymlinks: true });
    cluster = await ownCluster(from, { ...settings, ...others });
  };
  await replica.sql(table('t'));
  await replica.follow();
  await replica.sql(update(1));
  await restart(folder);
  await replica.change(update(2));

  await restart(backup, { max_slot_wal_keep_size: '1MB' });
  await replica.change(update(3) + update(4));

  await replica.stop();
  for (const sql of [update(5), 'SELECT pg_switch_wal()', update(6), 'SELECT pg_switch_wal()', 'CHECKPOINT'])
    await replica.sql(sql);
  expect(await replica.follow()).toBe(2);
  expect(replica.warnings.join()).toContain('has invalidated the replication slot');
  expect(await replica.change(update(7))).toBe(1);
  expect(await replica.wasKeyed('t')).toBe(true);
  await replica.stop();
});

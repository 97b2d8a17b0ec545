import { cpSync, renameSync, rmSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { answer } from '../support/compare.ts';
import { cutShort, flipBit } from '../support/damage.ts';
import { Replica } from '../support/replica.ts';
import { connect, run } from '../support/source.ts';
import { startServer, temporaryFolder } from '../support/tarndb.ts';

const replica = new Replica('');
const served = {};

beforeAll(async () => {
  const tables = ['flipped', 'removed', 'short', 'changing'].map(
    (name) => `CREATE TABLE ${name} AS SELECT g AS id, g * 3 AS n FROM generate_series(1, 1000) g;`,
  );
  Object.assign(replica, await Replica.of(tables.join('')));
  await replica.sync();
  served.server = await startServer(replica.store.location, ['--http-port', '0']);
  served.httpPort = /"httpPort":(\d+)/.exec(served.server.log())[1];
});

const ask = (sql) => run(served.server.url, sql).then(({ rows }) => rows[0][0]);
const readiness = async () => (await fetch(`http://127.0.0.1:${served.httpPort}/readyz`)).status;
const soon = (read) => expect.poll(read, { timeout: 30_000 });
const keyOf = async (name) => (await replica.table(name)).files[0].key;

async function expectDamage(sql, message) {
  await expect(ask(sql)).rejects.toMatchObject({
    code: 'XX001',
    message: expect.stringMatching(`^the replica is damaged: ${message}$`),
    hint: expect.not.stringContaining('--retention'),
  });
  await soon(served.server.log).toMatch(new RegExp(`"level":"error".*${message}`));
}

test('a damaged file is an error on every route, and the log names it', async () => {
  const [flipped, removed, short] = await Promise.all(['flipped', 'removed', 'short'].map(keyOf));
  expect(await ask('SELECT sum(n) FROM flipped')).toBe('1501500');
  await flipBit(replica.store, flipped, 2);
  await replica.store.delete(removed);
  await cutShort(replica.store, short);

  await expectDamage('SELECT sum(n) FROM flipped', `${flipped} does not match its checksum`);
  await expectDamage('SELECT max(to_char(n, $$RN$$)) FROM flipped', `${flipped} does not match its checksum`);
  await expectDamage('SELECT n FROM flipped JOIN pg_class ON relpages = id', `${flipped} does not match its checksum`);
  expect(await ask('SELECT sum(id) FROM flipped')).toBe('500500');
  await expectDamage('SELECT sum(n) FROM removed', `${removed} is missing`);
  await expectDamage('SELECT sum(n) FROM short', `${short} has the wrong size`);
});

test('a sync repairs what the server has found', async () => {
  expect(await replica.sync()).toBe(3000);
  for (const name of ['flipped', 'removed', 'short']) expect(await ask(`SELECT sum(n) FROM ${name}`)).toBe('1501500');
});

test('a file that has expired with its version is not damage', async () => {
  const client = await connect(served.server.url);
  await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT sum(n) FROM changing');
  await replica.sql('UPDATE changing SET n = 1');
  await replica.sync({ retention: 0 });
  await expect(client.query('SELECT sum(n) FROM changing')).rejects.toMatchObject({
    code: '72000',
    hint: expect.stringContaining('--retention'),
  });
  await client.end();
});

test('a replica that vanishes is not served as empty, and is not ready until it is back', async () => {
  const { location } = replica.store;
  const away = `${temporaryFolder()}/away`;
  await soon(() => answer(served.server.url, 'SELECT sum(n) FROM changing')).toMatchObject({ rows: [['1000']] });
  renameSync(location, away);
  await soon(readiness).toBe(503);
  await soon(served.server.log).toContain('holds no replica any more');
  await expectDamage('SELECT sum(n) FROM changing', 'public/changing/data/.* is missing');
  renameSync(away, location);
  await soon(readiness).toBe(200);
  expect(await ask('SELECT sum(n) FROM changing')).toBe('1000');
});

test('a replica that goes backwards is not followed, and one that is wiped and synced again is', async () => {
  const { location } = replica.store;
  const backup = temporaryFolder();
  cpSync(location, backup, { recursive: true });
  await replica.sql('CREATE TABLE later AS SELECT 1 AS n');
  await replica.sync();
  await soon(() => ask('SELECT count(*) FROM later').catch(String)).toBe('1');
  rmSync(location, { recursive: true });
  renameSync(backup, location);
  await soon(served.server.log).toContain('has gone back to version');
  expect([await readiness(), await ask('SELECT count(*) FROM later')]).toEqual([503, '1']);
  await expectDamage('SELECT n FROM later', 'public/later/data/.* is missing');

  rmSync(location, { recursive: true });
  await replica.sql('UPDATE later SET n = 2');
  await replica.sync();
  await soon(readiness).toBe(200);
  expect(await ask('SELECT n FROM later')).toBe('2');
});

import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { versionKey } from '../../dist/replica/history.js';
import { metadataKeys } from '../../dist/replica/metadata-keys.js';
import { RestCatalog } from '../../dist/rest-catalog/server.js';
import { StorageError } from '../../dist/storage/store.js';
import { intercept, Replica } from '../support/replica.ts';

const passwords = { owner: 'p:ss wörd', analyst: 'other' };
const access = {
  checkPassword: async (user, password) => passwords[user] === password,
  readableTables: async (user) => (user === 'owner' ? 'all' : [{ schema: 'public', name: 'a' }]),
};
const basic = (user, password = passwords[user]) => `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
const catalogs = [];

/** Serves a store that can only be read. */
async function serve(store) {
  const log = [];
  const record = (...parts) => log.push(JSON.stringify(parts));
  const readOnly = intercept(store, (operation, _, proceed) => {
    expect(['get', 'list']).toContain(operation);
    return proceed();
  });
  const catalog = new RestCatalog({ store: readOnly, access, logger: { warn: record, error: record } });
  catalogs.push(catalog);
  await once(catalog.listener.listen(0, '127.0.0.1'), 'listening');
  const ask = async (path, { authorization = basic('owner'), ...options } = {}) => {
    const url = `http://127.0.0.1:${catalog.listener.address().port}/v1/${path}`;
    const response = await fetch(url, { ...options, headers: authorization ? { authorization } : {} });
    const text = await response.text();
    return { status: response.status, ...(text && JSON.parse(text)) };
  };
  const logIn = (form, authorization = null) =>
    ask('oauth/tokens', { method: 'POST', body: new URLSearchParams(form), authorization });
  return { catalog, log, ask, logIn };
}

const served = {};

beforeAll(async () => {
  const replica = await Replica.of(`CREATE TABLE a (n int); CREATE TABLE b (n int); CREATE TABLE "c+ /é?%" (n int);
    CREATE SCHEMA "Other.one"; CREATE TABLE "Other.one".t (n int); CREATE SCHEMA unreadable;
    CREATE MATERIALIZED VIEW unreadable.later AS SELECT 1 AS n WITH NO DATA; CREATE TABLE unreadable.bare ()`);
  await replica.sync();
  Object.assign(served, await serve(replica.store));
});

afterAll(() => {
  for (const catalog of catalogs) catalog.close();
});

const failure = (status, type, message = /./) => ({
  status,
  error: { code: status, type, message: expect.stringMatching(message) },
});

test('namespaces and tables have their real names, and come in pages', async () => {
  const { ask } = served;
  expect(await ask('config?warehouse=any')).toMatchObject({
    defaults: {},
    overrides: {},
    endpoints: expect.arrayContaining(['GET /v1/{prefix}/namespaces/{namespace}/tables/{table}']),
  });
  const namespaces = [['Other.one'], ['public'], ['unreadable']];
  expect(await ask('namespaces')).toEqual({ status: 200, namespaces, 'next-page-token': null });
  expect((await ask('namespaces?parent=public')).namespaces).toEqual([]);
  expect(await ask('namespaces/Other.one')).toEqual({ status: 200, namespace: ['Other.one'], properties: {} });

  const first = await ask('namespaces/public/tables?pageToken=&pageSize=2');
  expect(first.identifiers).toEqual(['a', 'b'].map((name) => ({ namespace: ['public'], name })));
  expect(await ask(`namespaces/public/tables?pageToken=${first['next-page-token']}&pageSize=2`)).toEqual({
    status: 200,
    identifiers: [{ namespace: ['public'], name: 'c+ /é?%' }],
    'next-page-token': null,
  });
  for (const path of ['', '/tables/c%2B%20%2F%C3%A9%3F%25', '/tables/c%2B+%2F%C3%A9%3F%25']) {
    expect(await ask(`namespaces/public${path}`, { method: 'HEAD' })).toEqual({ status: 204 });
  }
});

test.each([
  ['GET namespaces/none', 404, 'NoSuchNamespaceException'],
  ['GET namespaces?parent=none', 404, 'NoSuchNamespaceException'],
  ['GET namespaces/none/tables', 404, 'NoSuchNamespaceException'],
  ['GET namespaces/public/tables/A', 404, 'NoSuchTableException'],
  ['GET namespaces/public%1Fa/tables/snapshots', 404, 'NoSuchTableException'],
  ['GET namespaces/public/views', 404, 'NotFoundException'],
  ['GET namespaces/%ff', 400, 'BadRequestException', /percent/],
  ['GET namespaces?pageSize=0', 400, 'BadRequestException', /pageSize/],
  ['GET namespaces?pageToken=*', 400, 'BadRequestException', /pageToken/],
  ['GET namespaces/public/tables/a?snapshots=some', 400, 'BadRequestException', /snapshots/],
  ['GET namespaces/unreadable/tables/later', 400, 'BadRequestException', /not been populated/],
  ['GET namespaces/unreadable/tables/bare', 400, 'BadRequestException', /no stored columns/],
  ['POST namespaces', 403, 'ForbiddenException', /read-only/],
  ['POST namespaces/public/tables/a', 403, 'ForbiddenException', /read-only/],
  ['DELETE namespaces/public/tables/a', 403, 'ForbiddenException', /read-only/],
  ['POST transactions/commit', 403, 'ForbiddenException', /read-only/],
])('%s fails with %i', async (request, status, type, message?) => {
  const [method, path] = request.split(' ');
  expect(await served.ask(path, { method })).toEqual(failure(status, type, message));
});

test('a role sees only the tables that it may read whole', async () => {
  const ask = (path, method?) => served.ask(path, { method, authorization: basic('analyst') });
  expect((await ask('namespaces')).namespaces).toEqual([['public']]);
  expect((await ask('namespaces/public/tables')).identifiers).toEqual([{ namespace: ['public'], name: 'a' }]);
  expect((await ask('namespaces/public/tables/a')).status).toBe(200);
  for (const path of ['namespaces/public/tables/b', 'namespaces/Other.one']) {
    expect([(await ask(path)).status, (await ask(path, 'HEAD')).status]).toEqual([404, 404]);
  }
});

test('a token needs the password, and ends with its hour or with a reload', async () => {
  const { ask, logIn, catalog, log } = served;
  const form = { grant_type: 'client_credentials', client_id: 'owner', client_secret: passwords.owner };
  expect(await logIn({ ...form, client_secret: 'guess' })).toMatchObject({ status: 401, error: 'invalid_client' });
  expect(await logIn({ ...form, grant_type: 'password' })).toMatchObject({ error: 'unsupported_grant_type' });
  expect((await logIn({ ...form, scope: 'x'.repeat(20_000) })).status).toBe(400);
  const granted = await logIn(form);
  expect(granted).toMatchObject({ status: 200, token_type: 'bearer', expires_in: 3600 });
  const bearer = `Bearer ${granted.access_token}`;
  expect((await ask('namespaces/public/tables/b', { authorization: bearer })).status).toBe(200);
  for (const authorization of [null, basic('owner', 'guess'), 'Bearer x', bearer.replace(' ', ' 20')]) {
    expect(await ask('config', { authorization })).toEqual(failure(401, 'NotAuthorizedException'));
  }

  const exchange = {
    grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
    subject_token: granted.access_token,
  };
  expect([(await logIn(exchange, bearer)).status, (await logIn(exchange, basic('owner'))).status]).toEqual([401, 200]);

  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3601_000 });
  onTestFinished(() => vi.useRealTimers());
  expect(await ask('config', { authorization: bearer })).toEqual(failure(401, 'NotAuthorizedException', /expired/));
  vi.useRealTimers();
  catalog.reload();
  expect(await ask('config', { authorization: bearer })).toEqual(failure(401, 'NotAuthorizedException', /reload/));
  expect(String(log)).toMatch(/Refused a login/);
  expect(String(log)).not.toMatch(/guess|wörd/);
});

test('the snapshots are the kept versions that can be read exactly', async () => {
  const replica = await Replica.of('CREATE TABLE t AS SELECT 1 AS a, 2 AS b');
  const { store } = replica;
  const { ask, log } = await serve(store);
  const load = () => ask('namespaces/public/tables/t');
  const snapshotIds = async () => (await load()).metadata.snapshots.map((snapshot) => snapshot['snapshot-id']);
  expect((await ask('namespaces')).namespaces).toEqual([]);
  for (const sql of ['', '', 'INSERT INTO t VALUES (3, 4)', 'ALTER TABLE t ADD c text']) {
    await replica.sql(sql);
    await replica.sync();
  }
  const { metadata, 'metadata-location': location } = await load();
  const { metadata: newestKey } = metadataKeys(await replica.table('t'));
  expect(location).toBe(`file://${store.location}/${newestKey}`);
  expect(metadata.snapshots.map((snapshot) => snapshot['schema-id'])).toEqual([1, 1, 1, 4]);
  expect(metadata.refs).toMatchObject({ main: { 'snapshot-id': 4 }, v2: { 'snapshot-id': 2, type: 'tag' } });

  // Until a version's metadata is written, the one before it is the current snapshot.
  await store.delete(newestKey);
  expect(await snapshotIds()).toEqual([1, 2, 3]);
  await replica.sync();
  writeFileSync(store.localPath(versionKey(2)), '{');
  expect(await snapshotIds()).toEqual([1, 3, 4, 5]);
  expect(String(log)).toMatch(/no snapshots for version 2/);
  await store.delete(versionKey(2));

  await replica.sql('ALTER TABLE t RENAME a TO x; ALTER TABLE t RENAME b TO a');
  await replica.sync();
  expect(await snapshotIds()).toEqual([6]);
  await store.delete(metadataKeys(await replica.table('t')).metadata);
  expect(await snapshotIds()).toEqual([1, 3, 4, 5]);
  for (const key of await replica.keys(/metadata\.json/)) await store.delete(key);
  expect(await load()).toEqual(failure(503, 'ServiceUnavailableException', /No sync has written/));
});

test('a failure of the storage is a 503, whose cause only the log has', async () => {
  const { store } = await Replica.of('');
  const { ask, log } = await serve(intercept(store, () => Promise.reject(new StorageError('The disk is gone.'))));
  expect(await ask('namespaces')).toEqual(failure(503, 'ServiceUnavailableException', /cannot read the storage/));
  expect(String(log)).toMatch(/The disk is gone/);
});

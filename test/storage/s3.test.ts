import { createHash, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { latestVersion } from '../../dist/replica/history.js';
import { endpointOf, openStore } from '../../dist/storage/open.js';
import { flagsOf } from '../../scripts/s3.ts';
import { Replica } from '../support/replica.ts';
import { bucketOptions, refusal, throughProxy } from '../support/s3.ts';
import { createSource, run } from '../support/source.ts';
import { startServer, sync, tarndb } from '../support/tarndb.ts';

const table = 'CREATE TABLE t AS SELECT 1 AS n';
const proxied = async (handle) => openStore(await throughProxy(await bucketOptions(), handle));

test('a commit whose reply is lost is published once', async () => {
  let lost = 0;
  const store = await proxied(async (request, response, forward) => {
    const reply = await forward();
    return request.method === 'PUT' && request.url.includes('_tarndb/v') && lost++ === 0 ? response.destroy() : reply;
  });
  const replica = await Replica.of(table, store);
  expect((await replica.attempt()).version).toBe(1);
  expect([lost, (await replica.version()).number]).toEqual([2, 1]);
});

test('throttling, conflicts, server errors and cut replies are retried', async () => {
  const seen = new Set();
  const store = await proxied(async (request, response, forward) => {
    const step = `${request.method} ${request.url} ${request.headers.range}`;
    if (seen.has(step)) return forward();
    seen.add(step);
    if (request.headers['if-none-match']) return refusal(409, 'ConditionalRequestConflict');
    if (!request.url.includes('GetObject'))
      return seen.size % 2 ? refusal(503, 'SlowDown') : refusal(500, 'InternalError');
    const reply = await forward();
    if (reply.status >= 400) return reply;
    response.writeHead(reply.status, reply.headers).write(reply.body.subarray(0, 1), () => response.destroy());
  });
  const replica = await Replica.of(table, store);
  await replica.sync();
  await replica.expectMirror();
});

test('a store that ignores conditional writes is named', async () => {
  const store = await proxied((request, _, forward) => {
    delete request.headers['if-none-match'];
    return forward();
  });
  await expect((await Replica.of(table, store)).sync()).rejects.toThrow(/ignores conditional writes/);
});

test('every upload and every part carries a checksum, as a bucket with Object Lock requires', async () => {
  const sent = [];
  const store = await proxied((request, _, forward) => {
    if (request.method !== 'PUT') return forward();
    const checksum = request.headers['content-md5'];
    if (request.url.includes('large')) sent.push(checksum);
    return checksum ? forward() : refusal(400, 'InvalidRequest');
  });
  const replica = await Replica.of(table, store);
  await replica.sync();
  await replica.expectMirror();

  const parts = [randomBytes(16 * 2 ** 20), randomBytes(1000)];
  const path = await store.scratchPath();
  writeFileSync(path, Buffer.concat(parts));
  await store.upload('large', path);
  expect(sent.sort()).toEqual(parts.map((part) => createHash('md5').update(part).digest('base64')).sort());
});

test('a store that does not implement upload checksums is asked once', async () => {
  let refused = 0;
  const store = await proxied((request, _, forward) => {
    if (!request.headers['content-md5']) return forward();
    refused++;
    return refusal(501, 'NotImplemented');
  });
  const replica = await Replica.of(table, store);
  await replica.sync();
  await replica.expectMirror();
  expect(refused).toBe(1);
});

test('reading needs no write, and looking for a new version is one request', async () => {
  const options = await bucketOptions();
  await (await Replica.of(table, await openStore(options))).sync();
  let requests = 0;
  const readOnly = (request, _, forward) =>
    ++requests && request.method === 'GET' ? forward() : refusal(403, 'AccessDenied');
  const reader = new Replica('', await openStore(await throughProxy(options, readOnly)));
  expect(await reader.rows('t')).toEqual([['1']]);
  const known = await reader.version();
  requests = 0;
  expect([await latestVersion(reader.store, known), requests]).toEqual([known, 1]);
});

test.each([
  [refusal(403, 'InvalidAccessKeyId'), 'Check --aws-access-key-id'],
  [refusal(403, 'SignatureDoesNotMatch'), 'Check --aws-secret-access-key'],
  [refusal(403, 'AccessDenied'), 'Allow s3:ListBucket'],
  [refusal(400, 'ExpiredToken'), 'Renew --aws-session-token'],
  [refusal(400, 'AuthorizationHeaderMalformed', '<Region>eu-west-1</Region>'), 'Set --aws-region to eu-west-1'],
  [
    { ...refusal(301, 'PermanentRedirect'), headers: { 'x-amz-bucket-region': 'eu-north-1' } },
    'Set --aws-region to eu-north-1',
  ],
])('a refusal names its fix (%#)', async (reply, fix) => {
  await expect((await proxied(() => reply)).list('')).rejects.toThrow(fix);
});

test('the commands work on a bucket, and a wrong one is a single line', async () => {
  const options = { ...(await bucketOptions()), cacheSize: '1GB', pgDatabaseUrl: await createSource(table) };
  expect((await tarndb(['sync', ...flagsOf(options)])).code).toBe(0);
  expect((await tarndb(['verify', ...flagsOf(options)])).stdout).toContain('1 equal');
  expect(await tarndb(['sync', ...flagsOf({ ...options, awsS3Bucket: 'absent' })])).toMatchObject({
    code: 1,
    stderr: 'Cannot use s3://absent/lake/replica: the bucket does not exist. Create it, or check --aws-s3-bucket.\n',
  });
});

test('two servers and two sharded syncs on one bucket agree with the source', async () => {
  const source =
    await createSource(`CREATE TABLE a AS SELECT g AS id, md5(g::text) AS body FROM generate_series(1, 20000) g;
    CREATE TABLE b AS SELECT g AS id, g % 7 AS kind FROM generate_series(1, 20000, 2) g`);
  const { storagePath, cacheSize: _, ...options } = await bucketOptions();
  const shard = (name) =>
    sync(source, storagePath, [...flagsOf(options), '--pg-preserve-unsynced', `--pg-include-tables=public.${name}`]);
  await Promise.all(['a', 'b'].map(shard));
  let down = false;
  const breakable = await throughProxy(options, (_, response, forward) => (down ? response.destroy() : forward()));
  const [roomy, small] = await Promise.all(
    [breakable, { ...options, cacheSize: '200kB' }].map((own) => startServer(storagePath, flagsOf(own))),
  );

  const query = 'SELECT kind, count(*), sum(id) FROM a JOIN b USING (id) GROUP BY 1 ORDER BY 1';
  const { rows } = await run(source, query);
  for (const { url } of [roomy, small]) expect((await run(url, query)).rows).toEqual(rows);
  await expect(run(small.url, "SELECT count(*) FROM a WHERE body LIKE '%ab%'")).rejects.toMatchObject({
    code: '53100',
    message: expect.stringContaining('--cache-size'),
  });
  down = true;
  expect((await run(roomy.url, query)).rows).toEqual(rows);
});

test('an endpoint without a scheme gets HTTPS, except on loopback', () => {
  const endpoints = [
    's3.amazonaws.com',
    'localhost:9000',
    '127.0.0.1',
    'localhost.example',
    'store:9000',
    'http://store',
  ];
  expect(endpoints.map(endpointOf)).toEqual([
    undefined,
    'http://localhost:9000',
    'http://127.0.0.1',
    'https://localhost.example',
    'https://store:9000',
    'http://store',
  ]);
});

import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { type AddressInfo, createServer, connect as dial } from 'node:net';
import { join } from 'node:path';
import { flagsOf, startS3 } from '../scripts/s3.ts';
import { startServer, sync } from '../scripts/tarndb.ts';
import { total } from '../src/collections/total.ts';
import { LocalStore } from '../src/storage/local.ts';
import { connect } from '../test/support/source.ts';
import { race } from './measure.ts';
import type { Options } from './options.ts';
import { report } from './report.ts';
import { onParquet } from './served.ts';
import { startSource } from './source.ts';
import { tpcSuite } from './suites.ts';

/**
 * Measures how much TPC-H Q6 downloads from S3 into an empty cache. Then it times all the queries with a warm cache,
 * beside the same queries on local storage.
 */
export async function s3({ scale, runs, keep }: Options): Promise<void> {
  const suite = tpcSuite('tpch', scale);
  const [source, moto] = [await startSource(suite, keep), await startS3()];
  const bucket = await moto.createBucket('benchmark');
  const [storage, cachePath] = [join(suite.folder, 'synced'), join(suite.folder, 'cache')];
  const clear = (): void => {
    for (const folder of [storage, cachePath]) rmSync(folder, { recursive: true, force: true });
  };
  clear();
  await sync(source.url, storage);
  await sync(source.url, 'replica', flagsOf({ ...bucket, cachePath }));
  await source.stop();

  let downloaded = 0;
  const countingProxy = createServer((client) => {
    const upstream = dial(Number(bucket.awsS3Endpoint?.split(':')[1]), '127.0.0.1').on('data', ({ length }) => {
      downloaded += length;
    });
    for (const socket of [client, upstream]) socket.on('error', () => client.destroy());
    client.pipe(upstream).pipe(client);
  }).unref();
  await once(countingProxy.listen(0, '127.0.0.1'), 'listening');
  const awsS3Endpoint = `127.0.0.1:${(countingProxy.address() as AddressInfo).port}`;
  const servers = [
    await startServer(storage, onParquet),
    await startServer('replica', [...flagsOf({ ...bucket, awsS3Endpoint, cachePath }), ...onParquet]),
  ] as const;
  const [local, remote] = [await connect(servers[0].url), await connect(servers[1].url)];

  await remote.query('SELECT 1');
  downloaded = 0;
  await remote.query(suite.queries.find(({ name }) => name === 'q6')?.sql ?? '');
  const coldBytes = downloaded;
  const lineitemBytes = total(await new LocalStore(storage).list('public/lineitem/data/'), 'bytes');

  const times = [];
  for (const { name, sql } of suite.queries) {
    const answers = await Promise.all(
      [local, remote].map(async (client) => JSON.stringify((await client.query(sql)).rows)),
    );
    if (answers[0] !== answers[1]) throw new Error(`${name} has another answer from S3.`);
    times.push(await race({ local: () => local.query(sql), remote: () => remote.query(sql) }, runs));
  }
  const [cold, lineitem] = [coldBytes / 2 ** 20, lineitemBytes / 2 ** 20];
  const [warm, onDisk] = [total(times, 'remote') / 1000, total(times, 'local') / 1000];
  report('s3', [
    { measure: 'Downloaded by a cold Q6', unit: 'MB', ours: cold, beside: ["lineitem's files", lineitem] },
    { measure: '22 TPC-H queries with a warm cache', unit: 's', ours: warm, beside: ['Local storage', onDisk] },
  ]);
  await Promise.all([local.end(), remote.end()]);
  await Promise.all([...servers.map((server) => server.stop()), moto.stop()]);
  clear();
}

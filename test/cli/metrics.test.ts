import { expect, test } from 'vitest';
import { flagsOf } from '../../scripts/s3.ts';
import { bucketOptions } from '../support/s3.ts';
import { createSource, run } from '../support/source.ts';
import { launch, replicate, temporaryFolder } from '../support/tarndb.ts';

async function getter(running) {
  await expect.poll(running.log, { timeout: 30_000 }).toContain('httpPort');
  const [, port] = /"httpPort":(\d+)/.exec(running.log());
  return (path) =>
    fetch(`http://127.0.0.1:${port}${path}`).then(async (reply) => `${reply.status} ${await reply.text()}`);
}

test('a server reports its health, queries, cache and staleness, and logs slow queries with their route', async () => {
  const storage = flagsOf(await bucketOptions());
  const { server } = await replicate('CREATE TABLE t AS SELECT 1 AS n', [
    ...storage,
    '--http-port',
    '0',
    '--slow-query-time',
    '0',
  ]);
  const get = await getter(server);
  await run(server.url, 'SELECT sum(n) FROM t');
  await expect(run(server.url, 'SELECT nope')).rejects.toThrow();
  expect([await get('/healthz'), await get('/readyz')]).toEqual(['200 ok\n', '200 ready\n']);
  const metrics = await get('/metrics');
  expect(metrics).toContain('tarndb_queries_total{route="duckdb",outcome="ok"} 1\n');
  expect(metrics).toContain('tarndb_queries_total{route="none",outcome="error"} 1\n');
  expect(metrics).toContain('tarndb_query_duration_seconds_count{route="duckdb"} 1\n');
  expect(metrics).toMatch(/^tarndb_cache_downloaded_bytes_total [1-9]/m);
  expect(metrics).toMatch(/^tarndb_connections \d$/m);
  expect(metrics).toMatch(/^tarndb_table_staleness_seconds\{schema="public",table="t"\} \d/m);
  expect(server.log()).toMatch(/"route":"duckdb".*"sql":"SELECT sum\(n\) FROM t","msg":"Slow query"/);
});

test('a repeating sync reports its runs, and is not ready while they fail', async () => {
  const source = await createSource('CREATE TABLE t AS SELECT generate_series(1, 7)');
  const common = ['sync', '--http-port', '0', '--pg-sync-interval', '1h', '--storage-path', temporaryFolder()];
  const [working, failing] = [source, `${source}_absent`].map((url) => launch([...common, '--pg-database-url', url]));
  const [get, getFailing] = [await getter(working), await getter(failing)];
  await expect.poll(() => get('/metrics'), { timeout: 30_000 }).toContain('tarndb_syncs_total{outcome="ok"} 1\n');
  expect(await get('/metrics')).toContain('tarndb_sync_rows_total 7\n');
  expect(await get('/readyz')).toBe('200 ready\n');
  await expect.poll(() => getFailing('/readyz'), { timeout: 30_000 }).toBe('503 not ready\n');
  for (const { child } of [working, failing]) child.kill();
  await Promise.all([working.exited, failing.exited]);
});

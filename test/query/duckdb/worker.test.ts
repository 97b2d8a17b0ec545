import { once } from 'node:events';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { bytesEncoding } from '../../../dist/query/compiler/values/output.js';
import { DuckDB, strings } from '../../../dist/query/duckdb/duckdb.js';
import { temporaryFolder } from '../../support/tarndb.ts';

const spillFolder = join(temporaryFolder(), 'spill');
// DuckDB sets this limit by itself to 90% of the free space, so a low one is a disk that is nearly full.
const script = { path: 'init.sql', statements: [{ line: 1, sql: "SET max_temp_directory_size = '1MB'" }] };
const duckdb = new DuckDB({ folders: [temporaryFolder()], spillFolder, memoryLimit: 30 * 2 ** 20, script });
afterAll(() => duckdb.close());

const run = (sql) => duckdb.run({ sql, encodings: [bytesEncoding] });

test('a worker that dies fails its query, and the next query gets a new worker', async () => {
  expect(await strings(run("SELECT 'before'"))).toEqual(['before']);
  const dying = duckdb.worker.terminate();
  await expect(strings(run("SELECT 'during'"))).rejects.toMatchObject({ code: 'XX000', hint: 'Run the query again.' });
  await dying;
  expect(await strings(run("SELECT 'after'"))).toEqual(['after']);
});

test('a full spill disk is reported as such, with its folder', async () => {
  const sql = 'SELECT count(*)::VARCHAR FROM (SELECT DISTINCT hash(range), range FROM range(20000000))';
  const error = await strings(run(sql)).catch((caught) => caught.inPostgres());
  expect(error).toMatchObject({ code: '53100', message: expect.stringContaining(spillFolder) });
});

test('closing ends the thread, and the next query gets a new worker', async () => {
  const unread = run('SELECT range::VARCHAR FROM range(10000000)');
  await unread.next();
  const exited = once(duckdb.worker, 'exit');
  await duckdb.close();
  expect(await exited).toEqual([0]);
  await unread.return();
  expect(await strings(run("SELECT 'after'"))).toEqual(['after']);
});

test('while the process is over its budget, a running query has less memory, and the share comes back afterwards', async () => {
  const options = { folders: [temporaryFolder()], spillFolder, script: { statements: [] } };
  const crowded = new DuckDB({ ...options, memoryLimit: 100 * 2 ** 20, budget: 1 });
  onTestFinished(() => crowded.close());
  const limit = () =>
    strings(crowded.run({ sql: "SELECT current_setting('memory_limit')", encodings: [bytesEncoding] }));
  const unread = crowded.run({ sql: 'SELECT range::VARCHAR FROM range(10000000)', encodings: [bytesEncoding] });
  await unread.next();
  await expect.poll(limit, { timeout: 30_000 }).toEqual(['40.0 MiB']);
  await unread.return();
  await expect.poll(limit, { timeout: 30_000, interval: 200 }).toEqual(['100.0 MiB']);
});

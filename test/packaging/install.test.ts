import { execFile } from 'node:child_process';
import { copyFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { beforeAll, expect, test, vi } from 'vitest';
import { createVersion, latestVersion } from '../../dist/replica/history.js';
import { LocalStore } from '../../dist/storage/local.js';
import { createSource, run } from '../support/source.ts';
import { startServer, sync, tarndb, temporaryFolder } from '../support/tarndb.ts';

vi.setConfig({ testTimeout: 600_000, hookTimeout: 600_000 });

const exec = promisify(execFile);
const checkout = fileURLToPath(new URL('../..', import.meta.url));
let source;

beforeAll(async () => {
  source = await createSource("CREATE TABLE t AS SELECT n, 'é' AS letter FROM generate_series(1, 100) n");
});

/** The tests' Postgres lacks pgvector, so this publishes what a sync of a source with it would. */
async function addPgvector(storage) {
  const store = new LocalStore(storage);
  const version = structuredClone(await latestVersion(store));
  const create = [{ sql: 'CREATE EXTENSION IF NOT EXISTS vector SCHEMA public', requires: ['schema public'] }];
  version.sources[0].definitions.objects.push({ identity: 'extension vector', create, details: [] });
  await createVersion(store, { ...version, number: version.number + 1 });
}

/** Syncs and serves in an empty folder, on every route, with a conversion and a statement long enough for a worker. */
async function expectMainJob(program, env = {}) {
  const how = { program, env, cwd: temporaryFolder() };
  await sync(source, 'iceberg', [], how);
  await addPgvector(join(how.cwd, 'iceberg'));
  const server = await startServer('iceberg', [], how);
  const sql = `SELECT sum(n), max(pg_size_pretty(n::bigint)), (SELECT count(*) FROM t, pg_am WHERE amname = 'heap') FROM t`;
  expect((await run(server.url, 'SELECT sum(n) FROM t')).rows).toEqual([['5050']]);
  expect((await run(server.url, `SET NAMES 'latin1'; ${' '.repeat(100_000)} ${sql}`)).rows).toEqual([
    ['5050', '99 bytes', '100'],
  ]);
  expect((await run(server.url, `SELECT ARRAY[n, 4]::vector <-> '[0,0]' FROM t WHERE n = 3`)).rows).toEqual([['5']]);
  expect((await server.stop()).code).toBe(0);
}

async function install(specifier) {
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, 'package.json'), '{}');
  await exec('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', specifier], { cwd });
  return join(cwd, 'node_modules/.bin/tarndb');
}

test('the tarball', async () => {
  const folder = temporaryFolder();
  // Other tests are running from dist/, so it must not be rebuilt.
  await exec('npm', ['pack', '--ignore-scripts', '--pack-destination', folder], { cwd: checkout });
  await expectMainJob(await install(join(folder, readdirSync(folder)[0])));
});

// npm installs all the development packages and builds the project again, which is slow.
test.runIf(process.env.TARNDB_TEST_ALL)('the git URL', async () => {
  // A repository of the working tree, so that uncommitted changes are tested too.
  const repository = temporaryFolder();
  const git = (...args) => exec('git', ['--git-dir', repository, '--work-tree', checkout, ...args], { cwd: checkout });
  await exec('git', ['init', '--bare', repository]);
  await git('add', '--all');
  await git('-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '--no-gpg-sign', '-m', 'Test');
  await expectMainJob(await install(`git+file://${repository}`));
});

test('the single binary, alone and with an empty PATH', async () => {
  await exec(process.execPath, ['--import', 'tsx', 'scripts/binary.ts'], { cwd: checkout });
  const home = temporaryFolder();
  const program = join(home, 'tarndb');
  copyFileSync(join(checkout, 'build/tarndb'), program);
  const env = { PATH: '', HOME: home, XDG_CACHE_HOME: '' };
  const starts = await Promise.all([1, 2, 3].map(() => tarndb(['version'], { program, env })));
  expect(starts.map(({ code }) => code)).toEqual([0, 0, 0]);
  expect(readdirSync(join(home, '.cache/tarndb'))).toHaveLength(1);
  await expectMainJob(program, env);
});

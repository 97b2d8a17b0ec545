import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import pg from 'pg';
import postgres from 'postgres';
import { beforeAll, expect, test, vi } from 'vitest';
import { cacheFolder, pythonWith } from '../../scripts/python.ts';
import { requireTool } from '../../scripts/tools.ts';
import { createSource } from '../support/source.ts';
import { startServer, sync, temporaryFolder } from '../support/tarndb.ts';

// The first run installs the clients.
vi.setConfig({ testTimeout: 600_000 });

const here = fileURLToPath(new URL('.', import.meta.url));
/** Java's optimising compiler and its parallel collector only slow down a program that runs for seconds. */
const briefJava = '-XX:TieredStopAtLevel=1 -XX:+UseSerialGC';
let source;
let replica;

beforeAll(async () => {
  source = await createSource(readFileSync(join(here, 'schema.sql'), 'utf8'));
  const storage = temporaryFolder();
  await sync(source, storage);
  const url = new URL(source);
  url.port = `${(await startServer(storage, ['--database', url.pathname.slice(1), '--password', url.password])).port}`;
  replica = url.href;
});

async function output(program, args, { cwd = here, env = {} } = {}) {
  const { stdout, stderr } = await promisify(execFile)(program, args, {
    cwd,
    env: { ...process.env, LC_ALL: 'C.UTF-8', JAVA_TOOL_OPTIONS: briefJava, ...env },
  });
  return program === 'psql' ? stdout + stderr : stdout;
}

/** The same program must see the same on both servers, and `landmark` shows that it saw the data. */
async function expectSame(observe, landmark) {
  const [expected, actual] = await Promise.all([observe(source), observe(replica)]);
  expect(actual).toEqual(expected);
  expect(JSON.stringify(actual)).toContain(landmark);
}

test('psql', async () => {
  requireTool('psql');
  await expectSame((url) => output('psql', ['-X', '-f', 'psql.sql', url]), 'Zoë');
});

test('node-postgres', () =>
  expectSame(async (url) => {
    const pool = new pg.Pool({ connectionString: url });
    const byPerson = { name: 'orders', text: 'SELECT count(*), sum(total) FROM sales.orders WHERE person_id = $1' };
    const results = await Promise.all([
      pool.query('SELECT * FROM people ORDER BY id'),
      pool.query({ text: 'SELECT id, score, joined, lucky FROM people WHERE id = $1', values: [1], binary: true }),
      pool.query('SELECT name FROM people WHERE id = ANY($1) AND joined > $2 AND photo <> $3', [
        [1, 2],
        new Date(0),
        Buffer.of(),
      ]),
      pool.query({ text: 'SELECT id FROM sales.orders ORDER BY id LIMIT 5', rows: 2 }),
      ...[1, 2, 3, 1, 2, 3].map((id) => pool.query(byPerson, [id])),
    ]);
    const failure = await pool.query('SELECT nope').catch(({ code, message, position }) => [code, message, position]);
    await pool.end();
    return [failure, results.map(({ command, rowCount, rows }) => [command, rowCount, rows])];
  }, 'Zoë'));

test('postgres.js', () =>
  expectSame(async (url) => {
    const sql = postgres(url, { max: 2 });
    const sizes = [];
    for await (const rows of sql`SELECT * FROM sales.orders`.cursor(700)) sizes.push(rows.length);
    const results = await Promise.all([
      sql`SELECT * FROM people ORDER BY id`,
      sql`SELECT name FROM people WHERE id IN ${sql([1, 2])} AND mood = ${'happy'} AND profile = ${sql.json({ a: [1, null] })}`,
      sql.begin('read only', (tx) => [1, 2].map((id) => tx`SELECT name FROM people WHERE id = ${id}`)),
      (await sql`COPY (SELECT * FROM people ORDER BY id) TO STDOUT`.readable()).toArray(),
    ]);
    await sql.end();
    return JSON.stringify([sizes, results.slice(0, 3), results[3].join('')]);
  }, 'Zoë'));

test.each([
  ['psycopg', 'Zoë'],
  ['asyncpg', 'Zoë'],
  ['sqlalchemy', 'As on their passport'],
])('%s', async (client, landmark) => {
  const python = pythonWith(['psycopg[binary]', 'psycopg2-binary', 'asyncpg', 'sqlalchemy', 'pandas']);
  await expectSame((url) => output(python, ['python.py', client, url]), landmark);
});

test('pgjdbc', async () => {
  requireTool('java');
  const version = '42.7.8';
  const jar = join(cacheFolder, `postgresql-${version}.jar`);
  const artifact = `-Dartifact=org.postgresql:postgresql:${version}`;
  if (!existsSync(jar)) await output('mvn', ['-q', 'dependency:copy', artifact, `-DoutputDirectory=${cacheFolder}`]);
  await expectSame((url) => output('java', ['-Duser.timezone=America/New_York', '-cp', jar, 'Jdbc.java', url]), 'Zoë');
});

test('pgx', async () => {
  requireTool('go');
  const program = join(cacheFolder, 'pgx');
  await output('go', ['build', '-buildvcs=false', '-o', program], { cwd: join(here, 'pgx') });
  await expectSame((url) => output(program, [url]), 'Zoë');
});

test.runIf(process.env.TARNDB_TEST_ALL)('Superset', async () => {
  // Superset leaves the second package unbounded and the third undeclared.
  const python = pythonWith(['apache-superset==6.1.0', 'flask-caching==2.3.1', 'cachetools', 'psycopg2-binary']);
  await expectSame(async (url) => {
    const env = { SUPERSET_HOME: temporaryFolder(), SUPERSET_SECRET_KEY: randomBytes(32).toString('hex') };
    return (await output(python, ['superset_chart.py', url], { env })).trim().split('\n').at(-1);
  }, "['people', 'spending'] [{'placed': 1709251200000");
});

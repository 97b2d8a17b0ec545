import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import pg from 'pg';
import { serialize } from 'pg-protocol';
import { beforeAll, expect, test } from 'vitest';
import { requireTool } from '../../scripts/tools.ts';
import { connect, run } from '../support/source.ts';
import { replicate, startServer, tarndb, temporaryFolder } from '../support/tarndb.ts';
import { frame, Wire } from '../support/wire.ts';

// SASLprep changes the ligature and the no-break space.
const password = 'sé\ufb01\u00a0cret';
const folder = temporaryFolder();
const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
let open;
let guarded;
let storage;

beforeAll(async () => {
  requireTool('openssl');
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], { stdio: 'pipe' });
  ({ server: open, storage } = await replicate('CREATE TABLE t AS SELECT 1 AS n'));
  const access = ['--user', 'ann', '--password', password, '--database', 'shop', '--log-level', 'trace'];
  guarded = await startServer(storage, [...access, '--tls-cert', cert, '--tls-key', key, '--tls-required']);
});

async function logIn(changes) {
  const ssl = { ca: readFileSync(cert) };
  const client = new pg.Client({
    host: '127.0.0.1',
    port: guarded.port,
    user: 'ann',
    password,
    database: 'shop',
    ssl,
    ...changes,
  });
  await client.connect();
  return client.query('SELECT current_user, current_database(), n FROM t').finally(() => client.end());
}

test('the right user and password get in over TLS', async () => {
  expect((await logIn({})).rows).toEqual([{ current_user: 'ann', current_database: 'shop', n: 1 }]);
});

test('psql gets in too, and verifies the certificate', () => {
  requireTool('psql');
  const url = `postgres://ann@127.0.0.1:${guarded.port}/shop?sslmode=verify-ca&sslrootcert=${cert}`;
  expect(`${execFileSync('psql', ['-XAtc', 'TABLE t', url], { env: { ...process.env, PGPASSWORD: password } })}`).toBe(
    '1\n',
  );
});

test.each([
  [{ password: 'wrong' }, '28P01'],
  [{ user: 'bob' }, '28P01'],
  [{ database: 'other', password: 'wrong' }, '28P01'],
  [{ database: 'other' }, '3D000'],
  [{ ssl: false }, '28000'],
  [{ options: '-c nope=1' }, '42704'],
  [{ options: '-c role=postgres' }, '42501'],
  [{ options: '--nonsense' }, '42601'],
])('%j is refused with %s', async (changes, code) => {
  await expect(logIn(changes)).rejects.toMatchObject({ code, severity: 'FATAL' });
  expect(guarded.log()).not.toContain(password);
});

test('pg_stat_ssl describes the encryption that the client sees', async () => {
  const ssl = { ca: readFileSync(cert) };
  const client = new pg.Client({ host: '127.0.0.1', port: guarded.port, user: 'ann', password, database: 'shop', ssl });
  await client.connect();
  const { rows } = await client.query(
    'SELECT ssl, version, cipher, bits FROM pg_stat_ssl WHERE pid = pg_backend_pid()',
  );
  const { name: cipher } = client.connection.stream.getCipher();
  expect(rows).toEqual([{ ssl: true, version: 'TLSv1.3', cipher, bits: Number(/128|256/.exec(cipher)) }]);
  await client.end();
});

test('over TLS too, a client that has closed its side of the connection gets its answer', async () => {
  const url = `postgres://ann:${encodeURIComponent(password)}@127.0.0.1:${guarded.port}/shop?sslmode=verify-full&sslrootcert=${cert}`;
  const wire = await Wire.login(url);
  wire.send('SELECT pg_sleep(0.3)').socket.end();
  expect(await wire.until('none')).toEqual(expect.arrayContaining(['C SELECT 1\0', 'Z I', 'closed']));
});

test.each(['pg_monitor', 'pg_read_all_data', 'tarndb_system'])('the built-in role %s may not log in', async (user) => {
  await expect(connect(`postgres://${user}@127.0.0.1:${open.port}/bemidb`)).rejects.toMatchObject({
    code: '28000',
    severity: 'FATAL',
    message: `role "${user}" is not permitted to log in`,
  });
  expect((await run(open.url, 'TABLE t')).rows).toEqual([['1']]);
});

test('TLS may start with the first byte', async () => {
  const socket = connectTls({
    host: '127.0.0.1',
    port: guarded.port,
    ca: readFileSync(cert),
    ALPNProtocols: ['postgresql'],
  });
  await once(socket, 'secureConnect');
  expect(socket.alpnProtocol).toBe('postgresql');
  expect((await new Wire(socket).send(serialize.startup({ user: 'ann' })).until('R'))[0]).toContain('SCRAM-SHA-256');
  socket.destroy();
});

test('clear text sent along with an SSLRequest is refused', async () => {
  const wire = (await Wire.open(guarded.port)).send(serialize.requestSsl(), serialize.startup({ user: 'ann' }));
  expect(await wire.until()).toEqual(['E FATAL 08P01', 'closed']);
});

test('GSS and TLS are declined, and a newer minor version is negotiated down', async () => {
  const wire = await Wire.open(open.port);
  expect(`${await wire.send(frame('', 1234, 5680)).bytes(1)}`).toBe('N');
  expect(`${await wire.send(serialize.requestSsl()).bytes(1)}`).toBe('N');
  const replies = await wire.send(frame('', 3, 2, 'user', 'u', 'database', 'bemidb', '_pq_.x', '1', '')).until();
  expect(replies.slice(0, 2)).toEqual(['v \0\x03\0\0\0\0\0\x01_pq_.x\0', 'R \0\0\0\0']);
  expect(replies).toEqual(expect.arrayContaining(['S in_hot_standby\0on\0', 'S session_authorization\0u\0', 'Z I']));
});

test('start-up settings apply, and RESET returns to them', async () => {
  const options = encodeURIComponent('-c TimeZone=Asia/Tokyo --search-path=a,\\ b -cwork_mem=1024');
  const settings = "current_setting('timezone'), current_setting('search_path'), current_setting('work_mem')";
  const { rows } = await run(`${open.url}?options=${options}`, `SET timezone = 'UTC'; RESET ALL; SELECT ${settings}`);
  expect(rows).toEqual([['Asia/Tokyo', 'a, b', '1MB']]);
});

test.each([
  'SET ROLE pg_read_server_files',
  'SET SESSION AUTHORIZATION other',
  "SELECT set_config('role', 'pg_read_server_files', false)",
  `COPY t TO '${folder}/copy'`,
  "COPY t TO PROGRAM 'true'",
  `SELECT pg_read_file('${key}')`,
])('%s is denied', async (sql) => {
  await expect(run(open.url, sql)).rejects.toMatchObject({ code: '42501' });
});

test('sessions see their own settings, and only their own user’s queries', async () => {
  const other = await connect(open.url.replace('postgres@', 'other@'));
  const { rows } = await other.query("SELECT pg_backend_pid() AS pid, set_config('timezone', 'Asia/Tokyo', false)");
  expect(Number(rows[0].pid)).toBe(other.processID);
  const seen = `SELECT usename, state, query, current_setting('timezone') FROM pg_stat_activity WHERE pid = ${rows[0].pid}`;
  expect((await run(open.url, seen)).rows).toEqual([['other', null, '<insufficient privilege>', 'UTC']]);
  await expect(run(open.url, `SELECT pg_terminate_backend(${rows[0].pid})`)).rejects.toMatchObject({ code: '42501' });
  await other.end();
});

test('a start that cannot work says why, without a stack trace', async () => {
  const start = (...args) => tarndb(['start', '--storage-path', storage, ...args]);
  expect(await start('--port', `${open.port}`)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/in use.\n.*--port.\n$/),
  });
  expect(await start('--tls-required')).toMatchObject({ code: 1, stderr: expect.stringContaining('--tls-cert') });
  const swapped = await start('--tls-cert', key, '--tls-key', cert);
  expect(swapped).toMatchObject({ code: 1, stderr: expect.stringMatching(/^Cannot load the TLS.*\n.*PEM.*\n$/) });
});

import { serialize } from 'pg-protocol';
import { beforeAll, describe, expect, test } from 'vitest';
import { parseCommands } from '../../dist/server/commands/parse.js';
import { connect, run } from '../support/source.ts';
import { replicate, startServer, sync } from '../support/tarndb.ts';
import { frame, int32, Wire } from '../support/wire.ts';

const limits = '--max-connections 8 --max-message-size 1MB --login-timeout 2s --memory-limit 200MB'.split(' ');
let source;
let storage;
let server;

beforeAll(async () => {
  const tables = 'CREATE TABLE many AS SELECT generate_series(1, 20000) AS n; CREATE TABLE log AS SELECT 1 AS n';
  ({ source, storage, server } = await replicate(tables, limits));
});

const value = async (sql, url = server.url) => (await run(url, sql)).rows[0][0];
const eventually = (read) => expect.poll(read, { timeout: 30_000 });
const stateOf = (pid, url?) => () => value(`SELECT max(state) FROM pg_stat_activity WHERE pid = ${pid}`, url);

const endless = {
  catalog: 'SELECT count(*) FROM generate_series(1, 100000) a, generate_series(1, 100000) b',
  duckdb: 'SELECT max(a.n + b.n + c.n) FROM many a, many b, many c',
  bridge: 'SELECT max(pg_size_pretty(a.n::bigint * b.n)) FROM many a, many b',
  fallback: 'SELECT max(a.n + b.n + c.oid::int) FROM many a, many b, pg_class c',
};

describe.each(Object.entries(endless))('an endless query on the %s route', (_, sql) => {
  test('ends at a timeout, and the session goes on', async () => {
    const client = await connect(`${server.url}?statement_timeout=500`);
    await expect(client.query(sql)).rejects.toMatchObject({
      code: '57014',
      message: expect.stringContaining('timeout'),
    });
    await client.query('SET statement_timeout = 0');
    expect((await client.query('SELECT count(*) FROM many, pg_am WHERE amname = $1', ['heap'])).rows).toEqual([
      { count: '20000' },
    ]);
    await client.end();
  });
});

async function running(sql, url = server.url) {
  const wire = (await Wire.login(url)).send(sql);
  await eventually(stateOf(wire.pid, url)).toBe('active');
  return wire;
}

test('a CancelRequest needs the right key, and other sessions go on meanwhile', async () => {
  const wire = await running(endless.duckdb);
  const cancel = async (key) => (await Wire.open(server.port)).send(serialize.cancel(wire.pid, key)).until();
  expect(await cancel(wire.key ^ 1)).toEqual(['closed']);
  expect(await value('SELECT count(*) FROM many')).toBe('20000');
  expect(await stateOf(wire.pid)()).toBe('active');
  await cancel(wire.key);
  expect((await wire.until()).slice(-2)).toEqual(['E ERROR 57014', 'Z I']);
  wire.socket.destroy();
});

test('pg_cancel_backend and pg_terminate_backend reach another session', async () => {
  const wire = await running(endless.duckdb);
  expect(await value(`SELECT pg_cancel_backend(${wire.pid})`)).toBe('t');
  expect((await wire.until()).slice(-2)).toEqual(['E ERROR 57014', 'Z I']);
  expect(await value(`SELECT pg_terminate_backend(${wire.pid})`)).toBe('t');
  expect(await wire.until()).toEqual(['E FATAL 57P01', 'closed']);
});

const waitingFor = async (event) =>
  (await run(server.url, `SELECT pid FROM pg_stat_activity WHERE wait_event = '${event}'`)).rows.map(([pid]) => +pid);

/** Runs endless queries until one has to wait, checks the server meanwhile, and then cancels the one that waits. */
async function whileQueued(sql, count, event, check) {
  const wires = [];
  while (wires.length < count) wires.push((await Wire.login(server.url)).send(sql));
  try {
    await eventually(async () => (await waitingFor(event)).length).toBeGreaterThan(0);
    await check();
    const pid = (await waitingFor(event)).at(-1);
    expect(await value(`SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE pid = ${pid}`)).toBe('t');
    expect((await wires.find((wire) => wire.pid === pid).until()).slice(-2)).toEqual(['E ERROR 57014', 'Z I']);
  } finally {
    for (const wire of wires) wire.socket.destroy();
  }
  await eventually(() => value('SELECT count(*) FROM pg_stat_activity')).toBe('1');
}

test('heavy queries wait in a queue that shows, and cheap ones pass it', () =>
  whileQueued(endless.duckdb, 6, 'QuerySlot', async () => {
    // This has too many rows for the small-query DuckDB, so it needs a slot.
    expect((await run(server.url, 'SELECT n FROM many WHERE n <= 3000')).rowCount).toBe(3000);
  }));

test('settings, monitoring and bridged calls are answered while statements hold every executor', () =>
  whileQueued(endless.catalog, 4, 'Executor', async () => {
    expect(await value('SHOW server_encoding')).toBe('UTF8');
    expect(await value("SELECT now() > '2020-01-01'")).toBe('t');
    expect(await value("SELECT setting FROM pg_settings WHERE name = 'server_encoding'")).toBe('UTF8');
    expect(await value('SELECT hashint4(n) FROM log')).toBe(await value('SELECT hashint4(n) FROM log', source));
  }));

test('large statements and parameters are compiled in another thread, with the same answers and errors', async () => {
  const list = (item) => Array.from({ length: 6000 }, (_, index) => item(index * 7)).join();
  const where = `n IN (${list((n) => n)}) AND n * 1.5 <> 10.5 AND n::bigint < 3000000000`;
  const sql = `/* ; */ SELECT sum(n) FROM many WHERE ${where}`;
  expect(await value(`${sql}; `)).toBe(await value(sql, source));
  const longWrite = `WITH w AS (DELETE FROM many WHERE ${where.padEnd(70_000)} RETURNING n) SELECT * FROM w`;
  await expect(value(longWrite)).rejects.toMatchObject({ code: '25006' });

  const client = await connect(server.url);
  const bound = await client.query('SELECT count(*) FROM many WHERE n = ANY ($1)', [`{${list((n) => n)}}`]);
  expect(bound.rows).toEqual([{ count: '2857' }]);
  await client.end();
});

test('a long script keeps its order, and a text of over 16 MB is refused unread', async () => {
  const { signal } = new AbortController();
  const names = Array.from({ length: 5000 }, (_, index) => `savepoint_${index}`);
  const commands = await parseCommands(names.map((name) => `SAVEPOINT ${name}`).join(';'), signal);
  expect(commands.map(({ name }) => name)).toEqual(names);
  await expect(parseCommands(`SELECT '${'é'.repeat(2 ** 23)}'`, signal)).rejects.toMatchObject({ code: '54000' });
});

test('a client that stops reading holds up nobody, and is forgotten when it vanishes', async () => {
  const wire = await Wire.login(server.url);
  wire.send('SELECT a.n, b.n FROM many a, many b').socket.pause();
  await eventually(stateOf(wire.pid)).toBe('active');
  expect(await value('SELECT count(*) FROM many')).toBe('20000');
  wire.socket.destroy();
  await eventually(stateOf(wire.pid)).toBeNull();
});

test('the query of a client that has closed its connection is ended', async () => {
  const wire = await running(endless.duckdb);
  wire.socket.destroy();
  await eventually(stateOf(wire.pid)).toBeNull();
});

test.each([
  ['an HTTP request', Buffer.from('GET / HTTP/1.1\r\n\r\n'), '54000'],
  ['a large start-up packet', int32(20_000), '54000'],
  ['a negative length', int32(-1), '08P01'],
  ['protocol 2', frame('', 2, 0), '0A000'],
  ['a start-up packet with no user', frame('', 3, 0, ''), '28000'],
  ['silence', Buffer.of(), '57014'],
])('%s closes only its own connection', async (_, bytes, code) => {
  expect(await (await Wire.open(server.port)).send(bytes).until()).toEqual([`E FATAL ${code}`, 'closed']);
  expect(await value('SELECT 1')).toBe('1');
});

test('a message that is unknown or too large ends the session, with the reason', async () => {
  expect(await (await Wire.login(server.url)).send(frame('?')).until()).toEqual(['E FATAL 08P01', 'closed']);
  const large = `SELECT '${'x'.repeat(8_000_000)}'`;
  expect(await (await Wire.login(server.url)).send(large).until()).toEqual(['E FATAL 54000', 'closed']);
});

test.each([20_000, 200_000])('%i nested operators are refused, and the parser recovers', async (depth) => {
  await expect(value(`SELECT 1${'+1'.repeat(depth)}`)).rejects.toMatchObject({ code: '54001' });
  expect(await value(`SELECT 1${'+1'.repeat(100)}`)).toBe('101');
});

test('a query that outgrows its memory and cannot spill fails alone', async () => {
  const sql = "SELECT length(string_agg(repeat('x', 100) || a.n, '')) FROM many a, many b WHERE b.n <= 500";
  await expect(value(sql)).rejects.toMatchObject({ code: '53200' });
  expect(await value('SELECT count(*) FROM many')).toBe('20000');
});

test('the embedded Postgres cannot allocate past the memory limit', async () => {
  await expect(value("SELECT length(repeat('x', 400000000))")).rejects.toMatchObject({ code: '53200' });
  expect(await value("SELECT length(repeat('x', 4000))")).toBe('4000');
});

test('connections past the limit are refused until one ends', async () => {
  await eventually(() => value('SELECT count(*) FROM pg_stat_activity')).toBe('1');
  const clients = [];
  while (clients.length < 8) clients.push(await connect(server.url));
  await expect(connect(server.url)).rejects.toMatchObject({ code: '53300' });
  await Promise.all(clients.map((client) => client.end()));
  expect(await value('SELECT 1')).toBe('1');
});

test.each([
  ['SET idle_session_timeout = 50', '57P05'],
  ['SET idle_in_transaction_session_timeout = 50; BEGIN', '25P03'],
])('%s ends an idle session', async (sql, code) => {
  const wire = await Wire.login(server.url);
  await wire.send(sql).until();
  expect(await wire.until()).toEqual([`E FATAL ${code}`, 'closed']);
});

test('a transaction and a held cursor keep their version, and a prepared statement survives a sync', async () => {
  const [reader, holder] = [await connect(server.url), await connect(server.url)];
  const count = async (client) =>
    (await client.query({ name: 'count', text: 'SELECT count(*) FROM log' })).rows[0].count;
  const everything = { name: 'all', text: 'SELECT * FROM log' };
  await holder.query(everything);
  await holder.query('DECLARE held CURSOR WITH HOLD FOR SELECT n FROM log');
  await reader.query('BEGIN');
  expect([await count(reader), await count(holder)]).toEqual(['1', '1']);

  await run(source, 'INSERT INTO log VALUES (2); ALTER TABLE log ADD note text');
  await sync(source, storage);
  await eventually(() => count(holder)).toBe('2');
  expect(await count(reader)).toBe('1');
  await reader.query('COMMIT');
  expect(await count(reader)).toBe('2');
  expect((await holder.query('FETCH ALL FROM held')).rows).toEqual([{ n: '1' }]);
  await expect(holder.query(everything)).rejects.toMatchObject({ code: '0A000', routine: 'RevalidateCachedQuery' });
  await Promise.all([reader.end(), holder.end()]);
});

test('SIGTERM lets a transaction finish, ends what outlasts the timeout, and exits', async () => {
  const { url, child, exited } = await startServer(storage, ['--shutdown-timeout', '5s']);
  const [idle, busy, stuck] = [await Wire.login(url), await Wire.login(url), await running(endless.duckdb, url)];
  await busy.send('BEGIN').until();
  child.kill('SIGTERM');
  expect(await idle.until()).toEqual(['E FATAL 57P01', 'closed']);
  await expect(connect(url)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  expect((await busy.send('SELECT count(*) FROM many; COMMIT').until()).slice(-3)).toEqual([
    'C SELECT 1\0',
    'C COMMIT\0',
    'Z I',
  ]);
  expect(await busy.until()).toEqual(['E FATAL 57P01', 'closed']);
  expect((await stuck.until()).slice(-2)).toEqual(['E FATAL 57P01', 'closed']);
  expect((await exited).code).toBe(0);
});

import { serialize } from 'pg-protocol';
import { beforeAll, describe, expect, test } from 'vitest';
import { seeded } from '../support/random.ts';
import { run } from '../support/source.ts';
import { replicate } from '../support/tarndb.ts';
import { frame, int32, Wire } from '../support/wire.ts';

let source;
let server;

beforeAll(async () => {
  ({ source, server } = await replicate(String.raw`
    CREATE TABLE t (id int PRIMARY KEY, note text, twice int GENERATED ALWAYS AS (id * 2) STORED);
    INSERT INTO t VALUES (1, 'café'), (2, NULL), (3, ''), (4, E'a,"b"\t\\\n|'), (5, '\.');
    CREATE TABLE many AS SELECT generate_series(1, 5000) AS n;
    CREATE MATERIALIZED VIEW kept AS SELECT 1 AS n; CREATE SEQUENCE counter; CREATE DOMAIN positive AS int CHECK (VALUE > 0);
    CREATE TABLE "Odd.name" (n int CONSTRAINT later UNIQUE DEFERRABLE);
    CREATE TYPE size AS ENUM ('small', 'large');
    CREATE VIEW v AS SELECT id FROM t;
    CREATE TABLE parent (n int); CREATE TABLE child () INHERITS (parent);
    INSERT INTO parent VALUES (1); INSERT INTO child VALUES (2);
    CREATE TABLE parts (n int) PARTITION BY LIST (n); CREATE TABLE part PARTITION OF parts DEFAULT;
    INSERT INTO parts VALUES (7);`));
  await run(source, `ALTER DATABASE ${new URL(source).pathname.slice(1)} SET default_transaction_read_only = on`);
});

/** A step is a Query's text, a raw Query, or messages that a Sync will follow. */
async function transcript(url, steps) {
  const wire = await Wire.login(url);
  const replies = [];
  for (const step of steps) {
    wire.send(...(Array.isArray(step) ? [...step, serialize.sync()] : [step]));
    // Postgres meets some errors while it plans, before it describes the rows.
    const lines = (await wire.until()).filter((line, i, all) => !(line[0] === 'T' && all[i + 1][0] === 'E'));
    // Settings that change together are reported in no fixed order.
    const statuses = lines.filter((line) => line[0] === 'S').sort();
    replies.push([
      typeof step === 'string' ? step : replies.length,
      ...lines.filter((line) => line[0] !== 'S'),
      ...statuses,
    ]);
  }
  wire.socket.destroy();
  return replies;
}

/** Each conversation must get, message for message, the replies that Postgres gives. */
function likePostgres(conversations) {
  test.each(Object.entries(conversations))('%s', async (_, steps) => {
    expect(await transcript(server.url, steps)).toEqual(await transcript(source, steps));
  });
}

const parse = (text, name = '', types = []) => serialize.parse({ text, name, types });
const bind = (values = [], more = {}) => serialize.bind({ values, ...more });
const execute = (rows = 0, portal = '') => serialize.execute({ rows, portal });
const show = (type, name = '') => serialize.describe({ type, name });
const whole = (text, values?, more?) => [parse(text), bind(values, more), show('P'), execute()];
const ids = 'SELECT id FROM t ORDER BY id';

describe('the simple protocol', () => {
  likePostgres({
    'empty queries': ['', ' ; ;', '-- nothing', 'SELECT 1;;'],
    'several statements': ['SELECT 1; SELECT note FROM t ORDER BY id; SHOW datestyle', 'SELECT; VALUES (1)'],
    'an error stops the rest': ['SELECT 1; SELECT 1 / 0; SELECT 3', 'SELECT 1; SELEC 2', 'SELECT 1 +; SELECT 2'],
    'positions count characters in the whole text': [
      "SELECT 'é😀'; /* ü */ SELECT nope FROM t",
      "SELECT 'é'; SELECT 'open",
      "PREPARE é AS SELECT 'é', nope",
      "COPY (SELECT 'é', nope) TO STDOUT",
      'BEGIN; DECLARE c CURSOR FOR SELECT nope',
    ],
    'grammar that is new in Postgres 19': ['SELECT 1; SELECT lag(1) IGNORE NULLS OVER ()'],
    'a long statement': [`SELECT 1; SELECT length('${'é'.repeat(100_000)}'); SELECT nope`],
    'invalid UTF-8': [frame('Q', Buffer.from("SELECT '\xff'\0", 'latin1')), whole('SELECT $1::text', ['a\0'])],
  });
});

describe('the extended protocol', () => {
  likePostgres({
    'text and binary': [
      whole('SELECT id, note FROM t WHERE id >= $1 ORDER BY id', ['3']),
      whole('SELECT id, note FROM t WHERE id = $1', [int32(1)], { binary: true }),
      [parse('SELECT 1, 2'), frame('B', '', '', 0, 0, 2, 1, 0), show('P'), execute()],
    ],
    'a bad value fails at Bind, whether or not Execute follows': [
      ...[
        'SELECT $1::int',
        'SELECT note FROM t WHERE id = $1',
        'SELECT $1::positive',
        'SELECT $1::size, $1::text',
      ].flatMap((sql) => ['x', '0', '9999999999', Buffer.of(1), int32(1)].map((value) => [parse(sql), bind([value])])),
      whole('SELECT $1::date FROM t', ['never']),
      whole('SELECT $1::tsquery', ['a &']),
      whole('SELECT $1::regclass, $2::date', ['t_pkey', '2024-02-29']),
      [parse('DECLARE c CURSOR WITH HOLD FOR SELECT $1::int'), bind(['x'])],
    ],
    'named statements': [
      [parse('SELECT $1, $2 + 1', 's', [20]), show('S', 's')],
      [bind(['1', null], { statement: 's' }), execute()],
      [parse('SELECT 1', 's')],
      [serialize.close({ type: 'S', name: 's' }), serialize.close({ type: 'P', name: 'none' }), show('S', 's')],
    ],
    'statements without rows': [whole(''), whole('SET work_mem = 100'), [parse('BEGIN'), show('S')]],
    'fetch sizes': [
      [parse(ids), bind(), execute(2), execute(3), execute(1), execute(1)],
      [parse('SELECT n FROM many ORDER BY n'), bind(), execute(2047), execute(2), execute()],
    ],
    'portals last as long as their transaction': [
      [parse(ids), bind([], { portal: 'p' }), execute(1, 'p')],
      [execute(1, 'p')],
      'BEGIN',
      [parse(ids), bind([], { portal: 'p' }), bind([], { portal: 'q' }), execute(1, 'p')],
      [execute(2, 'q'), execute(1, 'p')],
      'FETCH 1 FROM p',
      [parse(ids), bind([], { portal: 'p' })],
    ],
    'recovery at Sync': [[...whole('SELECT 1'), ...whole('SELECT nope'), ...whole('SELECT 3')], whole('SELECT 4')],
    misuse: [
      [parse('SELECT 1; SELECT 2')],
      [parse('SELECT $1::int'), bind()],
      [parse('SELECT 1, 2, 3'), frame('B', '', '', 0, 0, 2, 1, 0)],
      [bind([], { statement: 'none' })],
      [frame('B', '', '', 9)],
      [frame('D', Buffer.from('X'), '')],
      [frame('d', 'stray'), frame('c')],
    ],
  });

  test('Flush sends what is ready without ending the transaction', async () => {
    const wire = await Wire.login(server.url);
    expect(await wire.send(parse(ids), bind(), execute(1), serialize.flush()).until('s')).toHaveLength(4);
    expect((await wire.send(execute(), serialize.sync()).until()).slice(-2)).toEqual(['C SELECT 4\0', 'Z I']);
  });
});

describe('transactions', () => {
  likePostgres({
    status: ['BEGIN', 'BEGIN', 'SELECT 1', 'END', 'COMMIT', 'ABORT', 'START TRANSACTION READ ONLY', 'ROLLBACK'],
    failure: ['BEGIN', 'SELECT nope', 'SELECT 1', 'SET work_mem = 100', whole('SELECT 1'), 'SELEC', '', 'COMMIT'],
    savepoints: [
      'SAVEPOINT a',
      "BEGIN; SET application_name = 'one'; SAVEPOINT a; SET application_name = 'two'; SAVEPOINT b",
      'SELECT nope',
      'RELEASE b',
      'ROLLBACK TO a',
      'ROLLBACK TO b',
      'ROLLBACK TO a; RELEASE a; COMMIT; SHOW application_name',
    ],
    'several statements are one': [
      "SET application_name = 'lost'; SELECT nope",
      "SET application_name = 'kept'; COMMIT; SET application_name = 'lost'; SELECT nope",
      'SELECT 1; BEGIN; SELECT 2',
    ],
    isolation: [
      'BEGIN ISOLATION LEVEL REPEATABLE READ; SHOW TRANSACTION ISOLATION LEVEL',
      'COMMIT AND CHAIN; SHOW transaction_isolation; SELECT 1',
      'SET TRANSACTION ISOLATION LEVEL READ COMMITTED',
      'ROLLBACK; SHOW transaction_isolation',
      'COMMIT AND CHAIN',
      'SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL REPEATABLE READ',
      'SHOW transaction_isolation',
    ],
    writes: [
      'INSERT INTO t VALUES (9)',
      'UPDATE t SET id = 1',
      'DELETE FROM t',
      'TRUNCATE t',
      'CREATE TEMP TABLE x ()',
      'DROP TABLE t',
      'SELECT 1 INTO x',
      'GRANT SELECT ON t TO PUBLIC',
      'COPY t FROM STDIN',
      'BEGIN; LOCK t IN ACCESS SHARE MODE; UNLISTEN *; SET CONSTRAINTS ALL DEFERRED; COMMIT',
    ],
  });

  test.each([
    'WITH gone AS (DELETE FROM t RETURNING id) SELECT * FROM gone',
    'SELECT * FROM (SELECT * FROM t FOR UPDATE) locked',
    'SELECT 1 INTO x UNION SELECT 2',
    'EXPLAIN ANALYZE DELETE FROM t',
    'BEGIN READ WRITE; SET transaction_read_only = off; DELETE FROM t',
    'COPY (DELETE FROM t RETURNING id) TO STDOUT',
    'VACUUM',
    'REPACK t',
    'LISTEN news',
  ])('%s is refused', async (sql) => {
    await expect(run(server.url, sql)).rejects.toMatchObject({ code: '25006' });
  });
});

describe('settings', () => {
  likePostgres({
    'SET and RESET': [
      "SET TIME ZONE 'asia/tokyo'; SET datestyle = german, dmy; SELECT timestamptz '2020-01-02 03:04Z'",
      "SET TIME ZONE INTERVAL '+02:30' HOUR TO MINUTE",
      "SET TIME ZONE INTERVAL '2' HOUR",
      'SET TIME ZONE -7; SET extra_float_digits = 0; SHOW extra_float_digits',
      'RESET timezone',
      `SET search_path = "A b", 'x,y', "user", public; SHOW search_path`,
      'SET search_path FROM CURRENT',
      'RESET ALL',
    ],
    'SET LOCAL': [
      'SET LOCAL work_mem = 100',
      "BEGIN; SET application_name = 'a'; SET LOCAL application_name = 'b'",
      'COMMIT',
    ],
    set_config: [
      'SHOW my.own',
      "SELECT set_config('application_name', 'a', false), set_config('my.own', 'b', false)",
      "BEGIN; SELECT set_config('TimeZone', 'Europe/Paris', true)",
      'COMMIT; SHOW my.own; RESET my.own; SHOW my.own',
    ],
    'bad settings': ['SET nope = 1', 'RESET nope', "SET timezone = 'nope'", 'SET work_mem = 1, 2', "SET NAMES 'nope'"],
    DISCARD: [
      "SET application_name = 'a'; PREPARE p AS SELECT 1",
      'DISCARD ALL',
      'EXECUTE p',
      'DISCARD PLANS',
      'BEGIN; DISCARD ALL',
    ],
    client_encoding: [
      "SET client_encoding = 'iso-8859-1'",
      frame('Q', Buffer.from(`SELECT note AS "é", length('é') FROM t WHERE note = 'café'\0`, 'latin1')),
      [parse('SELECT $1::text, length($1)'), frame('B', '', '', 0, 1, int32(1), Buffer.of(0xe9), 1, 1), execute()],
      'COPY (SELECT note FROM t ORDER BY id) TO STDOUT',
      'SELECT chr(8364)',
      "SET NAMES 'win1252'; SELECT chr(8364); SHOW client_encoding",
      "SET NAMES 'SJIS'; SELECT chr(26085)",
    ],
    statement_timeout: ['SET statement_timeout = 200', 'SELECT pg_sleep(30)', 'SET statement_timeout = 0; SELECT 1'],
  });
});

describe('PREPARE', () => {
  likePostgres({
    'a user’s type outlasts a change of settings': [
      "PREPARE p (size) AS SELECT $1 < 'large'; EXECUTE p ('small')",
      "SET work_mem = 100; EXECUTE p ('small')",
    ],
    'declared and inferred types': [
      'PREPARE p (numeric(4, 1), text[]) AS SELECT $1, $2, note FROM t WHERE id = $3',
      "EXECUTE p (1.25, ARRAY['a', 'b' || ')'], 1.2 /* , */)",
      "EXECUTE p (NULL, '{}', '4' -- end\n)",
      'EXECUTE p (1)',
      'PREPARE p AS SELECT 1',
      whole('EXECUTE p (1, NULL, 1)', [], { binary: true }),
      [bind(['1', '{}', '1'], { statement: 'p' }), execute()],
      'DEALLOCATE p',
      'DEALLOCATE p',
      'DEALLOCATE ALL',
    ],
  });
});

describe('commands that have nothing to do on a replica check their names', () => {
  const inBlock = (...commands) => commands.flatMap((command) => [`BEGIN; ${command}`, 'ROLLBACK']);
  const lock = (tables) => `LOCK TABLE ${tables} IN ACCESS SHARE MODE`;
  likePostgres({
    LOCK: [
      lock('t'),
      `${lock('t')}; SELECT 1`,
      ...inBlock(
        ...['t, v, ONLY public.parts, "Odd.name", pg_class', 't, nope', 'nope.t', 'kept', 'counter', 't_pkey'].map(
          lock,
        ),
      ),
      ...inBlock(`${lock('t')}; SET TRANSACTION ISOLATION LEVEL REPEATABLE READ`),
    ],
    'SET CONSTRAINTS': [
      'SET CONSTRAINTS ALL DEFERRED',
      ...inBlock(
        ...[
          'later, public.later DEFERRED',
          't_pkey IMMEDIATE',
          't_pkey DEFERRED',
          'nope IMMEDIATE',
          'pg_catalog.later DEFERRED',
        ].map((rest) => `SET CONSTRAINTS ${rest}`),
      ),
    ],
  });
});

test('a session knows its own connection', async () => {
  const sql = `SELECT inet_server_addr(), inet_server_port(), inet_client_addr(), inet_client_port() = client_port, s.*, g.*
    FROM pg_stat_activity JOIN pg_stat_ssl s USING (pid) JOIN pg_stat_gssapi g USING (pid) WHERE pid = pg_backend_pid()`;
  const seenOn = async (url) => {
    const { fields, rows } = await run(url, sql);
    expect(rows[0][1]).toBe(new URL(url).port);
    return fields.map(({ name, dataTypeID }, i) => [name, dataTypeID, /pid|server_port/.test(name) || rows[0][i]]);
  };
  expect(await seenOn(server.url)).toEqual(await seenOn(source));
  expect((await run(server.url, 'SELECT DISTINCT inet_server_port() FROM t')).rows).toEqual([[`${server.port}`]]);
});

test('a client that has closed its side of the connection still gets its answers', async () => {
  const replies = async (url) => {
    const wire = await Wire.login(url);
    wire.send('SELECT pg_sleep(0.5)', 'SELECT n FROM many ORDER BY n').socket.end();
    // The server finds out whether the client is still there by repeating a ParameterStatus.
    return (await wire.until('none')).filter((line) => line[0] !== 'S');
  };
  expect(await replies(server.url)).toEqual(await replies(source));
});

test('past 1 MB, a cursor that does not say SCROLL keeps only its current row', async () => {
  const declare = "BEGIN; DECLARE c CURSOR FOR SELECT n, repeat('x', 300) FROM many ORDER BY n; MOVE 4000 c";
  expect((await run(server.url, `${declare}; FETCH 0 c`)).rows[0][0]).toBe('4000');
  expect((await run(server.url, `${declare}; FETCH 0 c; FETCH c`)).rows[0][0]).toBe('4001');
  await expect(run(server.url, `${declare}; FETCH PRIOR c`)).rejects.toMatchObject({ code: '55000' });
});

describe('cursors', () => {
  const moves = (...steps) => steps.map((step) => `${step} FROM c`);
  likePostgres({
    forward: [
      `DECLARE c CURSOR FOR ${ids}`,
      `BEGIN; DECLARE c NO SCROLL CURSOR FOR ${ids}`,
      ...moves('FETCH 0', 'FETCH', 'MOVE 1', 'FETCH RELATIVE 2', 'FETCH ALL', 'FETCH 2', 'FETCH PRIOR'),
    ],
    scrolling: [
      `BEGIN; DECLARE c SCROLL CURSOR FOR ${ids}`,
      ...moves('FETCH PRIOR', 'FETCH 3', 'FETCH 0', 'FETCH BACKWARD 1', 'FETCH LAST', 'FETCH', 'FETCH 0', 'FETCH -2'),
      ...moves('FETCH ABSOLUTE -4', 'FETCH RELATIVE -9', 'FETCH ABSOLUTE 9', 'FETCH BACKWARD ALL', 'MOVE ALL'),
      ...moves('MOVE ABSOLUTE 0', 'FETCH ABSOLUTE -9', 'FETCH RELATIVE 2', 'MOVE BACKWARD 9', 'FETCH FIRST'),
    ],
    ...Object.fromEntries(
      ['SCROLL', 'NO SCROLL', ''].map((option, offset) => {
        const random = seeded(offset);
        const step = () => {
          const direction = random.pick(['', 'FORWARD', 'FORWARD', 'BACKWARD', 'RELATIVE', 'ABSOLUTE']);
          return `${random.pick(['FETCH', 'MOVE'])} ${direction} ${random.pick([0, 0, 0, 1, 1, 2, 3, 9, -1, -2])} FROM c`;
        };
        const walk = () => [
          `BEGIN; DECLARE c ${option} CURSOR FOR ${ids}`,
          ...Array.from({ length: 6 }, step),
          'ROLLBACK',
        ];
        return [`random moves of a cursor declared "${option}"`, Array.from({ length: 40 }, walk).flat()];
      }),
    ),
    lifetime: [
      `BEGIN; DECLARE c CURSOR WITH HOLD FOR ${ids}; DECLARE d BINARY CURSOR FOR ${ids}; FETCH c; FETCH d`,
      `SAVEPOINT s; DECLARE e CURSOR FOR ${ids}; ROLLBACK TO s; FETCH d; FETCH e`,
      'ROLLBACK TO s; COMMIT; FETCH c; FETCH d',
      'FETCH c; CLOSE c; CLOSE ALL; CLOSE c',
    ],
    'with parameters': [
      'BEGIN',
      whole('DECLARE c CURSOR FOR SELECT id FROM t WHERE id > $1 ORDER BY id', ['1']),
      [show('P', 'c')],
      [parse('FETCH 3 FROM c'), show('S'), bind([], { binary: true }), execute(2), execute()],
    ],
  });
});

describe('COPY TO', () => {
  const copy = (options) => `COPY (SELECT id, note FROM t ORDER BY id) TO STDOUT ${options}`;
  likePostgres({
    formats: [
      ...['', '(HEADER, DELIMITER "|", NULL "nil")', 'CSV HEADER', 'BINARY', "(ENCODING 'latin1')"].map(copy),
      ...["(FORMAT csv, QUOTE '|', ESCAPE '\\', FORCE_QUOTE (id))", 'CSV FORCE QUOTE *', '(HEADER off)'].map(copy),
      'COPY (SELECT note FROM t ORDER BY id) TO STDOUT CSV',
      'COPY (SELECT 1 WHERE false) TO STDOUT (FORMAT binary)',
      whole(copy('')),
    ],
    tables: ['t', 'public.t (note, id)', 'parent', 'parts', 'v', 'nope', 't (nope)'].map((t) => `COPY ${t} TO STDOUT`),
  });

  test.each([
    '(FORMAT xml)',
    '(nope)',
    '(HEADER, HEADER)',
    '(FORMAT binary, HEADER)',
    '(QUOTE "x")',
    "(DELIMITER 'ab')",
    "(DELIMITER 'a')",
    "(FORMAT csv, NULL ',')",
  ])('%s fails as in Postgres', async (options) => {
    const { code } = await run(source, copy(options)).catch((error) => error);
    await expect(run(server.url, copy(options))).rejects.toMatchObject({ code });
  });
});

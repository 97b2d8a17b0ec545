import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import pg from 'pg';
import { to as copyTo } from 'pg-copy-streams';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { requireTool } from '../../../scripts/tools.ts';
import { ask, difference } from '../../support/compare.ts';
import { Replica } from '../../support/replica.ts';
import { connect, run } from '../../support/source.ts';
import { startServer, tarndb, temporaryFolder } from '../../support/tarndb.ts';
import { createTables } from '../generator/tables.ts';
import { Trial } from '../generator/trial.ts';
import { probes, selects, statements } from './queries.ts';

const seed = Number(process.env.TEST_SEED ?? 1);
const isThorough = Boolean(process.env.TARNDB_TEST_ALL);
const read = (name) => readFileSync(new URL(name, import.meta.url), 'utf8');
const rules = read('access.sql');
const folder = temporaryFolder();
const [file, cert, key, init, cache] = ['access.sql', 'cert', 'key', 'init.sql', 'cache'].map((name) =>
  join(folder, name),
);
const roles = ['ann', 'bob', 'cy', 'dee', 'nobody'];

/** `replica` syncs a database of its own, since the rules would otherwise be among the source's definitions. */
let replica;
let oracle;
let server;
let owner;
const sessions = new Map();

function urlOf(base, role, password = role === 'ann' ? 'ann-pässword' : `${role}-password`) {
  return Object.assign(new URL(base), { username: `access_${role}`, password }).href;
}

function makeCertificate(name) {
  const command = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name}`;
  execFileSync('openssl', [...command.split(' '), '-out', cert, '-keyout', key], { stdio: 'pipe' });
}

beforeAll(async () => {
  requireTool('openssl');
  // With this many objects, the catalog is cached on disk.
  const filler = Array.from({ length: 300 }, (_, n) => `CREATE DOMAIN hr.filler${n} AS int`).join(';');
  const schema = `${createTables(seed)}; ${read('source.sql')}`;
  replica = await Replica.of(`${schema}; ${filler}`);
  oracle = (await Replica.of(`${schema}; ${rules}`)).url;
  await replica.sync();
  writeFileSync(file, `${rules}\nGRANT SELECT ON rates TO access_ann;`);
  writeFileSync(init, 'CREATE VIEW rates AS SELECT 2 AS rate');
  makeCertificate('first');
  server = await startServer(replica.store.location, [
    ...['--access-sql', file, '--user', 'postgres', '--password', 'owner-password', '--init-sql', init],
    ...['--tls-cert', cert, '--tls-key', key, '--cache-path', cache, '--catalog-port', '0', '--log-level', 'trace'],
    '--result-cache',
  ]);
  owner = server.url.replace('postgres@', 'postgres:owner-password@');
  for (const role of roles) {
    sessions.set(role, {
      postgres: await connect(urlOf(oracle, role)),
      replica: await connect(urlOf(server.url, role)),
    });
  }
}, 120_000);

afterAll(() => Promise.all([...sessions.values()].flatMap(Object.values).map((client) => client.end())));

/** Returns the answer and the notices. The session is then as it was. */
async function observe(client, sql) {
  const notices = new Set();
  const listener = ({ message }) => notices.add(message);
  client.on('notice', listener);
  const answer = await ask(client, sql);
  client.off('notice', listener);
  if (!sql.startsWith('SELECT') || sql.includes(';'))
    await client.query('BEGIN; ROLLBACK').catch(() => client.query('ROLLBACK'));
  if (sql.startsWith('SET')) await client.query('DISCARD ALL');
  return { answer, notices: [...notices].sort() };
}

async function expectSameFor(names, sql) {
  for (const role of names) {
    const { postgres, replica } = sessions.get(role);
    const [expected, actual] = [await observe(postgres, sql), await observe(replica, sql)];
    expect(difference(expected.answer, actual.answer, { ordered: false }), `${role}: ${sql}`).toBeUndefined();
    expect(actual.notices, `${role}: ${sql}`).toEqual(expected.notices);
  }
}

/** DuckDB has no `xmlelement`, so the first of these is split between the engines. The second runs in a function. */
const onFallback = (sql) => [
  `SELECT xmlelement(NAME r, q::text)::text FROM (${sql}) q`,
  `SELECT unnest(xpath('//t/text()', query_to_xml($$SELECT q::text AS t FROM (${sql}) q$$, false, false, '')))::text`,
];

const rowsOf = async (role, sql) => {
  const answer = await ask(sessions.get(role).replica, sql);
  return answer.error ?? answer.rows;
};

describe('each role gets the rows or the error that Postgres gives it', () => {
  test.each([...selects, ...probes])('%s', async (sql) => {
    await expectSameFor(isThorough ? roles : ['ann', 'bob'], sql);
    const [split, nested] = onFallback(sql);
    await expectSameFor(isThorough ? roles : ['ann'], split);
    if (isThorough || /notes|vault\b|tickets|shout/.test(sql))
      await expectSameFor(isThorough ? roles : ['ann'], nested);
  });

  test.each(statements)('%s', (sql) => expectSameFor(isThorough ? roles : ['ann', 'cy'], sql));

  test('for generated queries, which DuckDB runs', { timeout: 300_000 }, async () => {
    const trial = await Trial.open(urlOf(oracle, 'ann'), urlOf(server.url, 'ann'));
    onTestFinished(() => trial.close());
    const count = isThorough ? 300 : 25;
    const { wrong, defect, equalWithRows } = await trial.run({ seed, count });
    expect([...wrong, ...defect]).toEqual([]);
    expect(equalWithRows).toBeGreaterThan(count * 0.4);
  });

  test.each(['orders', 'vault', 'events', 'hr.staff (name)', '(TABLE tickets)'])('for COPY %s', async (source) => {
    const copy = (client) =>
      client
        .query(copyTo(`COPY ${source} TO STDOUT`))
        .toArray()
        .then(
          (chunks) => chunks.join('').split('\n').sort(),
          ({ code }) => code,
        );
    for (const { postgres, replica } of sessions.values()) expect(await copy(replica)).toEqual(await copy(postgres));
  });

  test.each([
    ['ann', 'wrong'],
    ['unknown', 'any'],
    ['expired', 'expired-password'],
    ['locked', 'locked-password'],
    ['passwordless', 'any'],
  ])('at the login of %s with the password %s', async (role, password) => {
    const refusal = (base) => connect(urlOf(base, role, password)).catch(({ code }) => code);
    expect(await refusal(server.url)).toBe(await refusal(oracle));
  });
});

test('a role has no more sessions than its connection limit', async () => {
  const second = await connect(urlOf(server.url, 'nobody'));
  await expect(connect(urlOf(server.url, 'nobody'))).rejects.toMatchObject({ code: '53300' });
  await second.end();
});

test('the owner reads everything, and may take any role', async () => {
  const counts = 'SELECT (SELECT count(*) FROM tickets), (SELECT count(*) FROM reports.audited), source_definer()';
  expect((await run(owner, counts)).rows).toEqual([['2', '39', 'secret-vault']]);
  expect((await run(owner, 'SET ROLE access_ann; TABLE tickets')).rows).toEqual([['1', 'acme']]);
});

test('a policy whose function reads a table does not make the fallback copy its own table', async () => {
  const plan = `${await rowsOf('ann', 'EXPLAIN (ANALYZE) SELECT count(*) FROM tickets')}`;
  expect(plan).toContain('Pushed down: public.tickets');
  expect(plan).not.toContain('Loads');
});

test('no expression is applied to the hidden values in a dictionary, in Parquet or in the table cache', async () => {
  const list = `max(code::int), max((string_to_array(code, ',')::int[])[1]), max(code::numeric), max(abs(size)),
    max(-size), max(size - 1), max(sqrt(size)), max(chr(size)), max(make_date(2000, size, 1)), max(size::int2),
    max((doc ->> 0)::int), max((doc -> 0)::int),
    sum(${'btrim('.repeat(8)}upper(code COLLATE "C")${", 'a')".repeat(8)}::int)`;
  for (const source of ['Parquet', 'the cache']) {
    if (source === 'the cache') await run(owner, "SELECT tarndb.warm('logs')");
    const before = server.log().length;
    await expectSameFor(['ann'], `SELECT ${list}, '${source}' AS source FROM logs`);
    // A failure that a second attempt makes good would still show in the time that the query takes.
    expect(server.log().slice(before)).not.toMatch(/DuckDB stopped|Compiling again/);
    expect(server.log().slice(before).includes('read_parquet')).toBe(source === 'Parquet');
  }
  expect(await rowsOf('ann', "SELECT tarndb.warm('logs')")).toBe('42501');
});

test('a view of init.sql needs a grant too', async () => {
  expect([await rowsOf('ann', 'TABLE rates'), await rowsOf('bob', 'TABLE rates')]).toEqual([[['2']], '42501']);
  expect(await rowsOf('ann', 'TABLE tarndb.init_view_1')).toBe('42501');
});

test('EXPLAIN is the same whether or not a hidden row matches', async () => {
  const plan = (id) => rowsOf('ann', `EXPLAIN (VERBOSE) SELECT * FROM events WHERE id = ${id}`);
  expect(await plan(11)).toEqual(await plan(500));
  expect(`${await plan(11)}`).toMatch(/^Route: DuckDB(?!.*parquet)/);
  expect(await rowsOf('ann', 'EXPLAIN TABLE vault')).toBe('42501');
});

test('tarndb.tables lists what a role may read, and counts only what it may read whole', async () => {
  const sql = "SELECT name, rows, synced_at IS NULL FROM tarndb.tables WHERE name IN ('countries', 'orders', 'vault')";
  expect(await rowsOf('ann', sql)).toEqual([
    ['countries', '2', 'f'],
    ['orders', null, 'f'],
  ]);
  expect(await rowsOf('nobody', "SELECT tarndb.status('tables')::text")).toEqual([['[]']]);
});

test.each([
  "SELECT tarndb.host('tables')",
  'SELECT tarndb.pushed_batch(1)',
  "SELECT xmlelement(NAME r, tarndb.push_down('id', '()')) FROM countries",
  'SELECT tarndb.bridge_text(0) FROM countries',
  "SELECT query_to_xml('SELECT tarndb.bridge_text(0) -- ' || code, false, false, '')::text FROM countries",
  "SELECT tarndb.set_config('role', 'postgres', true)",
  "SELECT tarndb.set_config('session_authorization', 'postgres', true)",
])('%s is denied', async (sql) => {
  expect(await rowsOf('ann', sql)).toBe('42501');
});

test('the copy of a table in the fallback is closed even to pg_read_all_data', async () => {
  const twin = "query_to_xml('TABLE tarndb.load_' || 'notes'::regclass::oid, false, true, '')::text";
  expect(await rowsOf('dee', `SELECT body, ${twin} FROM notes, xmltable('/a' PASSING '<a/>' COLUMNS a text)`)).toEqual([
    ['open', ''],
  ]);
});

test('other sessions can be seen and cancelled as in Postgres', async () => {
  for (const role of roles) {
    const outcomes = [];
    for (const side of ['postgres', 'replica']) {
      const pid = sessions.get('bob')[side].processID;
      const sql = `SELECT state IS NULL, client_port IS NULL FROM pg_stat_activity WHERE pid = ${pid}`;
      const client = sessions.get(role)[side];
      const cancel = role !== 'bob' && (await ask(client, `SELECT pg_cancel_backend(${pid})`));
      outcomes.push([(await ask(client, sql)).rows, cancel.error ?? cancel.rows]);
    }
    expect(outcomes[1], role).toEqual(outcomes[0]);
  }
});

/** Sends a request to the Iceberg catalog on a new connection, and returns the reply with the certificate's name. */
async function askCatalog(path, options, form?) {
  const url = `${/"url":"(https:[^"]+)"/.exec(server.log())[1]}/v1/${path}`;
  const sent = request(url, { ...options, method: form ? 'POST' : 'GET', rejectUnauthorized: false, agent: false });
  const [response] = await once(sent.end(form), 'response');
  const certificate = response.socket.getPeerCertificate().subject.CN;
  return { status: response.statusCode, certificate, ...JSON.parse((await response.toArray()).join('')) };
}

test('the Iceberg catalog lists only the tables that a role may read whole', async () => {
  const list = async (auth) => {
    const { identifiers, status } = await askCatalog('namespaces/public/tables', { auth });
    return identifiers?.map(({ name }) => name).sort() ?? status;
  };
  expect(await list('access_bob:bob-password')).toEqual(['c', 'countries', 'nothing']);
  expect(await list('access_bob:wrong')).toBe(401);
  expect(await list('postgres:owner-password')).toContain('vault');
});

/** Saves the file, sends SIGHUP, and returns what the server then logs about the file. */
async function reload(text) {
  const before = server.log().length;
  writeFileSync(file, text);
  server.child.kill('SIGHUP');
  const outcome = () => /.*(Reloaded|Keeping) the access rules.*/.exec(server.log().slice(before))?.[0];
  await expect.poll(outcome, { timeout: 60_000 }).toBeDefined();
  return outcome();
}

describe('SIGHUP', () => {
  test('keeps the last good rules after an error, and reloads the certificate', async () => {
    const granted = await askCatalog(
      'oauth/tokens',
      { auth: 'access_bob:bob-password' },
      'grant_type=client_credentials',
    );
    const withToken = () => askCatalog('namespaces', { headers: { authorization: `Bearer ${granted.access_token}` } });
    expect(await withToken()).toMatchObject({ status: 200, certificate: 'first' });
    makeCertificate('second');
    expect(await reload(`GRANT SELECT ON vault TO PUBLIC;\n\nGRANT SELECT ON missing TO PUBLIC;`)).toMatch(
      /Keeping.*line 3 of .*access.sql: relation \\"missing\\" does not exist/,
    );
    expect([await rowsOf('ann', 'TABLE vault'), await rowsOf('ann', 'TABLE tickets')]).toEqual([
      '42501',
      [['1', 'acme']],
    ]);
    const client = new pg.Client({ connectionString: owner, ssl: { rejectUnauthorized: false } });
    await client.connect();
    expect(client.connection.stream.getPeerX509Certificate().subject).toBe(
      new X509Certificate(readFileSync(cert)).subject,
    );
    await client.end();
    expect(await withToken()).toMatchObject({ status: 401, certificate: 'second' });
  });

  test('applies new rules to open transactions and prepared statements, and ends the sessions of lost roles', async () => {
    const { replica: ann } = sessions.get('ann');
    const count = { name: 'count', text: 'SELECT count(*) FROM countries', rowMode: 'array' };
    await ann.query('BEGIN');
    expect((await ann.query(count)).rows).toEqual([['2']]);
    const ended = new Promise((resolve) => sessions.get('nobody').replica.on('error', resolve));
    const [[verifier]] = (await run(oracle, "SELECT rolpassword FROM pg_authid WHERE rolname = 'access_cy'")).rows;
    expect(verifier).toMatch(/^SCRAM/);
    const changes = `REVOKE ALL ON countries FROM access_ann; DROP ROLE access_nobody;
      ALTER ROLE access_bob ENCRYPTED PASSWORD '${verifier}'; GRANT SELECT ON ALL TABLES IN SCHEMA public TO access_dee;`;
    expect(await reload(rules.replace(', reverse(text)', '') + changes)).toContain('Reloaded');

    await expect(ann.query(count)).rejects.toMatchObject({ code: '42501' });
    await ann.query('ROLLBACK');
    expect(await ended).toMatchObject({ code: '57P01' });
    expect((await run(urlOf(server.url, 'bob', 'cy-password'), "SELECT reverse('ab')")).rows).toEqual([['ba']]);
    expect(await rowsOf('ann', 'TABLE rates')).toBe('42501');
    await expectSameFor(['ann', 'bob'], onFallback('TABLE reports.staff')[0]);
  });
});

describe('after a change of the schema', () => {
  const additions = `REVOKE ALL ON countries FROM access_ann;
    GRANT SELECT ON ALL TABLES IN SCHEMA public TO access_dee, access_bob;`;
  let before;

  test('default privileges cover a new table, and the policies still hold', async () => {
    before = (await replica.version()).publishedAt;
    await replica.sql(`CREATE TABLE fresh AS SELECT 1 AS n; CREATE TABLE withheld AS TABLE fresh; DROP TABLE retired;
      ALTER TABLE spare RENAME TO reserve; ALTER TABLE orders ADD extra int; DELETE FROM orders WHERE id IN (3, 43)`);
    await replica.sync();
    await expect
      .poll(() => rowsOf('cy', 'SET ROLE access_auditors; TABLE fresh'), { timeout: 60_000 })
      .toEqual([['1']]);
    expect(await rowsOf('ann', 'TABLE fresh')).toBe('42501');
    expect(await rowsOf('ann', 'SELECT count(*), count(extra) FROM orders')).toEqual([['38', '0']]);
    expect(await rowsOf('cy', 'TABLE reserve'), 'a renamed table is not new').toBe('42501');
  });

  test('in an earlier version, a table that the file can no longer name is closed', async () => {
    expect(await reload(rules + additions)).toContain('Reloaded');
    const asOf = `SET tarndb.as_of = '${before}';`;
    expect(await rowsOf('bob', `${asOf} TABLE retired`)).toBe('42501');
    expect(await rowsOf('bob', 'TABLE vault')).toEqual([['secret-vault']]);
    await rowsOf('bob', 'RESET tarndb.as_of');
  });

  test('a new table keeps its default privileges through a reload and a restart, unless they are revoked', async () => {
    const edited = rules.replace('ALTER DEFAULT', 'REVOKE ALL ON withheld FROM access_auditors; $&');
    const moreDefaults = 'ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO access_ann';
    expect(await reload(edited + additions + moreDefaults)).toContain('Reloaded');
    const restarted = await startServer(replica.store.location, ['--access-sql', file, '--cache-path', cache]);
    for (const { url } of [server, restarted]) {
      const read = (role, sql) =>
        run(urlOf(url, role), sql).then(
          ({ rows }) => rows,
          ({ code }) => code,
        );
      const audit = (table) => read('cy', `SET ROLE access_auditors; TABLE ${table}`);
      expect(await Promise.all(['fresh', 'withheld', 'reserve', 'vault'].map(audit))).toEqual([
        [['1']],
        '42501',
        '42501',
        '42501',
      ]);
      expect(await read('ann', 'TABLE fresh')).toBe('42501');
    }
    await restarted.stop();
  }, 120_000);

  test('a protected table is closed once it has been renamed and another has taken its name', async () => {
    await replica.sql('ALTER TABLE notes RENAME TO old_notes; CREATE TABLE notes (LIKE old_notes)');
    await replica.sync();
    await expect.poll(() => rowsOf('bob', 'TABLE notes'), { timeout: 60_000 }).toEqual([]);
    expect([await rowsOf('bob', 'TABLE old_notes'), await rowsOf('dee', 'TABLE old_notes')]).toEqual(['42501', []]);
    await expect.poll(server.log).toMatch(/does not fit.*the former table \S+notes\S+ has been replaced/);
    await replica.sql('DROP TABLE notes; ALTER TABLE old_notes RENAME TO notes');
  });

  test('rules that no longer fit deny', async () => {
    await replica.sql(`ALTER TABLE events RENAME tenant TO customer; ALTER TABLE tickets RENAME TO cases;
      ALTER TABLE a RENAME id TO number; ALTER TABLE c DROP id`);
    await replica.sync();
    await expect.poll(() => rowsOf('ann', 'TABLE events'), { timeout: 60_000 }).toBe('42501');
    // Without `c.id`, the policy on `parts` would be valid, but would mean something else.
    for (const table of ['a', 'b', 'parts', 'cases'])
      expect(await rowsOf('ann', `TABLE ${table}`), table).toBe('42501');
    // The same goes for a view, and for the views on it.
    expect(await rowsOf('ann', 'TABLE reports.listed_count')).toBe('42P01');
    // These two roles would otherwise get the renamed table by default privileges and by GRANT ON ALL TABLES.
    expect([await rowsOf('cy', 'TABLE cases'), await rowsOf('dee', 'TABLE cases')]).toEqual(['42501', []]);
    expect(await rowsOf('ann', 'SELECT count(*) FROM orders')).toEqual([['38']]);
    expect((await run(owner, 'SELECT count(*) FROM events, cases')).rows).toEqual([['8']]);
    const line = rules.split('\n').findIndex((text) => text.startsWith('CREATE POLICY own ON events')) + 1;
    expect(server.log()).toMatch(
      new RegExp(`Line ${line} of \\S+ does not fit.*column \\\\"tenant\\\\" does not exist`),
    );
  });

  test('an earlier version obeys the rules of today', async () => {
    const asOf = `SET tarndb.as_of = '${before}';`;
    expect(await rowsOf('ann', `${asOf} TABLE tickets`)).toEqual([['1', 'acme']]);
    expect(await rowsOf('ann', `${asOf} TABLE countries`)).toBe('42501');
  });
});

test('neither the log nor the cached catalog holds a password', async () => {
  const images = () => readdirSync(cache, { recursive: true }).filter((name) => name.endsWith('.image'));
  await expect.poll(images, { timeout: 60_000 }).toHaveLength(1);
  const secrets = /(bob|cy|dee|owner)-password|SCRAM-SHA-256\$4096/;
  const image = readFileSync(join(cache, images()[0]), 'latin1');
  expect([image.includes('access_bob'), secrets.test(image), secrets.test(server.log())]).toEqual([true, false, false]);
});

test.runIf(isThorough)('a server without the file takes the rules out of the cached catalog', async () => {
  const plain = await startServer(replica.store.location, ['--cache-path', cache]);
  const leftovers = `SELECT (SELECT count(*) FROM pg_roles WHERE rolname ^@ 'access'), (SELECT count(*) FROM pg_policy),
    to_regnamespace('reports'), count(*) FROM orders WHERE id > 50`;
  expect((await run(plain.url, leftovers)).rows).toEqual([['0', '0', null, '10']]);
  await plain.stop();
});

test('an error in the file stops the start, and names its line', async () => {
  writeFileSync(file, "CREATE ROLE ann LOGIN PASSWORD 'hunter2';\nGRANT SELECT ON vault TO ana;");
  const args = ['--storage-path', replica.store.location, '--cache-path', cache, '--port', '0', '--access-sql', file];
  expect(await tarndb(['start', ...args])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^Cannot apply line 2 of .*: role "ana" does not exist\.\n.*--access-sql\.\n$/),
  });
});

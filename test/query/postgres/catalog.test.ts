import { describe, expect, test } from 'vitest';
import { emptyVersion } from '../../../src/replica/history.ts';
import { catalogOf, catalogs, select, session, start } from '../../support/catalog.ts';
import { createSource } from '../../support/source.ts';

const catalog = await catalogOf(
  await createSource(`
      CREATE TABLE items (id int, name varchar(9)); CREATE SEQUENCE counter;
      CREATE FUNCTION exec(command text) RETURNS void LANGUAGE plpgsql SECURITY DEFINER AS $$ BEGIN EXECUTE command; END $$`),
);

const codeOf = (promise) =>
  promise.then(
    () => 'no error',
    (error) => error.code ?? error.message,
  );
const endless = 'SELECT count(*) FROM (SELECT generate_series(1, 1e12::bigint)) numbers';

describe('analysis', () => {
  test('describes a statement and prints its tree unbroken', async () => {
    const alias = 'x'.repeat(63);
    const { tree, columns, parameterTypes } = await catalog.analyse(
      `SELECT name AS ${alias} FROM items WHERE id = $1`,
      [],
      session(),
    );
    expect(parameterTypes).toEqual([23]);
    expect(columns).toMatchObject([{ name: alias, columnId: 2, typeId: 1043, typeModifier: 13 }]);
    expect(tree).toMatch(new RegExp(`^\\({QUERY [^\\n]* :resname ${alias} [^\\n]*}\\)$`));
  });

  test('finds an index or a sequence in a version that has only just been opened', async () => {
    const fresh = await catalogOf(
      await createSource('CREATE TABLE fresh (id serial); CREATE INDEX by_id ON fresh (id)'),
    );
    expect(await codeOf(fresh.analyse("SELECT 'by_id'::regclass, 'fresh_id_seq'::regclass", [], session()))).toBe(
      'no error',
    );
    expect(await codeOf(fresh.analyse("SELECT 'absent'::regclass", [], session()))).toBe('42P01');
  });

  test("fails with Postgres's code and position, and goes on", async () => {
    await expect(catalog.analyse('SELECT nope FROM items', [], session())).rejects.toMatchObject({
      code: '42703',
      position: '8',
    });
    expect(await codeOf(catalog.analyse(`SELECT 1${'+1'.repeat(1e5)}`, [], session()))).toBe('54001');
    expect(await catalog.inspect('SELECT $1::int + 1', ['1'])).toEqual([['2']]);
  });

  test('a long statement gets the same tree', async () => {
    const sql = 'SELECT name FROM items';
    const { tree } = await catalog.analyse(sql, [], session());
    expect((await catalog.analyse(' '.repeat(1e5) + sql, [], session())).tree).toBe(tree);
  });

  test('an empty replica answers', async () => {
    expect(
      await select(await catalogs.open(emptyVersion), `SELECT to_regclass('items'), datname FROM pg_database`),
    ).toEqual([[null, 'replica']]);
  });
});

describe('sessions', () => {
  test.each(['postgres', 'pg_odd "name"', 'none'])('%s is who the session says', async (user) => {
    const as = session({
      user,
      transactionStart: 1e12,
      statementStart: 1e12 + 1500,
      settings: new Map([['timezone', 'Asia/Tokyo']]),
    });
    const sql = `SELECT current_user, session_user, current_database(), pg_backend_pid(), pg_is_in_recovery(), now(),
      statement_timestamp(), current_setting('is_superuser'), current_setting('transaction_read_only')`;
    expect(await select(catalog, sql, { as })).toEqual([
      [user, user, 'replica', '42', 't', '2001-09-09 10:46:40+09', '2001-09-09 10:46:41.5+09', 'off', 'on'],
    ]);
  });

  test('set_config reaches its own session and no other', async () => {
    const as = session();
    await select(
      catalog,
      `SELECT set_config('App.tenant', '7', true), set_config('datestyle', 'german', false), setseed(0)`,
      { as },
    );
    expect(as.effects).toEqual([
      ['app.tenant', '7', true],
      ['datestyle', 'German, DMY', false],
    ]);
    const [[tenant, style, random]] = await select(
      catalog,
      `SELECT current_setting('app.tenant', true), current_setting('datestyle'), random()`,
    );
    expect([tenant, style]).toEqual([null, 'ISO, MDY']);
    expect(random).not.toBe((await select(catalog, 'SELECT setseed(0), random()'))[0][1]);
  });

  test('rows stay UTF-8 and timeouts stay with the server', async () => {
    const settings = new Map([
      ['client_encoding', 'LATIN1'],
      ['statement_timeout', '1ms'],
      ['transaction_isolation', 'serializable'],
    ]);
    const sql = `SELECT 'é', current_setting('client_encoding'), current_setting('transaction_isolation'), count(*) FROM generate_series(1, 1e5)`;
    expect(await select(catalog, sql, { as: session({ settings }) })).toEqual([
      ['é', 'LATIN1', 'serializable', '100000'],
    ]);
  });

  test.each([
    ['tarndb.fallback', null, 'on'],
    ['tarndb.fallback', 'no', 'off'],
    ['tarndb.fallback_limit', null, '256MB'],
    ['tarndb.fallback_limit', '2048kB', '2MB'],
    ['tarndb.fallback_limit', 'lots', '22023'],
    ['tarndb.as_of', '2024-01-02 03:04+01', '2024-01-02T02:04:00+00:00'],
    ['tarndb.as_of', '', ''],
    ['tarndb.as_of', 'once', '22007'],
    ['tarndb.typo', '1', '42602'],
    ['nope', null, '42704'],
    ['log_statement', 'all', '42501'],
  ])('the setting %s = %s gives %s', async (name, value, expected) => {
    expect(await catalog.setting(name, value, session()).catch((error) => error.code)).toBe(expected);
  });

  test("a user sees and signals only that user's sessions", async () => {
    const other = (pid, user) => ({
      pid,
      user,
      query: 'SELECT 1',
      state: 'idle',
      backendStart: 0,
      transactionStart: null,
      statementStart: null,
      mayInspect: user === 'postgres',
      maySignal: user === 'postgres',
    });
    const as = session({ activity: () => [other(1, 'postgres'), other(2, 'ann')] });
    expect(await select(catalog, 'SELECT pid, usename, state, query FROM pg_stat_activity', { as })).toEqual([
      ['1', 'postgres', 'idle', 'SELECT 1'],
      ['2', 'ann', null, '<insufficient privilege>'],
    ]);
    expect(await select(catalog, 'SELECT pg_cancel_backend(1), pg_terminate_backend(3)', { as })).toEqual([['t', 'f']]);
    expect(await codeOf(select(catalog, 'SELECT pg_terminate_backend(2)', { as }))).toBe('42501');
    expect(as.effects).toEqual([[1, 'cancel'], 'PID 3 is not a PostgreSQL backend process']);
  });

  test.each([
    [`pg_read_file('/etc/passwd')`, '42501'],
    [`lo_import('/etc/passwd')`, '42501'],
    [`exec('COPY (SELECT 1) TO PROGRAM ''id''')`, '42501'],
    [`tarndb.set_config('role', 'tarndb_system', false)`, '42501'],
    [`set_config('session_authorization', 'tarndb_system', false)`, '42501'],
    [`exec('RESET SESSION AUTHORIZATION')`, '42501'],
    [`set_config('transaction_read_only', 'off', true)`, '25001'],
    [`exec('PREPARE mine AS SELECT 1')`, '42501'],
    [`exec('CREATE TEMP TABLE mine ()')`, '25006'],
    [`nextval('counter')`, '25006'],
    ['pg_advisory_lock(1)', '42501'],
    [`tarndb.host('signal', '2', 'terminate')`, '42501'],
    [`tarndb.show_expr('', 0)`, '42501'],
  ])('%s is refused', async (call, code) => {
    expect(await codeOf(select(catalog, `SELECT ${call}`))).toBe(code);
  });
});

describe('slow statements', () => {
  test('neither hold up others nor take them along when cancelled', async () => {
    const cancel = new AbortController();
    const sleepers = Array.from({ length: 20 }, () =>
      codeOf(select(catalog, 'SELECT pg_sleep(1000)', { signal: AbortSignal.any([cancel.signal]) })),
    );
    const busy = codeOf(select(catalog, endless, { signal: cancel.signal }));
    const unread = start(catalog, `SELECT generate_series(1, 1e12::bigint), repeat('x', 1000)`);
    await unread.next();
    const bystander = select(catalog, `SELECT pg_sleep(0.2), clock_timestamp() - now() >= '0.2s'`);
    expect(await select(catalog, 'SELECT 1')).toEqual([['1']]);
    cancel.abort(new Error('cancelled'));
    expect(new Set(await Promise.all([busy, ...sleepers]))).toEqual(new Set(['cancelled']));
    expect(await bystander).toEqual([['', 't']]);
    expect((await unread.next()).value.count).toBeGreaterThan(0);
    await unread.return();
  });

  test('a statement that kills its instance fails alone', async () => {
    expect(await codeOf(select(catalog, `SELECT exec('SET exit_on_error = on'), 1 / (random() * 0)::int`))).toBe(
      'XX000',
    );
    expect(await select(catalog, `SELECT 'items'::regclass`)).toEqual([['items']]);
  });
});

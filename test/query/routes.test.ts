import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { Planner, plannedTree } from '../../src/query/planner/planner.ts';
import { firstOid } from '../../src/query/postgres/database-schema.ts';
import { Router } from '../../src/query/routes/router.ts';
import { latestVersion } from '../../src/replica/history.ts';
import { LocalStore } from '../../src/storage/local.ts';
import { canonicalSettings } from '../../src/types/stored.ts';
import { answer, ask, difference } from '../support/compare.ts';
import { duck } from '../support/replica.ts';
import { connect, createSource, run } from '../support/source.ts';
import { replicate, startServer, sync, temporaryFolder } from '../support/tarndb.ts';

let replica;
beforeAll(async () => {
  replica = await replicate(`
    CREATE TABLE t AS SELECT g AS id, 'row ' || g AS label, multirange(int4range(g, g + 1)) AS span, g * 1e12::numeric(18,2) AS big,
      (1e12 + g)::numeric(18,2) AS price, CASE WHEN g < 200000 THEN '1.5' ELSE '1e-30' END AS amount
    FROM generate_series(1, 200000) g;
    CREATE TABLE rates AS SELECT 2 AS rate;
    CREATE FUNCTION doubled(n int) RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN n * rate FROM rates; END';
    CREATE OPERATOR ## (RIGHTARG = int, FUNCTION = doubled);
    CREATE FUNCTION all_rates(anyelement) RETURNS SETOF int LANGUAGE sql STABLE AS 'SELECT rate FROM rates';
    CREATE MATERIALIZED VIEW unfilled AS SELECT 1 AS one WITH NO DATA;`);
});

const tarndb = (sql) => answer(replica.server.url, sql);
const explained = async (sql) => (await tarndb(sql)).rows.flat();

async function expectSame(sql) {
  expect(difference(await answer(replica.source, sql), await tarndb(sql), { exact: true })).toBeUndefined();
}

describe('a query of few rows', () => {
  test.each([
    'SELECT rate * g FROM rates, generate_series(1, 2049) g ORDER BY 1',
    'SELECT sum(rate * a * b) FROM rates, generate_series(1, 9000) a, generate_series(1::int8, 2000) b WHERE a % 7 < b % 5',
    'SELECT rate * 1e300::float8 FROM rates',
    'SELECT 1 / (rate - 2) FROM rates',
  ])('is answered though it is large, slow, unusual or wrong: %s', expectSame);
});

test('a statement that comes again is read by the clock and the settings of that time', async () => {
  const client = await connect(replica.server.url);
  const thrice = async (sql) =>
    [(await ask(client, sql)).rows, (await ask(client, sql)).rows, (await ask(client, sql)).rows].flat(2);
  expect(await thrice("SELECT 'now'::timestamptz = now() FROM rates")).toEqual(['t', 't', 't']);
  const rounded = "SELECT abs(extract(epoch FROM 'now'::timestamp(1)::time(1) - localtime)) < 0.06 FROM rates";
  expect(await thrice(rounded)).toEqual(['t', 't', 't']);
  await setTimeout(200);
  expect(await thrice(rounded)).toEqual(['t', 't', 't']);
  for (const hidden of [String.raw`E'n\x6fw'`, "'n' -- split\n 'ow'", "U&'n!006fw' UESCAPE '!'"])
    expect(await thrice(`SELECT ${hidden}::timestamptz = now() FROM rates`)).toEqual(['t', 't', 't']);
  expect(await thrice("SELECT 'today'::date = current_date FROM rates")).toEqual(['t', 't', 't']);
  for (const [style, month] of [
    ['MDY', '1'],
    ['DMY', '2'],
  ]) {
    await client.query(`SET DateStyle = ${style}`);
    expect(await thrice("SELECT extract(month FROM '1/2/2003'::date) FROM rates")).toEqual([month, month, month]);
  }
  await client.end();
});

test('a large LIMIT keeps its count and its offset', () =>
  expectSame('SELECT id, label, big FROM t LIMIT 150000 OFFSET 7'));

describe('EXPLAIN', () => {
  const mayFallBack = 'Falls back if a table is read by';

  test.each([
    ['SELECT count(*) FROM pg_class', ['Route: Catalog', 'Reason: it names no synced table', 'Embedded Postgres']],
    ['SELECT sum(id) FROM t', ['Route: DuckDB']],
    [
      'SELECT to_ascii(quote_ident(label)) FROM t',
      ['Route: DuckDB with bridge', 'Bridged: quote_ident(text), to_ascii(text)'],
    ],
    [
      'SELECT id FROM t ORDER BY span',
      [
        'Route: Fallback',
        expect.stringMatching(/^Reason: .*ordering by .*int4multirange/),
        'Pushed down: public.t (2 columns)',
      ],
    ],
    ['SELECT doubled(1)', ['Route: Catalog', expect.anything(), `${mayFallBack}: public.doubled()`]],
    ['SELECT ## 1', ['Route: Catalog', expect.anything(), `${mayFallBack}: public.doubled()`]],
    [
      "SELECT query_to_xml('TABLE rates', true, true, '')",
      ['Route: Catalog', expect.anything(), `${mayFallBack}: pg_catalog.query_to_xml()`],
    ],
    ['SELECT * FROM all_rates(1)', ['Route: Fallback', 'Reason: DuckDB cannot run a function that reads rates']],
  ])('names the route of %s', async (sql, lines) => {
    expect((await explained(`EXPLAIN (COSTS off) ${sql}`)).slice(0, lines.length)).toEqual(lines);
  });

  test.each([
    "SELECT rate FROM rates LIMIT array_length(('{{1},' || '{2}}')::int[], 1)",
    'SELECT rate FROM rates LIMIT doubled(1)',
    'SELECT 1 FROM rates a FULL JOIN rates b ON a.rate = b.rate AND EXISTS (SELECT FROM rates c WHERE c.rate = a.rate + b.rate)',
  ])('names the route that a run takes when the first cannot be planned: %s', async (sql) => {
    await expectSame(sql);
    // The added column makes it another statement, of which the server has learnt nothing.
    const [planned] = await explained(`EXPLAIN (COSTS off) ${sql.replace('SELECT', 'SELECT 0,')}`);
    const [run] = await explained(`EXPLAIN (COSTS off, ANALYZE) ${sql}`);
    expect(planned).toBe(run);
  });

  test('with VERBOSE shows the SQL that DuckDB runs', async () => {
    // So small a table is never cached, and another DuckDB can read it.
    const sql = 'SELECT sum(rate) FROM rates';
    const [json] = await explained(`EXPLAIN (VERBOSE, FORMAT json) ${sql}`);
    const [{ 'DuckDB SQL': compiled }] = JSON.parse(json);
    expect(await duck(compiled)).toEqual((await tarndb(sql)).rows);
    expect(await explained(`EXPLAIN VERBOSE ${sql}`)).toContain(`DuckDB SQL: ${compiled}`);
    expect((await explained(`EXPLAIN ${sql}`)).join()).not.toContain('DuckDB SQL');
  });

  test.each([
    ['SELECT id, label FROM t ORDER BY label', 'DuckDB', 'rows=200000 width=36'],
    ['SELECT count(*) FROM t', 'DuckDB', 'rows=1 width=8'],
    ['SELECT id FROM t ORDER BY label LIMIT 7', 'DuckDB', 'rows=7 width=4'],
    ['SELECT id FROM t ORDER BY span', 'Fallback', 'rows=200000 width=4'],
    ['SELECT generate_series(1, 30)', 'Catalog', 'rows=30 width=4'],
  ])('estimates the size of %s', async (sql, route, size) => {
    const [first] = await explained(`EXPLAIN ${sql}`);
    expect(first.replace(/\.\.\d+\.\d\d /, '..N ')).toBe(`Route: ${route}  (cost=0.00..N ${size})`);
  });

  test('gives postgres_fdw its remote estimates', async () => {
    const reader = await createSource(`CREATE EXTENSION postgres_fdw;
      CREATE SERVER replica FOREIGN DATA WRAPPER postgres_fdw
        OPTIONS (host '127.0.0.1', port '${replica.server.port}', dbname 'bemidb', use_remote_estimate 'true');
      CREATE USER MAPPING FOR postgres SERVER replica OPTIONS (user 'postgres');
      IMPORT FOREIGN SCHEMA public LIMIT TO (t, rates) FROM SERVER replica INTO public;`);
    for (const sql of [
      'SELECT count(*) FROM t',
      'SELECT label FROM t JOIN rates ON id = rate',
      'SELECT label FROM t JOIN (VALUES (3), (5)) v(n) ON id = n ORDER BY 1',
    ]) {
      expect(await answer(reader, sql)).toEqual(await answer(replica.source, sql));
    }
  });

  test('with ANALYZE names the route that gave the answer', async () => {
    const [json] = await explained(
      '/* a tool */ explain (analyze, format "json") (SELECT doubled(id) FROM t WHERE id < 4)',
    );
    expect(JSON.parse(json)).toMatchObject([
      { Route: 'Fallback', Reason: expect.stringContaining('reads rates'), Rows: 3 },
    ]);
  });

  test('refuses a write', async () => {
    expect((await tarndb('EXPLAIN ANALYZE WITH d AS (DELETE FROM t RETURNING 1) TABLE d')).error).toBe('25006');
  });
});

describe('the fallback', () => {
  test('loads the tables that a function reads', () =>
    expectSame('SELECT doubled(id), doubled(7) FROM t WHERE id < 4 ORDER BY 1'));

  test('can be turned off', async () => {
    const refused = { error: '0A000', message: expect.stringContaining('int4multirange') };
    expect(await tarndb('SET tarndb.fallback = off; SELECT id FROM t ORDER BY span')).toEqual(refused);
  });

  test.each([['SELECT id FROM t ORDER BY span LIMIT 1', 'int4multirange']])(
    'has a limit, past which %s names the construct',
    async (sql, construct) => {
      expect(await tarndb(`SET tarndb.fallback_limit = '1MB'; ${sql}`)).toEqual({
        error: '54000',
        message: expect.stringContaining(construct),
      });
    },
  );
});

describe('values that the fast plan does not expect', () => {
  test.each([
    'SELECT sum(price * price) FROM t',
    'SELECT sum(big * big * big), max(big * big * big) FROM t WHERE id > 199000',
    'SELECT sum(amount::numeric) FROM t',
    'SELECT min(1 / big) FROM t WHERE id < 100',
  ])('%s is still exact', expectSame);

  test('an error after rows were sent is not taken for their end', async () => {
    expect((await tarndb('SELECT repeat(label, 20), 1 / (200000 - id) FROM t')).error).toBe('22012');
  });

  test('a plan that fails after rows were sent says so, and works the next time', async () => {
    const sql = 'SELECT repeat(label, 20), amount::numeric + 1 FROM t';
    expect((await tarndb(sql)).error).toBe('40001');
    expect((await tarndb(sql)).rows.at(-1)[1]).toBe(`1.${'0'.repeat(29)}1`);
  });
});

test('parameters of any type are bound as Postgres binds them', async () => {
  const sql =
    'SELECT id, $2::numeric * id, $3::date + id FROM t WHERE id = ANY ($1) AND label LIKE $4 ORDER BY id LIMIT $5';
  const [postgres, server] = [await connect(replica.source), await connect(replica.server.url)];
  for (const values of [
    [[1, 2, 30], '1.50', 'Jan 5 2024', 'row _', 5],
    [null, null, null, null, null],
    ['{x}', 1, 'today', '', 1],
  ]) {
    expect(
      difference(await ask(postgres, sql, values), await ask(server, sql, values), { exact: true }),
    ).toBeUndefined();
  }
  await Promise.all([postgres.end(), server.end()]);
});

test('a materialized view that was never refreshed is refused as in Postgres', () => expectSame('TABLE unfilled'));

test('a server on empty storage follows syncs, and reads the past with as_of', async () => {
  const [source, storage] = [await createSource('CREATE TABLE a AS SELECT 1 AS n'), temporaryFolder()];
  const { url } = await startServer(storage);
  const rows = (sql) =>
    expect.poll(() => answer(url, sql).then(({ rows, error }) => rows ?? error), { timeout: 30_000 });
  await rows('TABLE a').toBe('42P01');
  await sync(source, storage);
  await rows('TABLE a').toEqual([['1']]);
  const then = new Date().toISOString();
  await run(source, "ALTER TABLE a RENAME n TO m; ALTER TABLE a RENAME TO b; ALTER TABLE b ADD k text DEFAULT 'k'");
  await sync(source, storage);
  await rows('SELECT m, k FROM b').toEqual([['1', 'k']]);
  await rows(`SET tarndb.as_of = '${then}'; SELECT n FROM a`).toEqual([['1']]);
  for (const time of ['2001-01-01', '1850-01-01', '0044-03-15 BC', '4000-01-01 BC', '-infinity']) {
    await rows(`SET timezone = 'Asia/Tokyo'; SET tarndb.as_of = '${time}'; TABLE a`).toBe('72000');
  }
  for (const time of ['20000-01-01', 'infinity'])
    await rows(`SET tarndb.as_of = '${time}'; SELECT m FROM b`).toEqual([['1']]);
});

test('files that a filter rules out are not read, and a missing file is a clear error', async () => {
  const { storage, server } = await replicate(`
    CREATE TABLE log (id int, at timestamptz, day date, cost numeric(9,2), code varchar(9)) PARTITION BY RANGE (id);
    CREATE TABLE old PARTITION OF log FOR VALUES FROM (0) TO (10);
    CREATE TABLE new PARTITION OF log DEFAULT;
    INSERT INTO log VALUES (1, '2001-01-01', '2001-01-01', 1.25, 'a'), (20, now(), 'infinity', 7.5, 'x');`);
  const { tables } = await latestVersion(new LocalStore(storage));
  rmSync(join(storage, tables.find(({ name }) => name === 'old').files[0].key));
  for (const filter of [
    'id > 1',
    '20 = id',
    "at > now() - interval '1 day'",
    "day > timestamp '2001-01-01'",
    'cost >= 1.251',
    "code IN ('x', 'y')",
  ]) {
    expect((await answer(server.url, `SELECT id FROM log WHERE ${filter}`)).rows, filter).toEqual([['20']]);
  }
  for (const sql of [
    'SELECT n FROM (SELECT DISTINCT cost, id AS n FROM (TABLE log) a) b WHERE n > 1',
    'SELECT id FROM (VALUES (20)) v(n) JOIN log ON id = n AND cost > 2',
    'SELECT id FROM (VALUES (20)) v(n) LEFT JOIN log ON cost > 2',
    'SELECT id FROM log RIGHT JOIN (VALUES (20)) v(n) ON cost > 2',
  ]) {
    expect((await answer(server.url, sql)).rows, sql).toEqual([['20']]);
  }
  for (const sql of [
    'SELECT id FROM log WHERE cost >= 1.25',
    'SELECT id FROM (SELECT id FROM log ORDER BY id LIMIT 1) a WHERE id > 1',
    'SELECT id FROM (SELECT id FROM log ORDER BY id OFFSET 1) a WHERE id > 1',
    'SELECT * FROM (SELECT id, rank() OVER (ORDER BY id) FROM log) a WHERE id > 1',
    'SELECT id FROM (SELECT DISTINCT ON (cost > 0) id FROM log) a WHERE id > 1',
    'SELECT id FROM (SELECT -id AS id FROM log) a WHERE id > 1',
    'SELECT id FROM log LEFT JOIN (VALUES (20)) v(n) ON cost > 2',
    'SELECT id FROM (VALUES (20)) v(n) FULL JOIN log ON id = n AND cost > 2',
  ]) {
    expect((await answer(server.url, sql)).error, sql).toBe('XX001');
  }
});

test('a statement that fails while its files are chosen does not leave a plan that reads them all', async () => {
  const { server } = await replicate(`
    CREATE TABLE log (id int) PARTITION BY RANGE (id);
    CREATE TABLE old PARTITION OF log FOR VALUES FROM (0) TO (10);
    CREATE TABLE new PARTITION OF log DEFAULT;
    INSERT INTO log VALUES (1), (20);
    CREATE FUNCTION bound() RETURNS int LANGUAGE plpgsql STABLE AS $$ BEGIN
      IF current_setting('application_name') = 'slow' THEN PERFORM pg_sleep(60); END IF;
      RETURN 10 / (current_setting('application_name') <> 'failing')::int;
    END $$;`);
  const sql = 'SELECT id FROM log WHERE id > bound()';
  const as = (name, text) => answer(`${server.url}?application_name=${name}`, text);
  expect((await as('slow', `SET statement_timeout = '2s'; ${sql}`)).error).toBe('57014');
  expect((await as('failing', sql)).error).toBe('22012');
  expect((await as('well', `EXPLAIN ${sql}`)).rows.flat()).toContain('Files: 1');
});

test('an error of DuckDB that nothing accounts for is logged and counted', async () => {
  const script = join(temporaryFolder(), 'init.sql');
  writeFileSync(script, "CREATE VIEW odd AS SELECT CAST(error('out of the blue') AS INTEGER) AS n FROM range(3);");
  const server = await startServer(replica.storage, ['--init-sql', script, '--http-port', '0']);
  const refusal = await answer(server.url, 'SET tarndb.fallback = off; SELECT n FROM odd');
  expect(refusal).toEqual({ error: '0A000', message: expect.stringContaining('out of the blue') });
  await expect.poll(server.log).toMatch(/"level":"?(40|warn).*"cause":"duckdb".*out of the blue/);
  const [, port] = /"httpPort":(\d+)/.exec(server.log());
  const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  expect(metrics).toContain('tarndb_query_defects_total{cause="duckdb"} 1\n');
});

test('an internal error that makes DuckDB refuse all work does not fail the next query', async () => {
  const script = join(import.meta.dirname, 'fatal-view.sql');
  const server = await startServer(replica.storage, ['--init-sql', script]);
  const url = `${server.url}?options=-ctarndb.fallback%3Doff`;
  expect((await answer(url, 'SELECT total FROM fatal')).message).toMatch(/INTERNAL|FATAL/);
  expect((await answer(url, 'SELECT count(label) FROM t')).rows).toEqual([['200000']]);
});

test('a broken invariant is reported before the query falls back', async () => {
  // No statement is known to break one, so this tree is damaged: it refers to a FROM item that it lacks.
  const tree = `({QUERY :cteList <> :jointree {FROMEXPR :fromlist ({RANGETBLREF :rtindex 2}) :quals <>}
    :rtable ({RANGETBLENTRY :rtekind 0 :relid ${firstOid}})})`;
  const planner = new Planner(plannedTree(tree), { catalog: () => ({}) });
  const [logger, onDefect] = [{ warn: vi.fn() }, vi.fn()];
  const duckdb = { vocabulary: () => ({}) };
  const execution = {
    replica: { logger, onDefect, duckdb, postgres: { databaseSchema: { digest: '' } }, catalog: () => ({}) },
    session: { settings: new Map(Object.entries(canonicalSettings)) },
  };
  const run = { parameterTypes: [], bindings: { parameters: [], resultFormats: [] } };
  const routes = new Router(planner, { readsTable: true }, { plans: new Map() }).tryRoutes(execution, run, (route) => [
    route,
  ]);
  expect((await routes.next()).value).toMatchObject({ kind: 'fallback' });
  expect(onDefect.mock.calls).toEqual([['invariant']]);
  expect(logger.warn.mock.calls[0][0].detail).toContain('fromStage');
});

test('local times are right on both sides of every change of offset', async () => {
  const zones = [
    'America/New_York',
    'Australia/Lord_Howe',
    'Africa/Cairo',
    'Pacific/Apia',
    'America/St_Johns',
    'Asia/Tokyo',
  ];
  const { source, server } = await replicate(`
    CREATE TABLE moments AS SELECT zone, at + step * interval '1 microsecond' AS at
    FROM (SELECT zone, at, timezone(zone, at) - timezone(zone, at - interval '1 minute') <> '1 minute' AS isChange
      FROM unnest('{${zones}}'::text[]) zone, generate_series(timestamptz '2009-01-01', '2038-01-01', '24 hours') day,
        -- Only the days on which a year begins or the offset changes are searched.
        generate_series(day, CASE WHEN to_char(day, 'DDD') = '001'
          OR timezone(zone, day + '24 hours') - timezone(zone, day - interval '1 minute') <> '24:01'
          THEN day + '23:30' END, '30 minutes') hour,
        LATERAL (VALUES (hour), (hour + '1 minute')) v(at)
      WHERE at = hour OR zone ~ 'Johns' AND hour < '2012-01-01') t, generate_series(-1, 0) step
    WHERE isChange OR to_char(at, 'DDD HH24:MI') = '001 00:00'`);
  for (const zone of zones) {
    const sql = `SET TimeZone = '${zone}'; SELECT at, at::timestamp FROM moments WHERE zone = '${zone}' ORDER BY 1`;
    expect(await answer(server.url, sql)).toEqual(await answer(source, sql));
  }
});

test('an ICU database sorts by its language, and equality stays exact', async () => {
  const source = await createSource(
    "CREATE TABLE w AS SELECT unnest('{Zoo,ant,Ant,ärm,a b,ab,zebra,Åsa}'::text[]) AS s",
    "LOCALE_PROVIDER icu ICU_LOCALE 'sv-SE'",
  );
  const storage = temporaryFolder();
  await sync(source, storage);
  const { url } = await startServer(storage);
  const sql = "SELECT s, s < 'b', s = 'ant', max(s) OVER (), rank() OVER (ORDER BY s COLLATE \"C\") FROM w ORDER BY s";
  expect(await answer(`${url}?options=-ctarndb.fallback%3Doff`, sql)).toEqual(await answer(source, sql));
});

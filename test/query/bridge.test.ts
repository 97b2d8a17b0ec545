import { readdirSync, readFileSync, watch } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { answer, ask, difference } from '../support/compare.ts';
import { connect } from '../support/source.ts';
import { replicate } from '../support/tarndb.ts';

let url: string;
let serverPid: number;
let postgres: pg.Client;
let tarndb: pg.Client;

beforeAll(async () => {
  const { source, server } = await replicate(readFileSync(new URL('bridge-source.sql', import.meta.url), 'utf8'));
  url = `${server.url}?options=-ctarndb.fallback%3Doff`;
  serverPid = server.child.pid;
  [postgres, tarndb] = [await connect(source), await connect(url)];
});
afterAll(() => Promise.all([postgres.end(), tarndb.end()]));

async function expectSame(sql, values?) {
  const expected = await ask(postgres, sql, values);
  const actual = await ask(tarndb, sql, values);
  expect(difference(expected, actual, { ordered: false, exact: true }), sql).toBeUndefined();
  return expected;
}

async function routeOf(sql) {
  return (await ask(tarndb, `EXPLAIN (COSTS off) ${sql}`)).rows[0][0];
}

async function onBoth(sql) {
  await Promise.all([postgres.query(sql), tarndb.query(sql)]);
}

describe('simplification', () => {
  test.each([
    "SELECT id + (7 >> 1), name SIMILAR TO '%(1|2)' FROM accounts",
    'SELECT net(cost), net(fee => cost, amount => 100), net(3, 2), twice(id) FROM visits',
    'SELECT describe_tag(name), describe_tag(nullif(name, name)), describe_tag(min(name) OVER ()) FROM accounts',
    'SELECT (ROW(1, 2), id) < (ROW(1, 3), 7 >> 1), id + (7 >> 1) FROM accounts',
    'SELECT id, visits_of(id), last_visit(id), second_visit(id), no_visit() FROM accounts',
    'SELECT id, dear_of(nullif(id, 3)), busy(id), visits_of(visits_of(id)) FROM accounts',
    'SELECT id FROM accounts a WHERE EXISTS (SELECT FROM accounts b WHERE b.id = visits_of(a.id) + 5)',
    'WITH c AS (SELECT 2 AS n) SELECT visits_of((SELECT n + id FROM c)) FROM accounts',
    'SELECT visits_of(id), sum(visits_of(id + 1)) FROM accounts GROUP BY 1',
    'SELECT id % 2, visits_of(id % 2) FROM accounts GROUP BY id % 2 HAVING busy(id % 2 + 1) OR true',
    'SELECT pair_visits((id, NULL)), total(ARRAY[id, 2]) FROM accounts',
    'SELECT all_visits(), other_visits()',
    'SELECT CASE WHEN id < 10 THEN per_visit(id) END FROM accounts',
    "SELECT * FROM daily('2024-03-10')",
    "SELECT d, m FROM daily(until => '2024-03-04', since => '2024-03-02') f (d, m) WHERE m > 1",
    'SELECT a.id, v.* FROM accounts a LEFT JOIN newest(nullif(a.id, 2)) v ON true',
    'SELECT array_agg(d) FROM descending() f (d)',
  ])('leaves nothing to Postgres in %s', async (sql) => {
    expect((await expectSame(sql)).error).toBeUndefined();
    expect(await routeOf(sql)).toBe('Route: DuckDB');
  });

  test.each([
    'SELECT bool_and(is_same(random())) FROM accounts',
    'SELECT id, is_before_b(tag), is_before_b(tag COLLATE "C") FROM accounts ORDER BY 1',
    'SELECT own_path(id), countdown(id), as_xml(name) FROM accounts ORDER BY id',
    'SELECT id + odd_numbers_to(10) FROM accounts ORDER BY 1',
    'SELECT CASE WHEN id > 99 THEN 1 / (id - id) ELSE id END FROM accounts WHERE EXISTS (SELECT 1 / 0) ORDER BY 1',
    'WITH unused AS (SELECT 1 / 0) SELECT id FROM (SELECT id, 1 / 0 FROM accounts) a ORDER BY 1',
    'SELECT id + 1 / 0 FROM accounts',
    'SELECT last_of_two() FROM accounts',
    'SELECT per_visit(id) FROM accounts',
    'SELECT generate_series(1, id) + NULL FROM accounts WHERE id = 3',
  ])('keeps the meaning of %s', (sql) => expectSame(sql));

  test('works with parameters', async () => {
    for (const id of [1, 11, null]) await expectSame('SELECT visits_of($1), count(*) FROM newest($1 + 1)', [id]);
  });

  test("reads a function's body under the settings and the clock of each run", async () => {
    for (const [path, zone] of [
      ['public', 'UTC'],
      ['other, public', 'Asia/Tokyo'],
      ['public', 'UTC'],
    ]) {
      await onBoth(`SET search_path = ${path}; SET TimeZone = '${zone}'`);
      for (let run = 0; run < 3; run++) {
        await expectSame('SELECT all_visits(), count(*) FROM public.visits WHERE since_march(at) AND is_now()');
      }
    }
  });

  test('leaves a slow call on constants to a run that can be cancelled', async () => {
    const sql = 'SELECT id + odd_numbers_to(1e15::bigint) FROM accounts';
    expect((await answer(url, `SET statement_timeout = '300ms'; ${sql}`)).error).toBe('57014');
    await expectSame('SELECT count(*) + 1 FROM accounts');
  });
});

describe('a bridged call', () => {
  async function noticesOf(sql, values?) {
    const notices: string[] = [];
    const note = ({ message }) => notices.push(message);
    tarndb.on('notice', note);
    await expectSame(sql, values);
    tarndb.off('notice', note);
    return notices;
  }

  test('carries the extreme values of each type there and back', async () => {
    const columns = 'b i2 i4 i8 f4 f8 d t ts tz s c n'.split(' ');
    const sql = `SELECT ${columns.map((column) => `same(${column}), same(ARRAY[${column}])::text`)} FROM extremes`;
    expect((await expectSame(sql)).rows).toHaveLength(6);
    await expectSame(
      'SELECT same(ROW(i4, s, b, i4, f4)::text), b = same(b), hashint2(i2), hashfloat4(f4) FROM extremes',
    );
  });

  test('gives each of many rows its own result', () =>
    expectSame(`SELECT sum(hashint4(id) % 1000 * id), sum(hashint4(bucket) % 1000 * id),
      md5(string_agg(quote_ident(nullif(label, id::text)), '' ORDER BY id)) FROM many`));

  test('sees each distinct input once a query', async () => {
    const notices = await noticesOf('SELECT sum(noted(bucket)) FROM many WHERE id < 9000');
    expect(notices.map(Number).sort((a, b) => a - b)).toEqual([...Array(50).keys()]);
  });

  test('sees every row, in order, if it is volatile', async () => {
    expect((await noticesOf('SELECT noted_volatile(id / 4) FROM accounts')).join('')).toBe('000111122223');
    expect(await noticesOf('SELECT noted_volatile(1) FROM accounts')).toHaveLength(12);
  });

  test('runs once in all if it mentions no column, and again in the next run', async () => {
    for (const value of [5, 5, 6]) {
      const sql = 'SELECT sum(hashint4(id + noted(noted($1) + 1))) FROM many WHERE id < 9000';
      expect(await noticesOf(sql, [value])).toEqual([`${value}`, `${value + 1}`]);
    }
  });

  test('without columns is read and printed under the settings of its session', async () => {
    await onBoth("SET TimeZone = 'Asia/Kathmandu'; SET DateStyle = German; SET IntervalStyle = iso_8601");
    const values = [
      "'2024-03-02'::timestamptz",
      "ARRAY['2024-03-02'::timestamptz]",
      "'-1 day 2s'::interval",
      "'visits'::regclass",
    ];
    const calls = [...values, '(1, NULL)::pair', "'a'::char(3)", 'NULL::int', "repeat('x', 70000)"].map(
      (value) => `same(${value})`,
    );
    const sql = `SELECT ${calls}, ${calls.map((call) => `${call}::text`)}, at > ${calls[0]} FROM visits WHERE id < 9`;
    expect((await expectSame(sql)).rows).toHaveLength(8);
    await onBoth("SET TimeZone = 'UTC'; SET DateStyle = ISO; SET IntervalStyle = postgres");
  });

  test('raises the error of a late row, but not one of a row or a constant that is skipped', async () => {
    expect((await expectSame('SELECT sum(hashint4(id) / same(60000 - id)) FROM many')).error).toBe('22012');
    expect((await expectSame('SELECT max(same(label)::inet::text) FROM many')).error).toBe('22P02');
    await expectSame('SELECT CASE WHEN id < 0 THEN noted(-1)::text::inet END FROM accounts');
  });

  test('is shared among executors without mixing up rows', () =>
    expectSame('SELECT sum(id * odd_numbers_to(id % 1500 + id / 1500)) FROM many WHERE id < 4000'));

  test('that is slow holds up no other, and can be cancelled', async () => {
    const slow = await connect(url);
    const [[pid]] = (await ask(slow, 'SELECT pg_backend_pid()')).rows;
    const endless = ask(slow, 'SELECT odd_numbers_to(id * 1000000000000000) FROM accounts');
    const state = async () => (await ask(tarndb, 'SELECT state FROM pg_stat_activity WHERE pid = $1', [pid])).rows;
    await expect.poll(state, { timeout: 30_000 }).toEqual([['active']]);
    for (let salt = 0; salt < 5; salt++) await expectSame(`SELECT hashint4(id + ${salt}) FROM accounts`);
    await tarndb.query('SELECT pg_cancel_backend($1)', [pid]);
    expect((await endless).error).toBe('57014');
    await slow.end();
  });

  test("is not harmed by a client that calls the bridge's own functions", async () => {
    expect((await ask(tarndb, 'SELECT tarndb.bridge_text(0) IS NULL FROM accounts LIMIT 1')).rows).toEqual([['t']]);
    expect((await ask(tarndb, 'SELECT tarndb.bridge_result(id::int8) FROM accounts')).error).toBe('XX000');
    expect((await ask(tarndb, 'SELECT tarndb.bridge_group(name) FROM accounts')).error).toBe('54000');
    expect((await ask(tarndb, 'SELECT binary_upgrade_set_next_pg_enum_oid(id) FROM accounts')).error).toBe('42501');
    await expectSame('SELECT hashint4(id) FROM accounts');
  });
});

describe('a bridged aggregate', () => {
  test.each([
    'SELECT add_up(id), tally(*), add_up(DISTINCT bucket), add_up(id) FILTER (WHERE id < 0) FROM many',
    'SELECT bucket, add_up(id), add_up(10 / bucket) FILTER (WHERE bucket > 0), hashint8(tally(*)) FROM many GROUP BY 1',
    'SELECT id / 2, add_up(nullif(bucket, 1)), range_agg(int4range(id, id + 1)) FROM many WHERE id < 5000 GROUP BY 1',
    'SELECT bucket % 2, bucket % 3, add_up(id) FROM many GROUP BY CUBE (1, 2)',
    'SELECT bucket, md5(chain(label ORDER BY id % 7 DESC, label)) FROM many WHERE id < 5000 GROUP BY 1',
    'SELECT chain(name ORDER BY int4range(id % 5, 9) DESC, id), chain(DISTINCT tag) FROM accounts',
    'SELECT chain(name) FROM (SELECT name FROM accounts ORDER BY id DESC) a',
    'SELECT mode() WITHIN GROUP (ORDER BY int4range(bucket / 40, 9)) FROM many WHERE id < 5000',
    'SELECT id, (SELECT add_up(v.id) FROM visits v WHERE v.account_id <= a.id) FROM accounts a',
    'SELECT sum(id * total) FROM (SELECT id, add_up(id) OVER (PARTITION BY id % 3) AS total FROM many) m',
    'SELECT id, add_up(id) FILTER (WHERE id > 9) OVER (PARTITION BY tag), tally(*) OVER () FROM accounts',
    'SELECT add_up(id), tally(*), chain(name) FROM accounts WHERE id < 0',
  ])('gives what Postgres does in %s', async (sql) => {
    expect((await expectSame(sql)).error).toBeUndefined();
  });

  test('sorts a group that outgrows work_mem on disk', async () => {
    const sql = "SELECT add_up(DISTINCT id), rank('5') WITHIN GROUP (ORDER BY label) FROM many";
    const { rows } = await expectSame(sql);
    const written: string[] = [];
    const folders = readdirSync(tmpdir()).filter((name) => new RegExp(`^tarndb-\\w+-${serverPid}-`).test(name));
    const watchers = folders.map((name) => watch(join(tmpdir(), name), (_event, file) => written.push(String(file))));
    onTestFinished(() => {
      for (const watcher of watchers) watcher.close();
    });
    expect((await answer(url, `SET work_mem = '64kB'; ${sql}`)).rows).toEqual(rows);
    expect(written.join()).toContain('pgsql_tmp');
  });

  test('takes a group that is larger than what Postgres may hold', async () => {
    const sql = 'SELECT add_up(id + length(label)), max(tally) FROM many, (SELECT tally(*) FROM many) t';
    expect((await answer(url, `SET tarndb.fallback_limit = '64kB'; ${sql}`)).rows).toEqual(
      (await ask(postgres, sql)).rows,
    );
  });
});

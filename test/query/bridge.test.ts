import { readFileSync } from 'node:fs';
import type pg from 'pg';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { answer, ask, difference } from '../support/compare.ts';
import { connect } from '../support/source.ts';
import { replicate } from '../support/tarndb.ts';

let url: string;
let postgres: pg.Client;
let tarndb: pg.Client;

beforeAll(async () => {
  const { source, server } = await replicate(readFileSync(new URL('bridge-source.sql', import.meta.url), 'utf8'));
  url = `${server.url}?options=-ctarndb.fallback%3Doff`;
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

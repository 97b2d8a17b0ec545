import { beforeAll, describe, expect, test } from 'vitest';
import { readCase, readCases } from '../support/cases.ts';
import { answer, difference } from '../support/compare.ts';
import { replicate } from '../support/tarndb.ts';

let source;
let server;
let url;
beforeAll(async () => {
  ({ source, server } = await replicate(readCase('shapes-source.sql')));
  url = `${server.url}?options=-ctarndb.fallback%3Doff`;
});

async function expectSameAnswer(sql, { ordered = false, fails = false } = {}) {
  const [expected, actual] = [await answer(source, sql), await answer(url, sql)];
  expect(expected.error !== undefined, expected.message).toBe(fails);
  expect(difference(expected, actual, { ordered, exact: true })).toBeUndefined();
}

test.each(readCases('shapes.sql'))('$name', ({ group, sql, ordered }) =>
  expectSameAnswer(sql, { ordered, fails: group === 'errors' }),
);

test('the latest row is found by an ASOF JOIN, unless its key has few rows', async () => {
  const joinsAsOf = async (name) => {
    const { sql } = readCases('shapes.sql').find((each) => each.name === name);
    return (await answer(url, `EXPLAIN (ANALYZE, VERBOSE) ${sql}`)).rows.join().includes('ASOF JOIN');
  };
  expect(await joinsAsOf('as-of/latest-and-next')).toBe(true);
  expect(await joinsAsOf('as-of/many-rows-for-a-key')).toBe(true);
  expect(await joinsAsOf('as-of/few-rows-for-a-key')).toBe(false);
});

describe('long lists', () => {
  const list = (item, length = 300) => Array.from({ length }, (_, index) => item(index)).join(', ');
  const ids = list((n) => n * 7);
  const pairs = list((n) => `(${n % 7}, 'r${n % 290}')`, 1200);

  test.each([
    ['integers', `id IN (${ids}), id::int8 NOT IN (${ids}, 5000000000), sensor IN (${ids}, NULL)`],
    ['numerics', `level IN (${list((n) => n / 8)}), level NOT IN (${list((n) => `${n}.5`)}, 'NaN', 1e50)`],
    [
      'strings',
      `label IN (${list((n) => `'r${n * 2}'`)}, 'it''s "\\ 😀'), label::char(5) NOT IN (${list((n) => `'r${n * 3} '`)})`,
    ],
    ['times', `at IN (${list((n) => `'2024-03-${1 + (n % 28)} ${n % 24}:00+02'`)}, 'infinity', '0044-03-15 BC')`],
    ['an array', `id = ANY ('{${ids}}'), level::float8 <> ALL ('{${ids},NULL}')`],
    ['pairs', `(sensor, label) IN (${pairs}), (sensor, label) NOT IN (${pairs})`],
    ['pairs with nulls', `(sensor, label) IN (${pairs}, (NULL, 'r4'), (3, NULL))`],
    ['VALUES', `(sensor, label) NOT IN (VALUES ${pairs}), (id, level) IN (VALUES ${list((n) => `(${n}, ${n / 4})`)})`],
    ['an OR', `${list((n) => `batch = ${n * 3}`, 30).replaceAll(',', ' OR')}`],
    ['a guarded operand', `CASE WHEN batch > 0 THEN 1000 / batch IN (${ids}) END`],
    ['a subquery', `(SELECT count(*) FROM events e WHERE r.sensor * e.id NOT IN (${ids}))`],
    ['a window', `count(*) FILTER (WHERE (sensor, label) IN (${pairs})) OVER (PARTITION BY batch IN (${ids}))`],
  ])('of %s', (_name, tests) => expectSameAnswer(`SELECT id, ${tests} FROM readings r`));

  test.each([
    ['WHERE', `SELECT id FROM readings WHERE (sensor, label) IN (${pairs}) AND batch NOT IN (${ids})`],
    ['a filter that skips a file', `SELECT id FROM parted WHERE id IN (${ids})`],
    [
      'VALUES of many types',
      `SELECT v.* FROM events e JOIN (VALUES ${list((n) => `(${n}, ${n}.25, 'a "${n}", NULL', date '2024-01-01', box '(0,0),(1,${n})', NULL)`)},
        (5000000000, 'NaN', NULL, 'infinity', NULL, NULL), (7, 1e40, 'NULL', '0044-03-15 BC', NULL, '')) v (id) USING (id)`,
    ],
    [
      'VALUES that are not all literals',
      `SELECT a.*, b.* FROM events e, (VALUES ${list((n) => `(${n}, date '2024-01-01')`)}, (1, timestamptz '2024-01-02')) a (id),
        (VALUES ${list((n) => `(${n}, '{${n}}'::int[])`)}) b (id) WHERE a.id = e.id AND b.id = e.id`,
    ],
    [
      'an outer join',
      `SELECT e.id, r.id FROM events e LEFT JOIN readings r ON r.batch = e.batch AND r.id + e.id IN (${ids})`,
    ],
    [
      'groups',
      `SELECT batch IN (${ids}), sum((id IN (${ids}))::int) FROM readings GROUP BY 1 HAVING count(*) NOT IN (${ids})`,
    ],
  ])('in %s', (_name, sql) => expectSameAnswer(sql));

  test('of pairs are matched by a hash join, and not against every row', async () => {
    const sql = `EXPLAIN SELECT id FROM readings WHERE (id, sensor) IN (${list((n) => `(${n}, ${n % 7})`)})`;
    const plan = (await answer(url, sql)).rows.join();
    expect(plan).toContain('HASH_JOIN');
    expect(plan).not.toContain('CROSS_PRODUCT');
  });
});

describe.each(['BERNOULLI', 'SYSTEM'])('TABLESAMPLE %s', (method) => {
  const sample = async (suffix) =>
    (await answer(url, `SELECT id FROM parted TABLESAMPLE ${method} ${suffix} ORDER BY id`)).rows.flat();

  test('keeps about the share that is asked for', async () => {
    const samples = await Promise.all([1, 2, 3, 4, 5, 6].map((seed) => sample(`(30) REPEATABLE (${seed})`)));
    const share = samples.flat().length / samples.length / 20_000;
    expect(Math.abs(share - 0.3)).toBeLessThan(method === 'SYSTEM' ? 0.1 : 0.01);
  });

  test('gives the same rows again only for the same seed', async () => {
    const first = await sample('(50) REPEATABLE (7)');
    expect(await sample('(50) REPEATABLE (7.0)')).toEqual(first);
    expect(await sample('(50) REPEATABLE (8)')).not.toEqual(first);
    expect(await sample('(50)')).not.toEqual(await sample('(50)'));
  });
});

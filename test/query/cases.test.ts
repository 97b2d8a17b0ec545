import { beforeAll, describe, expect, test } from 'vitest';
import { readCase, readCases } from '../support/cases.ts';
import { answer, difference } from '../support/compare.ts';
import { laterStates } from '../support/replica-states.ts';
import { replicate } from '../support/tarndb.ts';

/** The cases that need the fallback: DuckDB has no order for a type in them, or only Postgres can run or refuse them. */
const fallingBack = [
  'time/time-of-day',
  'json/ordering-and-equality',
  'types/interval-comparison',
  'aggregates/moving-form',
  'aggregates/moving-final-function',
  'aggregates/moving-form-without-order',
  'sets/endless-series-under-exists',
  'sets/long-series-under-an-outer-limit',
  'recursion/endless-for-each-row',
  'recursion/endless-and-read-twice',
  'intervals/smallest-sorted',
  'errors/undecided-sort',
  'errors/record-column-types',
  'errors/record-column-count',
  'errors/unnested-record-types',
];

let replica;
let corners;
beforeAll(async () => {
  [replica, corners] = await Promise.all(['source.sql', 'corners-source.sql'].map((file) => replicate(readCase(file))));
});

async function expectSameAnswer({ source, server }, { name, sql, ordered, exact, zerosInText = !exact }) {
  const fallback = fallingBack.includes(name) ? 'on' : 'off';
  const expected = await answer(source, sql);
  const actual = await answer(`${server.url}?options=-ctarndb.fallback%3D${fallback}`, sql);
  expect(expected.error === undefined || /^errors|bad-/.test(name.replace('structure/', ''))).toBe(true);
  expect(difference(expected, actual, { ordered, exact, zerosInText })).toBeUndefined();
}

describe.each(['queries.sql', 'structures.sql', 'tools.sql'])('%s', (file) => {
  test.each(readCases(file))('$name', (each) => expectSameAnswer(replica, each));
});

describe('corners.sql', () => {
  test.each(readCases('corners.sql'))('$name', (each) => expectSameAnswer(corners, { ...each, zerosInText: false }));
});

test('the fallback gives every table as the source prints it', async () => {
  for (const { name, sql } of readCases('queries.sql').filter(({ group }) => group === 'roundtrip')) {
    const forced = `SELECT t.* FROM (${sql.replace(/;$/, '')}) t WHERE EXISTS (SELECT FROM pg_am)`;
    const [expected, actual] = [await answer(replica.source, forced), await answer(replica.server.url, forced)];
    expect(difference(expected, actual, { ordered: false, exact: true }), name).toBeUndefined();
  }
});

test('every type prints as in Postgres under other styles', async () => {
  const styles = `SET DateStyle = 'German'; SET IntervalStyle = 'sql_standard'; SET TimeZone = 'Asia/Kathmandu';
    SET bytea_output = 'escape'; SET extra_float_digits = 0;`;
  for (const table of 'floats dates timestamps intervals bytes ranges shapes composites typed_arrays'.split(' ')) {
    const sql = `${styles} SELECT *, t::text, to_json(t) FROM awkward.${table} t ORDER BY id`;
    const [expected, actual] = [await answer(replica.source, sql), await answer(replica.server.url, sql)];
    expect(difference(expected, actual, { exact: true, zerosInText: true }), table).toBeUndefined();
  }
});

// Taking these replicas to each state is slow. The generator's tests visit the states without --all too.
describe.runIf(process.env.TARNDB_TEST_ALL).each(Object.keys(laterStates))('in the state %s', (state) => {
  beforeAll(() => Promise.all([replica, corners].map(laterStates[state])));

  test.each(['queries.sql', 'structures.sql', 'tools.sql'].flatMap(readCases))('$name', (each) =>
    expectSameAnswer(replica, each),
  );
  test.each(readCases('corners.sql'))('$name', (each) => expectSameAnswer(corners, { ...each, zerosInText: false }));
  test('no query has failed on the table cache and then run on the files', () =>
    expect(replica.server.log() + corners.server.log()).not.toMatch(/"warn".*(table cache|could not run as compiled)/));
});

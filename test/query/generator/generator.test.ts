import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { readCase, readCases } from '../../support/cases.ts';
import { answer, difference } from '../../support/compare.ts';
import { laterStates } from '../../support/replica-states.ts';
import { run } from '../../support/source.ts';
import { replicate } from '../../support/tarndb.ts';
import { generate, replay } from './generate.ts';
import { shrink } from './shrink.ts';
import { createTables } from './tables.ts';
import { Trial } from './trial.ts';

const seed = Number(process.env.TEST_SEED ?? 1);
const count = process.env.TARNDB_TEST_ALL ? 600 : 250;
const sample = Array.from({ length: count }, (_, number) => generate(seed, number));

let source;
let server;
let storage;
beforeAll(async () => {
  ({ source, server, storage } = await replicate(`${createTables(seed)};\n${readCase('nesting-source.sql')}`));
});

test.each(readCases('nesting.sql'))('$name', async ({ group, sql, ordered }) => {
  const expected = await answer(source, sql);
  const actual = await answer(`${server.url}?options=-ctarndb.fallback%3D${group === 'fallback' ? 'on' : 'off'}`, sql);
  expect(expected.error).toBeUndefined();
  expect(difference(expected, actual, { ordered, exact: true })).toBeUndefined();
  expect(server.log()).not.toContain('could not run as compiled');
});

test('generated queries get the answers of Postgres', {
  timeout: 600_000,
}, async () => {
  const trial = await Trial.open(source, server.url);
  onTestFinished(() => trial.close());
  const { wrong, defect, equal, equalWithRows, rejected } = await trial.run({ seed, count });
  expect(wrong).toEqual([]);
  expect(defect).toEqual([]);
  // A run proves little if most of its queries are refused, empty or invalid.
  expect(equal).toBeGreaterThan(count * 0.8);
  expect(equalWithRows).toBeGreaterThan(count * 0.5);
  expect(Object.values(rejected).reduce((sum, times) => sum + times, 0)).toBeLessThan(count * 0.03);
});

test.each(Object.keys(laterStates).map((state, index) => [state, index]))(
  'they do so in the state %s',
  async (state, index) => {
    await laterStates[state]({ source, server, storage });
    const trial = await Trial.open(source, server.url);
    onTestFinished(() => trial.close());
    const { wrong, defect, equal } = await trial.run({ seed, first: 10_000 * (index + 1), count: 30 });
    expect([wrong, defect]).toEqual([[], []]);
    expect(equal).toBeGreaterThan(20);
    expect(server.log()).not.toMatch(/"warn".*(table cache|could not run as compiled)/);
  },
);

test('a changed value is noticed', async () => {
  const trial = await Trial.open(source, server.url);
  onTestFinished(() => trial.close());
  await run(source, 'DELETE FROM a WHERE id = 1');
  const stale = await trial.run({ seed, count: 10, shrinks: false });
  expect(stale.wrong.length).toBeGreaterThan(0);
});

test.each([
  ...['LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN', 'CROSS JOIN', 'USING', 'LATERAL', 'ORDINALITY', 'VALUES'],
  ...['EXISTS', 'NOT IN (SELECT', 'ANY (SELECT', 'ALL (SELECT', 'WITH RECURSIVE', 'MATERIALIZED'],
  ...['UNION ALL', 'INTERSECT', 'EXCEPT ALL', 'ROLLUP', 'CUBE', 'GROUPING SETS', 'HAVING', 'FILTER'],
  ...['ROWS BETWEEN', 'RANGE BETWEEN', 'GROUPS BETWEEN', 'EXCLUDE', 'DISTINCT ON', 'OFFSET', 'WITH TIES', 'unnest'],
])('the quick run covers %s', (construct) => {
  expect(sample.some(({ sql }) => sql.includes(construct))).toBe(true);
});

test('a query is fixed by its seed and number, and by its recording', () => {
  expect(generate(seed, 7)).toEqual(sample[7]);
  for (const query of sample) expect(replay(query.recording).sql).toBe(query.sql);
});

test('shrinking keeps little but what makes a query fail', async () => {
  const fails = ({ sql }) => sql.includes('ROLLUP');
  const large = sample.find((query) => fails(query) && query.sql.length > 1000);
  const small = await shrink(large, fails);
  expect(fails(small)).toBe(true);
  expect(small.sql.length).toBeLessThan(large.sql.length / 3);
});

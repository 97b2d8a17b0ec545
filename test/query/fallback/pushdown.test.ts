import { beforeAll, expect, test } from 'vitest';
import { readCase, readCases } from '../../support/cases.ts';
import { answer, ask, difference } from '../../support/compare.ts';
import { connect } from '../../support/source.ts';
import { replicate } from '../../support/tarndb.ts';

let source;
let server;
beforeAll(async () => {
  ({ source, server } = await replicate(readCase('pushdown-source.sql')));
});

/** The table `events` takes about a megabyte even for one column. */
const withoutCopies = () => `${server.url}?options=-ctarndb.fallback_limit%3D32kB`;

test.each(readCases('pushdown.sql'))('$name', async ({ group, sql, ordered }) => {
  const expected = await answer(source, sql);
  const actual = await answer(group === 'copied' ? server.url : withoutCopies(), sql);
  expect(expected.error).toBeUndefined();
  expect(difference(expected, actual, { ordered, exact: true })).toBeUndefined();
  expect(server.log()).not.toContain('could not run as compiled');
});

test('parameters reach the subqueries', async () => {
  const sql = 'SELECT xmlelement(NAME a, $1::text, note)::text FROM events WHERE id = ANY ($2) ORDER BY id LIMIT $3';
  const [postgres, tarndb] = [await connect(source), await connect(withoutCopies())];
  for (const values of [
    ['x', [5, 6, 7], 2],
    [null, null, null],
  ]) {
    expect(await ask(tarndb, sql, values)).toEqual(await ask(postgres, sql, values));
  }
  await Promise.all([postgres.end(), tarndb.end()]);
});

test('an error in a subquery is the answer, also if the table is too large for Postgres to confirm it', async () => {
  for (const url of [server.url, withoutCopies()]) {
    expect((await answer(url, 'SELECT xmlelement(NAME a, sum(1 / kind)) FROM events')).error).toBe('22012');
  }
});

test('a function that has pushed down is refused again once the fallback is off', async () => {
  expect((await answer(server.url, 'SELECT events_of(1)')).rows).toEqual([['100']]);
  expect(await answer(server.url, 'SET tarndb.fallback = off; SELECT events_of(1)')).toEqual({
    error: '0A000',
    message: 'DuckDB cannot run a function that reads events, and the fallback is off',
  });
});

test('a notice arrives once, though the statement starts again', async () => {
  const client = await connect(server.url);
  const notices = [];
  client.on('notice', ({ message }) => notices.push(message));
  await client.query('SELECT noisy(), careful()');
  await client.end();
  expect(notices).toEqual(['once']);
});

test('a statement that waits for DuckDB can be cancelled', async () => {
  expect((await answer(server.url, "SET statement_timeout = '1s'; SELECT spin()")).error).toBe('57014');
  expect((await answer(server.url, 'SELECT events_of(1)')).rows).toEqual([['100']]);
});

test('the functions behind the pushdown give a client nothing', async () => {
  const call = "SELECT * FROM tarndb.pushed_rows(tarndb.push_down('x', '()')) r (n int)";
  expect((await answer(server.url, call)).rows).toEqual([]);
  expect((await answer(server.url, `${call} WHERE events_of(1) > 0`)).error).toBe('42704');
});

test('EXPLAIN shows what is pushed down', async () => {
  const sql = 'SELECT xmlelement(NAME a, count(*)) FROM events JOIN people p ON p.id = person GROUP BY code';
  const lines = (await answer(server.url, `EXPLAIN (COSTS off, VERBOSE) ${sql}`)).rows.flat();
  expect(lines.slice(0, 4)).toEqual([
    'Route: Fallback',
    expect.stringMatching(/^Reason: /),
    'Pushed down: public.events + public.people (filtered, joined, grouped, 1 column)',
    // The table cache loads in the background, so either table may be in it by now.
    expect.stringMatching(/^From (Parquet|the table cache): public\./),
  ]);
  expect(lines).toContain('Embedded Postgres');
  expect(lines.at(-1)).toMatch(/^DuckDB SQL: .*GROUP BY/s);
});

import type pg from 'pg';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ask, difference } from '../../support/compare.ts';
import { connect, createSource } from '../../support/source.ts';
import { startServer, sync, temporaryFolder } from '../../support/tarndb.ts';

/*
 * The translations that compute digits themselves are compared here on over a thousand ordinary values, and to the last
 * digit. The edge values of translations.test.ts are too few to meet a tie or a carry.
 */

/** `n(id, salt, digits)` is a repeatable integer of up to that many digits, with each length as likely as the others. */
const schema = `
  CREATE FUNCTION n(id int, salt int, digits int) RETURNS numeric LANGUAGE sql AS
    'SELECT hashint8extended(id, salt) % (10::numeric ^ (1 + abs(hashint4(id + salt * 7919)) % digits))::int8';
  CREATE TABLE sample AS SELECT id,
    (n(id, 1, 9) / 100)::numeric(12, 2) AS a, (n(id, 2, 6) / 10000)::numeric(18, 4) AS b, n(id, 3, 12)::int8 AS whole,
    (n(id, 4, 7) / 100)::numeric(65, 30) AS price, (n(id, 5, 3) / 1000)::numeric(65, 30) AS rate,
    (n(id, 6, 13) / 100)::numeric(65, 30) AS large, (n(id, 7, 17) * 1e-10)::numeric(65, 30) AS fine,
    (n(id, 8, 7)::numeric(65, 30) / 7)::numeric(65, 30) AS dense, n(id, 9, 6) / 7 AS quotient,
    CASE WHEN id % 997 = 0 THEN 'NaN' ELSE (n(id, 10, 15) / 7) * (n(id, 11, 4) / 13) END AS long,
    (n(id, 12, 9) / 100)::money AS cash, (n(id, 13, 8) / 1000)::float8 AS float,
    make_interval(n(id, 14, 2)::int, 0, 0, n(id, 15, 3)::int) * (id % 2) + n(id, 16, 12) * interval '1 us' AS span,
    timestamptz '2024-01-01' + n(id, 17, 9) * interval '1.001 s' AS at,
    (ARRAY['Europe/Berlin', 'america/new_york', 'Australia/Lord_Howe', 'UTC', 'CET', '+05:30', NULL])[1 + id % 7] AS zone
  FROM generate_series(1, 1200) id;
  INSERT INTO sample (id) VALUES (0);
  INSERT INTO sample (id, at, zone) SELECT -row_number() OVER (), day + step * interval '30 minutes', 'Europe/Berlin'
    FROM unnest('{2024-03-31, 2024-10-27}'::timestamptz[]) day, generate_series(0, 7) step;
  CREATE TABLE written AS SELECT id, to_char(at, 'DD/MM/YYYY') AS day, to_char(at, 'FMMonth FMDD, YYYY HH12:MI PM') AS words,
    to_char(at, 'YYYY-MM-DD"T"HH24:MI:SS.MS') AS iso, to_char(at, 'YYYYMMDD') AS packed FROM sample;`;

let postgres: pg.Client;
let tarndb: pg.Client;

beforeAll(async () => {
  const source = await createSource(schema);
  const storage = temporaryFolder();
  await sync(source, storage);
  const server = await startServer(storage);
  [postgres, tarndb] = [await connect(source), await connect(`${server.url}?options=-ctarndb.fallback%3Doff`)];
});
afterAll(() => Promise.all([postgres.end(), tarndb.end()]));

/** Expects the very text that Postgres prints, and unless `mayBridge`, a plan that does not ask Postgres for every row. */
async function expectSame(sql: string, mayBridge = false): Promise<void> {
  const [expected, actual] = [await ask(postgres, sql), await ask(tarndb, sql)];
  expect(expected.error, expected.message).toBeUndefined();
  expect(difference(expected, actual, { exact: true })).toBeUndefined();
  if (mayBridge) return;
  const { rows } = await ask(tarndb, `EXPLAIN (ANALYZE, COSTS off) ${sql}`);
  expect(rows.flat().filter((line) => line.startsWith('Bridged:'))).toEqual([]);
}

const onEachRow = (list: string, table = 'sample'): string => `SELECT id, ${list} FROM ${table} ORDER BY id`;
const inGroups = (list: string): string => `SELECT id % 50, ${list} FROM sample GROUP BY 1 ORDER BY 1`;

// No quotient here is below 0.0001. Postgres gives those 20 digits, and the last one may differ.
describe('in each row', () => {
  test.each([
    '(b / 7)::text, ((abs(a) + 1) / (1 + abs(id) % 400))::text, ((abs(b) + 1) / (abs(id) + 0.5))::text, a / 3 + 0, (whole / 16.0)::float8',
    'round(a / nullif(b, 0) * 100, 2), floor(a / 7), round(quotient, 3), ceil(quotient), round(float::numeric, 2)',
    'floor(id / 4.0), ceil(id / -4.0), round(id / 8.0, 2), trunc(-id / 2.5), round(a / 2, 2), round(b / 0.08), (id / 2.0)::int',
    'round(a / nullif(id % 8, 0), 2), floor(whole / nullif(id % 3, 0)::numeric), round(whole / 40.0, 1), round(a / 70000, -1)',
    'floor(whole * 1000 / 5e3), ceil(b / 1e9), round(9999::numeric(4) / 1), round(id::numeric(4) / 1.5, -4)',
    `floor(extract(epoch FROM at) / 1800) * 1800, ceil(extract(epoch FROM at + interval '90 years') / 1800)`,
    'round(quotient / 3, 12), round(7 / nullif(quotient, 0), 10), round(whole::numeric / nullif(whole + id, 0), 14)',
    '(price * (1 + rate))::text, (large * rate)::text, (large - price)::text, (-large)::text, (price % 7)::text',
    '(price / 7)::text, (large / nullif(rate, 0))::text, (price * rate / 3)::text, a::numeric(65, 30)',
    'round(price, 1), floor(price), large::numeric(14, 1), price::int, price::float8, large::float8, round(dense, 4)',
    'large > price, width_bucket(large, 0, 1000, 10), price::text, dense::text',
    '(fine * rate)::text, (fine * price)::text',
    `large > 100.5, large = 0.03, 7 >= long, long <> 0, round(nullif(long, 'NaN'), 2), long::float8`,
    'rank() OVER (ORDER BY large), count(*) OVER (PARTITION BY large), rank() OVER (ORDER BY long DESC)',
    'ln(abs(a) + 1)::text, ln(nullif(abs(b), 0)), ln(nullif(abs(whole), 0)::numeric), sqrt(abs(a))::text, sqrt(abs(b))',
    'b ^ 2, power(b, 3), round(power(abs(a), 0.3), 4), floor(log(abs(a) + 1)), round(exp(b / 10), 3), round(ln(abs(price) + 1), 5)',
    `to_char(a, 'FM999G990D00'), to_char(b, '99.99'), to_char(b, 'FM99.999'), to_char(price, '$9,999.9'), to_char(id, '00000')`,
    `to_char(float, 'FM99990.09'), to_char(float::real, '999.9'), to_char(whole, '999,999,999'), to_char(a / 7, '0000.00%')`,
    'cash * 3 - cash / 7, cash * 0.175::float8, cash::numeric, a::money, b::money, cash > 100::money, ARRAY[cash, cash]',
    `date_part('epoch', span), date_part('second', span), date_part('milliseconds', at), date_part('second', at)`,
    'span * 0.37, span / 7, span * float, justify_interval(span), span::interval(1), span::time, at::timestamptz(1)',
    `to_char(at, 'FMDDth Mon IYYY-"W"IW D WW W HH24:00'), to_char(span, 'DD HH24:MI:SS.MS'), date_trunc('hour', span)`,
    `(at, span) OVERLAPS (timestamptz '2024-01-01', interval '3 days'), at + make_interval(months => id % 9, secs => float)`,
  ])('%s', (list) => expectSame(onEachRow(list)));

  test('text is read as dates and timestamps', () =>
    expectSame(
      onEachRow(
        `to_date(day, 'DD/MM/YYYY'), to_timestamp(words, 'Month DD, YYYY HH12:MI AM'), to_date(packed, 'YYYYMMDD'),
          to_timestamp(iso, 'YYYY-MM-DD"T"HH24:MI:SS.MS'), to_date(day, 'DD-MM-YYYY')`,
        'written',
      ),
    ));

  test.each([
    '(dense * rate)::text, (long + 1)::text',
    'at AT TIME ZONE zone, at::timestamp AT TIME ZONE zone',
    `date_trunc('day', at, zone), at AT TIME ZONE 'MSK'`,
  ])('%s, with the help of Postgres', (list) => expectSame(onEachRow(list), true));
});

describe('in groups', () => {
  test.each([
    'sum(price)::text, avg(price)::text, avg(price)::numeric(12, 2), sum(price * (1 + rate))::text',
    'sum(large)::text, avg(large)::text, min(large), max(large), sum(price * 1000)::text, sum(coalesce(large, 0))',
    'round(avg(b / nullif(whole, 0)), 18), sum(fine * 1000)::text, sum(quotient), sum(a / (1 + abs(id) % 9))',
    'round(stddev(b), 4), round(stddev_pop(a), 2)',
    'sum(cash), min(cash), avg(span), percentile_cont(ARRAY[0.5, 0.93]) WITHIN GROUP (ORDER BY span)',
  ])('%s', (list) => expectSame(inGroups(list)));

  test('a standard deviation has the scale of its variance', () =>
    expectSame(inGroups('stddev(whole)::text, stddev_pop(a)::text, stddev(price)::text'), true));

  test('a total that outgrows its declared scale is computed again', () =>
    expectSame('SELECT sum(abs(price))::text, sum(price + 9e7)::text, max(price) < 1e12 FROM sample'));

  test.each(['sum(dense + 9e7)::text', 'sum(long)::text, round(avg(long), 3)'])(
    'a total of over 38 digits keeps them all: %s',
    (list) => expectSame(inGroups(list), true),
  );
});

import { serialize } from 'pg-protocol';
import { beforeAll, expect, test } from 'vitest';
import { answer, difference } from '../support/compare.ts';
import { replicate } from '../support/tarndb.ts';
import { binaryValues, randomTables, textValues } from '../support/values.ts';
import { Wire } from '../support/wire.ts';

const values = { ...binaryValues, ...textValues };

let replica;
beforeAll(async () => {
  replica = await replicate(randomTables(values).join(';'));
});

async function binaryRows(url, text) {
  const wire = await Wire.login(url);
  wire.send(serialize.parse({ text }), serialize.bind({ binary: true }), serialize.execute(), serialize.sync());
  const lines = await wire.until();
  wire.socket.destroy();
  return lines.sort();
}

test.each(Object.keys(values).map((type, index) => [type, `t${index}`]))(
  'random %s values come back as text and in binary',
  async (type, table) => {
    const sql = `SELECT * FROM ${table}`;
    const [expected, actual] = [await answer(replica.source, sql), await answer(replica.server.url, sql)];
    expect(
      difference(expected, actual, { ordered: false, exact: true, zerosInText: type === 'numeric' }),
    ).toBeUndefined();

    // The binary format holds the scale, which is kept only where it is declared.
    const binary = type === 'numeric' ? `SELECT round(a, 9) FROM ${table}` : `SELECT *, ROW(a, c) FROM ${table}`;
    expect(await binaryRows(replica.server.url, binary)).toEqual(await binaryRows(replica.source, binary));
  },
);

test('every numeric, network and range, and arrays and records of any content, have the binary format of Postgres', async () => {
  const numerics = `0 0.00 -0.5 0.00001 1 9999 10000 -12345.60 100000000.00000001 1e40 -1e-40 123456789e30 NaN Infinity
    -Infinity`.split(/\s+/);
  const queries = [
    `SELECT n, ARRAY[n, NULL] FROM (VALUES ${numerics.map((text) => `('${text}'::numeric)`)}) v(n)`,
    `SELECT d, d::timestamp, d::timestamptz FROM unnest('{infinity,-infinity,1999-12-31,0044-03-15 BC}'::date[]) d`,
    `SELECT a, a::cidr FROM unnest('{0.0.0.0/0,192.0.2.1,10.1.2.3/8,::,::ffff:1.2.3.4,2001:db8::1/64,NULL}'::inet[]) a`,
    `SELECT r, numrange(extract(epoch FROM lower(r)), 1e20, '(]'), daterange(lower(r)::date, upper(r)::date, '[]')
    FROM unnest('{empty,"(,)","[2024-01-01,infinity]","(0044-03-15 BC,2024-01-01 01:02:03.5)",NULL}'::tstzrange[]) r`,
    `SELECT '{}'::text[], NULL::int[], array_fill(repeat('x', 40), ARRAY[30]), ARRAY[ROW(g, NULL::text), NULL],
      CASE WHEN g % 2 = 0 THEN ROW(ARRAY[g::text, repeat('y', g % 50)], g * interval '1 mon -1 day 1 us', g::oid) END
    FROM generate_series(1, 3000) g`,
  ];
  for (const query of queries) {
    const sql = `SELECT q.* FROM (${query}) q WHERE EXISTS (SELECT FROM t0)`;
    const actual = await binaryRows(`${replica.server.url}?options=-ctarndb.fallback%3Doff`, sql);
    expect(actual).toEqual(await binaryRows(replica.source, sql));
  }
});

test.each(['', '(FORMAT csv, HEADER)', `(FORMAT csv, NULL 'no value here', ESCAPE '\\', FORCE_QUOTE (b))`, 'BINARY'])(
  'COPY %s writes random text as Postgres does',
  async (options) => {
    const copy = `COPY (SELECT a, b, c FROM t${Object.keys(values).indexOf('text')} ORDER BY 1, 2, 3) TO STDOUT ${options}`;
    const copied = async (url) => {
      const wire = await Wire.login(url);
      const lines = await wire.send(copy).until();
      wire.socket.destroy();
      return lines;
    };
    const expected = await copied(replica.source);
    expect(expected.length).toBeGreaterThan(10);
    expect(await copied(replica.server.url)).toEqual(expected);
  },
);

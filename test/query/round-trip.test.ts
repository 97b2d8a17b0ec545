import { serialize } from 'pg-protocol';
import { beforeAll, expect, test } from 'vitest';
import { answer, difference } from '../support/compare.ts';
import { replicate } from '../support/tarndb.ts';
import { randomTables, textValues, twinValues } from '../support/values.ts';
import { Wire } from '../support/wire.ts';

const values = { ...twinValues, ...textValues };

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

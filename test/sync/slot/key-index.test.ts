import { expect, onTestFinished, test, vi } from 'vitest';
import { openScratchDuckDB } from '../../../dist/sync/duckdb.js';
import { KeyIndex } from '../../../dist/sync/slot/key-index.js';
import { UnseenTransactions } from '../../../dist/sync/slot/unseen.js';

test('as files come and go, the index finds every row of a key without reading them', async () => {
  const duckdb = await openScratchDuckDB();
  const store = { localPath: (key) => key, pin: vi.fn(async () => ({ release() {} })) };
  const key = [1, 2].map((fieldId) => ({ name: '', fieldId, stored: { kind: 'string' } }));
  const index = new KeyIndex(key, { store, mostSearchedRows: 0, warn: (message) => expect.fail(message) });
  onTestFinished(() => index.close().then(duckdb.close));
  // The keys ('1', '11') and ('11', '1') differ only in where their parts meet.
  const fileOf = async (name, numbers) => {
    const path = `${duckdb.folder}/${name}.parquet`;
    await duckdb.query(`COPY (SELECT (n // 100)::text a, (n % 100)::text b FROM (SELECT unnest([${numbers}]) n))
      TO '${path}' (FIELD_IDS {a: 1, b: 2})`);
    return { key: path, path, rows: numbers.length, summaries: {}, numbers };
  };
  // One key fills several pages of the index.
  const wanted = await fileOf('wanted', [111, 5, 2999, 77_777]);
  let files = [await fileOf('repeated', Array(700).fill(5))];
  for (let round = 1; round <= 6; round++) {
    const numbers = Array.from({ length: 3000 / round }, (_, row) => (row * 7 * round) % 3000);
    files = [...files.filter((_, place) => place !== 2), await fileOf(round, numbers)];
    const rowsIn = ({ numbers }) => numbers.flatMap((number, row) => (wanted.numbers.includes(number) ? row : []));
    const expected = files.map((file) => [file.key, rowsIn(file)]).filter(([, rows]) => rows.length > 0);
    const isIndexed = async () => {
      store.pin.mockClear();
      const found = await index.find(duckdb, wanted, files);
      expect([...found].map(([file, rows]) => [file, rows.sort((a, b) => a - b)])).toEqual(expected);
      return store.pin.mock.calls.length === 0;
    };
    await vi.waitUntil(isIndexed, 20_000);
  }
});

test('transactions are carried over when their ids wrap around', () => {
  const unseen = new UnseenTransactions();
  const wrap = 2 ** 32;
  for (const [index, xid] of [wrap - 3, wrap - 2, 3, 4].entries()) unseen.add(xid, BigInt(index));
  unseen.observe(`${wrap - 2}:${wrap + 4}:${wrap - 2}`);
  expect(unseen.firstCommit).toBe(1n);
  unseen.observe(`${wrap + 4}:${wrap + 4}:`);
  expect(unseen.firstCommit).toBe(3n);
  unseen.observe(`${wrap + 5}:${wrap + 5}:`);
  expect(unseen.firstCommit).toBeUndefined();
});

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { digestsOf } from '../../dist/parquet/file.js';
import { frame, InvalidFooterError, mapFile } from '../../dist/parquet/footer.js';
import { readCase } from '../support/cases.ts';
import { duck, Replica } from '../support/replica.ts';
import { temporaryFolder } from '../support/tarndb.ts';

const mapOf = (data) => mapFile(data.length, async ({ start, end }) => data.subarray(start, end));

/** The byte ranges of each column's chunks, from the page offsets that DuckDB finds in the footer. */
async function chunksByDuckDB(path) {
  const rows =
    await duck(`SELECT list({start: start::int, "end": (start + total_compressed_size)::int} ORDER BY row_group_id)
    FROM (SELECT *, coalesce(dictionary_page_offset, data_page_offset) AS start FROM parquet_metadata('${path}'))
    GROUP BY column_id ORDER BY column_id`);
  return rows.flat();
}

async function writtenByDuckDB(rows) {
  const path = join(temporaryFolder(), 'file.parquet');
  await duck(`COPY (SELECT i % 7 AS a, [i] AS list, i::text AS s, (i % 100)::text AS "x.y" FROM range(${rows}) t(i)) TO '${path}'
    (COMPRESSION zstd, ROW_GROUP_SIZE 2048, FIELD_IDS {a: 5, list: {__duckdb_field_id: 7, element: 8}, s: 2, "x.y": 11})`);
  return path;
}

test('the chunks of a file that DuckDB wrote are found, with several row groups and Bloom filters', async () => {
  const path = await writtenByDuckDB(7000);
  const [[filters]] = await duck(`SELECT count(bloom_filter_offset)::int FROM parquet_metadata('${path}')`);
  expect(filters).toBeGreaterThan(2);
  const map = await mapOf(readFileSync(path));
  expect([5, 7, 2, 11].map((id) => map.get(id))).toEqual(await chunksByDuckDB(path));
});

test('the chunks of our own files are found, whatever the types of their columns', async () => {
  const replica = await Replica.of(readCase('source.sql'));
  await replica.sync({ rangeBytes: 2 ** 30 });
  const files = (await replica.version()).tables.flatMap((table) => table.files);
  expect(files.length).toBeGreaterThan(10);
  for (const file of files) {
    const path = replica.store.localPath(file.key);
    const columns = [...(await mapOf(readFileSync(path)))].filter(([id]) => id !== frame);
    expect(
      columns.map(([, ranges]) => ranges),
      file.key,
    ).toEqual(await chunksByDuckDB(path));
    expect(file).toMatchObject(await digestsOf(path));
  }
});

test('a damaged footer is refused or gives ranges inside the file, and does not affect later reads', async () => {
  const intact = readFileSync(await writtenByDuckDB(10));
  const expected = await mapOf(intact);
  const footerBytes = intact.readUint32LE(intact.length - 8);
  // The second kind of damage makes a list claim two billion items.
  const damage = fc.oneof(fc.uint8Array({ minLength: 1, maxLength: 8 }), fc.constant([0xfc, 255, 255, 255, 255, 7]));
  const property = fc.asyncProperty(fc.nat(footerBytes - 1), damage, async (offset, bytes) => {
    const data = Buffer.from(intact);
    data.set(bytes, data.length - 8 - footerBytes + offset);
    const outcome = await mapOf(data).catch((error) => error);
    if (outcome instanceof InvalidFooterError) return;
    expect(outcome).toBeInstanceOf(Map);
    for (const { start, end } of [...outcome.values()].flat()) expect(start <= end && end <= data.length).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: 1000 });
  expect(await mapOf(intact)).toEqual(expected);
});

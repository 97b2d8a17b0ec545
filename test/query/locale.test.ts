import { execFile } from 'node:child_process';
import { chmodSync } from 'node:fs';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { startPostgres } from '../../scripts/postgres.ts';
import { requireTool } from '../../scripts/tools.ts';
import { answer } from '../support/compare.ts';
import { Replica } from '../support/replica.ts';
import { createSource, run } from '../support/source.ts';
import { startServer, temporaryFolder } from '../support/tarndb.ts';

/** No decimals, a comma for the point, three decimals, parentheses, and a separator that is not ASCII. */
const locales = ['ja_JP', 'de_DE', 'ar_KW', 'fr_CA', 'en_US'];
const shared = {};

// One server follows each source in turn, so it also has to change its locale as it runs.
beforeAll(async () => {
  requireTool('localedef');
  const folder = temporaryFolder();
  chmodSync(folder, 0o755);
  const compile = (name) => promisify(execFile)('localedef', ['-i', name, '-f', 'UTF-8', `${folder}/${name}.UTF-8`]);
  await Promise.all(locales.map(compile));
  vi.stubEnv('LOCPATH', folder);
  shared.cluster = await startPostgres();
  vi.unstubAllEnvs();
  shared.replica = new Replica('');
  shared.server = await startServer(shared.replica.store.location);
}, 300_000);

afterAll(() => shared.cluster?.stop());

async function follow(url, options?) {
  const { replica, server } = shared;
  replica.url = url;
  await replica.sync(options);
  const { number } = await replica.version();
  await expect.poll(server.log, { timeout: 30_000 }).toContain(`Serving replica version ${number}"`);
}

async function expectSame(queries) {
  for (const sql of queries) {
    const expected = await answer(shared.replica.url, sql);
    expect(expected.rows, sql).toBeDefined();
    expect.soft(await answer(shared.server.url, sql), sql).toEqual(expected);
  }
}

async function moneySource(name, locale, sql, options = '') {
  const { url } = shared.cluster;
  await run(`${url}/postgres`, `CREATE DATABASE ${name} TEMPLATE template0 ${options}`);
  await run(`${url}/postgres`, `ALTER DATABASE ${name} SET lc_monetary = '${locale}.UTF-8'`);
  await run(`${url}/${name}`, sql);
  return `${url}/${name}`;
}

const prices = `CREATE TYPE item AS (label text, price money); CREATE DOMAIN fee AS money;
  CREATE TABLE prices AS SELECT id, n::money AS price, ARRAY[n::money, NULL] AS list, ROW('a', n::money)::item AS line, n::money::fee AS fee
    FROM (VALUES (1, 1000), (2, -1234567.891), (3, 0), (4, 499.5), (5, NULL)) v (id, n);
  CREATE VIEW dear AS SELECT id FROM prices WHERE price > '500'`;

const moneyQueries = [
  'SELECT * FROM prices ORDER BY price',
  "SELECT price::numeric::text, price > 500::money, price = '1000', price IN ('0', '7'), price::text FROM prices ORDER BY id",
  "SELECT price * 2, price / 3, price + id::money, price / '10'::money, id::text::money, cash_words(price) FROM prices ORDER BY id",
  'SELECT sum(price), min(price), max(fee), sum(price::numeric)::float8, array_agg(price ORDER BY id) FROM prices',
  "SELECT (line).price, list[1], list || price, to_jsonb(prices), concat(price, line), format('%s', list) FROM prices ORDER BY id",
  "SELECT price::text::money, ROW(price, id), coalesce(price, '5'), array_to_string(list, ';') FROM prices ORDER BY id",
  'SELECT unnest(list), sum(price) OVER (ORDER BY id) FROM prices ORDER BY id, 1',
  'SELECT id FROM dear ORDER BY id',
  // This one runs in the embedded Postgres.
  "SELECT price, line, price::numeric::text FROM prices JOIN pg_am ON amname = 'heap' WHERE price < '600' ORDER BY id",
  "SELECT 12.5::money, to_char(1, 'L9'), current_setting('lc_monetary')",
  'SET lc_monetary = "C"; SELECT price, price::numeric::text FROM prices ORDER BY id',
];

test.each(locales)('money under %s has the amounts and the text of the source', async (locale) => {
  await follow(await moneySource(locale.toLowerCase(), locale, prices));
  await expectSame(moneyQueries);
  const bound = (url) => run(url, 'SELECT id, $1::money FROM prices WHERE price = $1', ['1000']);
  expect((await bound(shared.server.url)).rows).toEqual((await bound(shared.replica.url)).rows);
  expect((await answer(shared.server.url, "SET lc_monetary = 'sv_SE.UTF-8'")).error).toBe('22023');
});

test('money of a second source is refused if its currency has other decimals', async () => {
  const replica = new Replica(await moneySource('dollars', 'en_US', prices));
  await replica.sync();
  await replica.sync({ url: await moneySource('yen', 'ja_JP', prices), schemaPrefix: 'yen_' });
  await replica.sync({ url: await moneySource('euros', 'de_DE', prices), schemaPrefix: 'euro_' });
  const server = await startServer(replica.store.location);
  const refused = { error: '0A000', message: expect.stringMatching(/cannot read the money .* yen_public\.prices/) };
  for (const sql of [
    ...['price', 'list', 'line', 'fee', 'p', 'xmlelement(NAME a, price)'].map(
      (item) => `SELECT ${item} FROM yen_public.prices p`,
    ),
    'SELECT id FROM yen_public.dear',
    "SELECT query_to_xml('SELECT price FROM yen_public.prices', true, true, '')",
  ]) {
    expect(await answer(server.url, sql), sql).toEqual(refused);
  }
  const rows = async (sql) => (await answer(server.url, sql)).rows;
  expect(await rows('SELECT sum(id) FROM yen_public.prices')).toEqual([['15']]);
  for (const schema of ['public', 'euro_public']) {
    expect(await rows(`SELECT price::numeric::int FROM ${schema}.prices WHERE id = 1`)).toEqual([['1000']]);
  }
  expect(server.log()).toContain('Columns of money in the schemas yen_* cannot be read');
});

test('archived numbers keep their amounts when their column becomes money', async () => {
  const url = await moneySource(
    'archived',
    'ja_JP',
    'CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 1000), (2, 7), (3, 8)',
  );
  await follow(url, { archive: ['public.t'] });
  await run(url, 'DELETE FROM t WHERE id < 3; ALTER TABLE t ALTER n TYPE money');
  await follow(url, { archive: ['public.t'] });
  expect((await run(shared.server.url, 'SELECT n FROM t ORDER BY id')).rows).toEqual([['￥1,000'], ['￥7'], ['￥8']]);
});

test('a source whose encoding lacks its currency symbol still syncs', async () => {
  const url = await moneySource('latin', 'ja_JP', 'CREATE TABLE plain AS SELECT 1 AS n', 'ENCODING LATIN1');
  expect((await answer(url, 'SELECT 1::money')).error).toBe('22P05');
  await follow(url, { dropArchivedRows: true });
  await expectSame(['TABLE plain']);
});

test.each([
  ['WIN1252', '€ é Š z ÿ a€ aé'],
  ['KOI8R', 'а б ц д ю Я ё z'],
  ['EUC_JP', '亜 一 愛 あ ｱ z'],
])('the C collation sorts by the bytes of %s', async (encoding, words) => {
  const url = await createSource('', `ENCODING '${encoding}' LOCALE 'C'`);
  await run(url, `CREATE TABLE words AS SELECT s, s::char(3) AS padded FROM string_to_table('${words}', ' ') s`);
  await follow(url, { dropArchivedRows: true });
  const [, second] = words.split(' ');
  await expectSame([
    'SELECT s, rank() OVER (ORDER BY padded) FROM words ORDER BY s',
    `SELECT min(s), max(s), count(*) FILTER (WHERE s > '${second}'), string_agg(s, '' ORDER BY s DESC) FROM words`,
    `SELECT greatest(s, '${second}'), ARRAY[s] < ARRAY['${second}'] FROM words WHERE s <= '${second}' ORDER BY s`,
    "SELECT s FROM words JOIN pg_am ON amname = 'heap' ORDER BY s",
  ]);
  const named = 'SELECT s FROM words ORDER BY s COLLATE "C"';
  if (encoding === 'EUC_JP') expect((await answer(shared.server.url, named)).error).toBe('0A000');
  else await expectSame([named]);
});

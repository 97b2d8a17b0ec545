import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readScript } from '../../src/query/init/script.ts';
import { answer } from '../support/compare.ts';
import { replicate, tarndb, temporaryFolder } from '../support/tarndb.ts';

function saved(content, name = 'init.sql') {
  const path = join(temporaryFolder(), name);
  writeFileSync(path, content);
  return path;
}

const script = `-- a comment; with a semicolon
SET threads = 1; /* nested /* comment; */ here */
CREATE VIEW "a;b" AS
  SELECT 'é;''' AS a, $x$;$x$ AS b, E'\\';' AS c;;
SELECT 1 -- no semicolon`;

test.each([
  ['UTF-8', Buffer.from(script)],
  ['UTF-8 with a mark and CRLF', Buffer.from(`\ufeff${script.replaceAll('\n', '\r\n')}`)],
  ['UTF-16', Buffer.from(`\ufeff${script}`, 'utf16le')],
  ['UTF-16 without a mark', Buffer.from(script, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\ufeff${script}`, 'utf16le').swap16()],
])('a script saved as %s is split into its statements', async (_name, bytes) => {
  expect((await readScript(saved(bytes))).statements).toEqual([
    { line: 2, sql: 'SET threads = 1' },
    { line: 3, sql: `CREATE VIEW "a;b" AS\n  SELECT 'é;''' AS a, $x$;$x$ AS b, E'\\';' AS c` },
    { line: 5, sql: 'SELECT 1 -- no semicolon' },
  ]);
});

test('the example sets nothing', async () => {
  expect((await readScript('init.sql')).statements).toEqual([]);
});

test.each([
  ['SET threads = 1;\n\nCREATE VIEW v AS\n  SELECT nope;', /line 4 of .*init\.sql: .*nope/],
  ["SELECT 1;\nSELECT 'open", /line 2 of /],
  [Buffer.from("\nSELECT 'é'", 'latin1'), /line 2 of .*\n?.*UTF-8/],
])('an error names its line and stops the start', async (content, message) => {
  const { code, stderr } = await tarndb([
    'start',
    '--port',
    '0',
    '--storage-path',
    temporaryFolder(),
    '--init-sql',
    saved(content),
  ]);
  expect(code).toBe(1);
  expect(stderr).toMatch(message);
});

test('its views are in the catalog and join with synced tables, and clients name no file', async () => {
  const csv = saved('code,rate,since\nEUR,1.25,2024-01-02\nJPY,0.5,2024-03-04\n', 'rates.csv');
  const init = saved(`SET threads = 1; SET preserve_insertion_order = false;
    CREATE VIEW rates AS FROM read_csv('${csv}');
    CREATE SCHEMA extra;
    CREATE VIEW extra.kinds AS SELECT current_setting('threads') AS threads, 0.5::DECIMAL(2,2) AS d, [1, 2] AS l, {a: 1} AS s, 7::HUGEINT AS h;
    CREATE VIEW sales AS SELECT 'hidden by the synced table' AS code;`);
  const { server } = await replicate("CREATE TABLE sales AS SELECT 'EUR' AS code, 8 AS amount", ['--init-sql', init]);
  const rows = async (sql) => (await answer(server.url, sql)).rows;

  expect(await rows('SELECT amount * rate, since + 1, initcap(code) FROM sales JOIN rates USING (code)')).toEqual([
    ['10', '2024-01-03', 'Eur'],
  ]);
  expect(await rows("SELECT *, (SELECT count(*) FROM rates, pg_am WHERE amname = 'heap') FROM extra.kinds")).toEqual([
    ['1', '0.50', '{1,2}', '{"a":1}', '7', '2'],
  ]);
  expect(
    await rows("SELECT table_name FROM information_schema.views WHERE table_schema IN ('public', 'extra') ORDER BY 1"),
  ).toEqual([['kinds'], ['rates']]);
  expect((await answer(server.url, `SELECT * FROM read_csv('${csv}')`)).error).toBe('42883');
});

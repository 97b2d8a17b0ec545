import { expect, test } from 'vitest';
import { createSource, run } from '../../support/source.ts';
import { startServer, sync, temporaryFolder } from '../../support/tarndb.ts';

const source = await createSource(`CREATE TABLE marks AS SELECT timestamptz '2024-01-02 03:00Z' AS at;
  CREATE MATERIALIZED VIEW later AS TABLE marks WITH NO DATA;
  CREATE SCHEMA far; CREATE TABLE far.away (); CREATE TEXT SEARCH CONFIGURATION far.words (COPY = simple)`);
for (const setting of [
  "timezone = 'Asia/Tokyo'",
  "datestyle = 'SQL, DMY'",
  "default_text_search_config = 'far.words'",
]) {
  await run(source, `ALTER DATABASE ${source.split('/').at(-1)} SET ${setting}`);
}
const storage = temporaryFolder();
await sync(source, storage, ['--pg-exclude-tables', 'far.*']);
const server = await startServer(storage);
const rowsOf = async (sql) => (await run(server.url, sql)).rows;

test("sessions start with those of the source's defaults that can be had", async () => {
  expect(await rowsOf(`SELECT at, date '03/04/2024' FROM marks`)).toEqual([['2024-01-02 12:00:00+09', '2024-04-03']]);
  expect(server.log()).toMatch(/lack a default of the source: .*default_text_search_config/);
});

test('the replica describes itself', async () => {
  expect(await rowsOf('SELECT schema, name, rows, synced_at < now(), last_error FROM tarndb.tables')).toEqual([
    ['public', 'later', '0', 't', null],
    ['public', 'marks', '1', 't', null],
  ]);
  expect(
    await rowsOf('SELECT number, tables, published_at = pg_last_xact_replay_timestamp() FROM tarndb.versions'),
  ).toEqual([['1', '2', 't']]);
  expect(await rowsOf('SELECT ispopulated FROM pg_matviews')).toEqual([['f']]);
});

test('the columns that an older psql asks for are there', async () => {
  const sql = `SELECT d.datname, d.daticulocale, c.colliculocale FROM pg_database d, pg_collation c WHERE collname = 'unicode'`;
  expect(await rowsOf(sql)).toEqual([['bemidb', null, 'und']]);
});

import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { gunzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { readInvocation } from '../../dist/cli/arguments.js';
import { verify } from '../../dist/sync/verify.js';
import { catalogs, logged, select } from '../support/catalog.ts';
import { duck, Replica } from '../support/replica.ts';

/** Has the replica read its source through a proxy, and returns a function that gives all that the source has sent. */
async function recordSource(replica) {
  const url = new URL(replica.url);
  const { hostname, port } = url;
  const received = [];
  const proxy = createServer((client) => {
    const source = connect(Number(port), hostname).on('data', (data) => received.push(data));
    for (const socket of [client, source]) socket.on('error', () => socket.destroy());
    client.pipe(source).pipe(client);
  });
  onTestFinished(() => proxy.close());
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  url.host = `127.0.0.1:${proxy.address().port}`;
  return { url: url.href, sent: () => Buffer.concat(received).toString('latin1') };
}

/** Returns all that the storage holds as text, with the Parquet files and the packs decoded. */
async function storedText(replica) {
  const texts = [JSON.stringify(await replica.version())];
  for (const key of await replica.keys()) {
    const rows = key.endsWith('.parquet') && (await duck(`FROM '${replica.store.localPath(key)}'`));
    const data = await replica.store.get(key);
    texts.push(rows ? JSON.stringify(rows) : String(key.endsWith('.gz') ? gunzipSync(data) : data));
  }
  return texts.join();
}

async function columnsByTable(replica) {
  const { tables } = await replica.version();
  return Object.fromEntries(tables.map(({ name, columns }) => [name, columns.map((column) => column.name).join(' ')]));
}

test('the values of excluded columns never leave the source, and the rest of the schema works', async () => {
  const replica = await Replica.of(`
    CREATE TABLE users (id int PRIMARY KEY, hash text DEFAULT 'in a definition' CHECK (hash <> 'in a definition!'),
      ssn text UNIQUE, shout text GENERATED ALWAYS AS (upper(ssn)) STORED, name text,
      tail text GENERATED ALWAYS AS (right(ssn, 9)) VIRTUAL, twice int GENERATED ALWAYS AS (id * 2) STORED);
    CREATE INDEX ON users (id) WHERE ssn <> 'in a definition'; COMMENT ON COLUMN users.ssn IS 'in a definition';
    INSERT INTO users (id, hash, ssn, name) VALUES (1, 'secret 1', 'secret 2', 'Ann'), (2, 'secret 3', NULL, 'Bo');
    CREATE TABLE audit AS SELECT 1 AS n, ARRAY[u] AS old FROM users u;
    CREATE TABLE cards (ssn text REFERENCES users (ssn), pin serial, code int GENERATED ALWAYS AS IDENTITY, n int,
      PRIMARY KEY (ssn, n));
    INSERT INTO cards (ssn, n) VALUES ('secret 2', 7);
    CREATE TABLE logs (day int, token text) PARTITION BY LIST (day); CREATE TABLE logs_1 PARTITION OF logs FOR VALUES IN (1);
    CREATE TABLE logs_2 PARTITION OF logs DEFAULT; INSERT INTO logs VALUES (1, 'secret 4'), (2, 'secret 5');
    CREATE VIEW names AS SELECT id, name FROM users;
    CREATE VIEW hashes AS SELECT id, hash AS h FROM users WHERE hash <> 'in a definition';
    CREATE MATERIALIZED VIEW copied AS SELECT h FROM hashes;
    CREATE MATERIALIZED VIEW whole AS SELECT id, to_jsonb(u) FROM users u;
    CREATE MATERIALIZED VIEW fine AS SELECT name, 'x' AS ssn FROM names; ANALYZE`);
  const { url, sent } = await recordSource(replica);
  const excludeColumns = [
    'public.users.hash',
    '*.*.ssn',
    'public.logs_1.token',
    'public.cards.pin',
    '*.*.code',
    '*.*.typo',
  ];
  const options = { url, excludeColumns, schemaPrefix: '', connections: 1 };
  await replica.sync(options);
  await replica.sql("UPDATE users SET hash = 'secret 6', name = 'Al' WHERE id = 1");
  await replica.sync(options);
  expect(replica.warnings).toEqual([
    '"*.*.typo" in --pg-exclude-columns matches no column.',
    'The materialized view public.copied is left out, because it reads a column in --pg-exclude-columns.',
    'The materialized view public.whole is left out, because it reads a column in --pg-exclude-columns.',
    'The replica lacks the query of materialized view public.fine: it needs column public.fine.ssn, which is not replicated.',
    'The replica lacks view public.hashes: it needs column public.users.hash, which is not replicated.',
  ]);
  expect(await columnsByTable(replica)).toEqual({
    users: 'id name twice',
    audit: 'n',
    cards: 'n',
    fine: 'name',
    logs: 'day',
    logs_1: 'day',
    logs_2: 'day',
  });
  const verdicts = await verify(replica.store, options, () => {});
  expect(new Set(verdicts.map(({ state }) => state))).toEqual(new Set(['equal']));
  expect(sent()).toContain('Ann');
  expect(sent()).not.toMatch(/secret \d/i);
  expect(await storedText(replica)).not.toMatch(/secret \d|in a definition/i);

  const catalog = await catalogs.open(await replica.version());
  const columns = `SELECT attrelid::regclass, string_agg(attname, ' ' ORDER BY attnum) FROM pg_attribute
    WHERE attrelid = ANY ('{users,audit,cards,fine,logs,logs_1,logs_2}'::regclass[]) AND attnum > 0 AND NOT attisdropped GROUP BY 1`;
  expect(Object.fromEntries(await select(catalog, columns))).toEqual(await columnsByTable(replica));
  const keys = `SELECT conname FROM pg_constraint WHERE connamespace = 'public'::regnamespace AND contype <> 'n'`;
  expect(await select(catalog, keys)).toEqual([['users_pkey']]);
  expect(await select(catalog, `SELECT count(*) FROM pg_inherits WHERE inhparent = 'logs'::regclass`)).toEqual([['2']]);
  expect(await select(catalog, `SELECT pg_get_viewdef('names') ~ 'users'`)).toEqual([['t']]);
  await expect(select(catalog, 'TABLE hashes')).rejects.toMatchObject({ code: '0A000' });
  expect(logged).toEqual([]);
});

test('a partition key and the key of an archive cannot be excluded', async () => {
  const replica = await Replica.of(`CREATE TABLE kept (ssn text PRIMARY KEY, n int);
    CREATE TABLE people (ssn text) PARTITION BY LIST (lower(ssn)); CREATE TABLE one PARTITION OF people FOR VALUES IN ('secret 1')`);
  const { failures } = await replica.attempt({ excludeColumns: ['*.*.ssn'], archive: ['public.kept'] });
  expect(failures.map(({ message }) => message)).toEqual(
    expect.arrayContaining([
      expect.stringMatching(/public.kept: an archive needs its primary key, and "ssn" is excluded/),
      expect.stringMatching(/public.people: it is partitioned by the excluded column "ssn"/),
    ]),
  );
  expect(await storedText(replica)).not.toMatch(/secret/);
});

test('a column that was synced before is purged, from archived rows only when asked, and can come back', async () => {
  // With this many definitions, versions share a pack of parts.
  const filler = Array.from({ length: 400 }, (_, n) => `CREATE DOMAIN filler${n} AS int`).join(';');
  const replica =
    await Replica.of(`CREATE TABLE plain AS SELECT g AS id, 'secret ' || g AS ssn FROM generate_series(1, 3) g;
    CREATE TABLE kept AS TABLE plain; ALTER TABLE kept ADD PRIMARY KEY (id); ${filler}`);
  const archive = ['public.kept'];
  await replica.sync({ archive });
  await replica.sql('DELETE FROM kept WHERE id = 1');
  await replica.sync({ archive });

  const options = { archive, excludeColumns: ['*.*.ssn'], retention: 0 };
  const { failures } = await replica.attempt(options);
  expect(failures).toMatchObject([{ name: 'kept', message: expect.stringMatching(/--drop-archived-rows/) }]);
  await replica.sync({ ...options, full: true, dropArchivedRows: true });
  expect(await storedText(replica)).not.toMatch(/secret/);
  await replica.sync(options);
  expect(await replica.rows('kept')).toEqual([['1'], ['2'], ['3']]);

  await replica.sync({ archive });
  expect((await replica.rows('plain')).map(([, ssn]) => ssn)).toEqual(['secret 1', 'secret 2', 'secret 3']);
  expect((await replica.rows('kept')).map(([, ssn]) => ssn)).toEqual([null, 'secret 2', 'secret 3']);
});

test('a pattern without its schema is refused', () => {
  expect(() => readInvocation(['sync', '--pg-exclude-columns', 'users.ssn'], {})).toThrow(/schema\.table\.column/);
});

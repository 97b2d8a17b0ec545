import { chmodSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ImageCache } from '../../../dist/query/postgres/image-cache.js';
import { readImageFile, writeImageFile } from '../../../dist/query/postgres/image-file.js';
import { createSource, run } from '../../support/source.ts';
import { startServer, sync, temporaryFolder } from '../../support/tarndb.ts';

// There are enough partitions and foreign keys for their catalog rows to be hidden, and enough objects to be cached.
const each = (count, sql) => Array.from({ length: count }, (_, n) => sql(n)).join(';\n');
const source = await createSource(`
  CREATE TABLE owners (id int PRIMARY KEY);
  CREATE TABLE events (id int, "a, CONSTRAINT b PRIMARY KEY (c))" text DEFAULT 'x' CHECK (id >= 0),
    owner int REFERENCES owners, PRIMARY KEY (id) INCLUDE (owner)) PARTITION BY RANGE (id);
  CREATE INDEX ON events (owner);
  CREATE TABLE "Default" PARTITION OF events DEFAULT;
  ${each(40, (n) => `CREATE TABLE events_${n} PARTITION OF events FOR VALUES FROM (${n * 10}) TO (${n * 10 + 10})`)};
  CREATE TABLE hashed PARTITION OF events FOR VALUES FROM (400) TO (500) PARTITION BY HASH (id);
  ${each(20, (n) => `CREATE TABLE hashed_${n} PARTITION OF hashed FOR VALUES WITH (MODULUS 20, REMAINDER ${n})`)};
  ${each(40, (n) => `CREATE TABLE things_${n} (id serial, owner int REFERENCES owners ON DELETE CASCADE)`)};
  ${each(130, (n) => `CREATE SEQUENCE numbers_${n}`)};
  CREATE VIEW grouped AS SELECT * FROM events_2 GROUP BY id;
  CREATE FUNCTION kind(events) RETURNS text LANGUAGE plpgsql AS $$ BEGIN RETURN 'event'; END $$;
  CREATE FUNCTION kind(anycompatiblearray) RETURNS text LANGUAGE plpgsql AS $$ BEGIN RETURN 'array'; END $$;
  INSERT INTO events SELECT generate_series(5, 520, 45)`);
const [storage, cache] = [temporaryFolder(), temporaryFolder()];
await sync(source, storage);

const catalogQueries = [
  `SELECT inhrelid::regclass::text, inhparent::regclass::text FROM pg_inherits`,
  `SELECT pg_get_indexdef(indexrelid), indisvalid FROM pg_index WHERE indrelid >= 16384
    AND indrelid::regclass::text !~ '^pg_toast'`,
  `SELECT conrelid::regclass::text, contype, pg_get_constraintdef(oid), conislocal FROM pg_constraint
    WHERE connamespace = 'public'::regnamespace AND contype <> 'n'`,
  `SELECT tgrelid::regclass::text, tgfoid::regproc::text, count(*) FROM pg_trigger GROUP BY 1, 2`,
  `SELECT relid::text, parentrelid::text, level FROM pg_partition_tree('events')`,
  `SELECT pg_get_partition_constraintdef('"Default"'::regclass)`,
];

async function expectSame({ url }, queries) {
  const sorted = async (at, sql) => (await run(at, sql)).rows.map(String).sort();
  for (const sql of queries) expect(await sorted(url, sql), sql).toEqual(await sorted(source, sql));
}

/** Stops a server and returns its warnings and errors, except those that depend on the machine's speed. */
async function warningsOf(server) {
  const lines = (await server.stop()).stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  return lines.filter(({ level, msg }) => level !== 'info' && msg !== 'Slow query').map(({ msg }) => msg);
}

const imagePath = () =>
  join(
    cache,
    'catalogs',
    readdirSync(join(cache, 'catalogs')).find((name) => name.endsWith('.image')),
  );
const serve = (folder = cache) => startServer(storage, ['--cache-path', folder]);

test('queries are right before the partitions are attached, and the catalog is right afterwards', async () => {
  const server = await serve();
  await expectSame(server, [
    'SELECT * FROM events',
    'SELECT count(*) FROM hashed',
    'TABLE grouped',
    `SELECT id, pg_partition_root('hashed_3')::oid = 'events'::regclass::oid FROM events_0`,
    'SELECT * FROM events_0 GROUP BY id',
    'SELECT kind(e) FROM events_0 e',
    ...catalogQueries,
  ]);
  expect(await warningsOf(server)).toEqual([]);
  expect(statSync(imagePath()).mode & 0o777).toBe(0o600);
  expect(readFileSync(imagePath()).includes(new URL(source).host)).toBe(false);
});

test('a restart loads the cached catalog, and applies what has changed since', async () => {
  // An image keeps the warnings of its making, so one that is added here shows that the server has loaded it.
  const path = imagePath();
  const image = readImageFile(path);
  image.schema.warnings.set('This came from the cache.', '');
  rmSync(path);
  writeImageFile(path, image);
  await run(source, 'DROP TABLE events_7; ALTER TABLE events ADD note text; ALTER TABLE owners ADD name text');
  await sync(source, storage);

  const server = await serve();
  await expectSame(server, ['SELECT * FROM events', ...catalogQueries]);
  expect(await warningsOf(server)).toEqual(['This came from the cache.']);
});

test("an image that is damaged, or is another build's, is not loaded", () => {
  const bytes = readFileSync(imagePath());
  const flipped = (at) => Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1);
  const read = (contents, mode = 0o600) => {
    const path = join(temporaryFolder(), 'image');
    writeFileSync(path, contents);
    chmodSync(path, mode);
    return readImageFile(path);
  };
  expect(read(bytes)).toBeDefined();
  for (const contents of [flipped(0), flipped(bytes.length >> 1), bytes.subarray(0, -1), bytes.subarray(0, 100), '']) {
    expect(read(contents)).toBeUndefined();
  }
  expect(read(bytes, 0o666)).toBeUndefined();
});

test('a cache that cannot be written costs one warning, and one that can keeps four replicas', async () => {
  const { databaseSchema } = readImageFile(imagePath()).schema;
  const warnings = [];
  const cacheIn = (folder, replica) => new ImageCache(folder, replica, { warn: (text) => warnings.push(text) });
  const write = async (path) => writeFileSync(path, '');
  const folder = temporaryFolder();
  for (const replica of 'abcdef') expect(await cacheIn(folder, replica).update(databaseSchema, write)).toBe(true);
  expect(readdirSync(folder).filter((name) => name.endsWith('.image'))).toHaveLength(4);

  const blocked = cacheIn(join(imagePath(), 'under a file'), 'a');
  expect([await blocked.update(databaseSchema, write), await blocked.update(databaseSchema, write)]).toEqual([
    false,
    false,
  ]);
  expect(warnings).toEqual([expect.stringContaining('Cannot cache the catalog')]);
});

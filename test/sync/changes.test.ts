import { expect, test } from 'vitest';
import { seeded } from '../support/random.ts';
import { Replica } from '../support/replica.ts';
import { connect } from '../support/source.ts';

const items = `CREATE TYPE mood AS ENUM ('calm', 'glad'); CREATE TYPE pair AS (a int, b text);
  CREATE TABLE items (id int PRIMARY KEY, body text, mood mood, pair pair) WITH (autovacuum_enabled = false);
  INSERT INTO items SELECT g, md5(g::text), 'calm', ROW(g, 'x')::pair FROM generate_series(1, 3000) g`;

test('an unchanged table is not copied, and a range that has mostly changed is copied whole', async () => {
  const replica = await Replica.of(items);
  expect(await replica.sync()).toBe(3000);
  const tableFiles = await replica.keys(/^public/);
  await replica.sql('SELECT FROM items FOR UPDATE');
  await replica.sql('VACUUM FREEZE items');
  expect(await replica.sync()).toBe(0);
  expect(await replica.keys(/^public/)).toEqual(tableFiles);

  const { files } = await replica.table('items');
  await replica.sql('DELETE FROM items WHERE id <= 400');
  await replica.sql('VACUUM items');
  await replica.sql(
    "INSERT INTO items SELECT -g, md5(g::text), 'glad', ROW(g, 'x')::pair FROM generate_series(1, 300) g",
  );
  const copied = await replica.sync();
  const [first, ...others] = (await replica.table('items')).files;
  expect([copied, first.rows, others]).toEqual([files[0].rows - 100, files[0].rows - 100, files.slice(1)]);
  expect(await replica.sync({ full: true })).toBe(2900);
  await replica.expectMirror();
});

test('a transaction that commits after a later one was synced is not missed', async () => {
  const replica = await Replica.of(items);
  const late = await connect(replica.url);
  await late.query("BEGIN; UPDATE items SET body = 'late' WHERE id = 5; DELETE FROM items WHERE id = 1500");
  await replica.sql('INSERT INTO items VALUES (0)');
  await replica.sync();
  await late.query('COMMIT');
  await late.end();
  await replica.sync();
  await replica.expectMirror();
});

test('changes that touch no row are seen', async () => {
  const replica = await Replica.of(`${items}; CREATE TABLE names AS SELECT 'items'::regclass AS name`);
  await replica.sync();
  for (const change of [
    "ALTER TYPE mood RENAME VALUE 'calm' TO 'still'",
    'ALTER TYPE pair DROP ATTRIBUTE b, ADD ATTRIBUTE b text',
    'ALTER TYPE pair ADD ATTRIBUTE c date',
    'ALTER TABLE items ADD extra int DEFAULT 7, ADD twice int GENERATED ALWAYS AS (id * 2) VIRTUAL',
    'ALTER TABLE items ALTER twice SET EXPRESSION AS (id * 3)',
    'ALTER TABLE items DROP extra, ADD extra int DEFAULT 8',
    'ALTER TABLE items RENAME TO things',
  ]) {
    await replica.sql(change);
    await replica.sync();
    await replica.expectMirror();
  }
});

test('field ids follow renames, and are never given out twice', async () => {
  const replica = await Replica.of("CREATE TABLE t (a int, b int, c text[]); INSERT INTO t VALUES (1, 2, '{x}')");
  const ids = async () =>
    Object.fromEntries((await replica.table('t')).columns.map(({ name, fieldId }) => [name, fieldId]));
  await replica.sync();
  await replica.sql('ALTER TABLE t RENAME a TO x; ALTER TABLE t RENAME b TO a; ALTER TABLE t RENAME x TO b');
  expect(await replica.sync()).toBe(0);
  expect(await ids()).toEqual({ b: 1, a: 2, c: 3 });
  await replica.expectMirror();
  await replica.sql('ALTER TABLE t ALTER b TYPE bigint, ALTER a TYPE text, DROP c, ADD d int');
  await replica.sync();
  expect(await ids()).toEqual({ b: 1, a: 5, d: 6 });
});

test('another database with the same tables replaces the rows', async () => {
  const first = await Replica.of(items);
  await first.sync();
  const second = await Replica.of(items.replace('md5(g::text)', 'md5((-g)::text)'), first.store);
  await second.sync();
  await second.expectMirror();
});

test.each([1, 2])('random changes always leave a mirror (seed %i)', async (seed) => {
  const random = seeded(seed).below;
  const replica = await Replica.of(`${items};
    CREATE TABLE parts (id int, amount numeric, tags int[]) PARTITION BY RANGE (id);
    CREATE TABLE parts_0 PARTITION OF parts FOR VALUES FROM (0) TO (1000); CREATE TABLE parts_rest PARTITION OF parts DEFAULT;
    INSERT INTO parts SELECT g, g FROM generate_series(1, 2000) g;
    CREATE MATERIALIZED VIEW totals AS SELECT id % 7 AS key, count(*) FROM parts GROUP BY 1; CREATE UNIQUE INDEX ON totals (key)`);
  const pick = (...choices) => choices[random(choices.length)];
  const some = () => pick(`id % ${2 + random(400)} = 0`, `id / 50 = ${random(60)}`);
  const table = () => pick('items', 'parts');
  const column = () => `c${random(3)}`;
  const changes = [
    () =>
      `INSERT INTO ${table()} (id) SELECT ${random(9000)} + g FROM generate_series(1, ${random(900)}) g ON CONFLICT DO NOTHING`,
    () => `UPDATE items SET body = repeat('${random(99)}', ${pick(1, 9, 3000)}) WHERE ${some()}`,
    () =>
      `UPDATE parts SET amount = '${pick('1.5', '2.125', '1e25', '7', 'NaN')}', tags = '${pick('{1}', '{}', '{{1}}')}' WHERE ${some()}`,
    () => `UPDATE ${table()} SET id = id + ${random(20000)} WHERE ${some()}`,
    () => `DELETE FROM ${table()} WHERE ${some()}`,
    () => `BEGIN; DELETE FROM ${table()}; ROLLBACK`,
    () => `${pick('VACUUM', 'VACUUM FREEZE', 'VACUUM FULL', 'ANALYZE')} ${table()}`,
    () => pick('TRUNCATE parts_0', 'CLUSTER items USING items_pkey', 'ALTER TABLE items SET UNLOGGED'),
    () => `ALTER TABLE ${table()} ADD ${column()} ${pick('int', 'text', 'numeric(5,1)')} DEFAULT '${random(9)}'`,
    () => `ALTER TABLE ${table()} ${pick(`DROP ${column()}`, `RENAME ${column()} TO ${column()}`)}`,
    () => `ALTER TABLE ${table()} ALTER ${column()} TYPE ${pick('bigint', 'float8', 'numeric')} USING id % 9`,
    () =>
      `ALTER TABLE parts ${pick('DETACH PARTITION parts_0', 'ATTACH PARTITION parts_0 FOR VALUES FROM (0) TO (1000)')}`,
    () => `REFRESH MATERIALIZED VIEW ${pick('totals', 'CONCURRENTLY totals', 'totals WITH NO DATA')}`,
    () => pick('DROP TABLE copy', `CREATE TABLE copy AS SELECT id, ${random(9)} AS n FROM ${table()}`),
  ];
  let applied = 0;
  for (let round = 0; round < 15; round++) {
    // Postgres refuses those that make no sense just now.
    for (let step = 0; step < 5; step++)
      await replica.sql(pick(...changes)()).then(
        () => applied++,
        () => {},
      );
    await replica.sync({ retention: 0 });
    await replica.expectMirror();
  }
  expect(applied).toBeGreaterThan(40);
});

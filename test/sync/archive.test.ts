import { expect, test } from 'vitest';
import { seeded } from '../support/random.ts';
import { Replica } from '../support/replica.ts';

const archive = { archive: ['public.*'] };

/** Syncs, and then deletes every row at the source. */
async function archived(sql) {
  const replica = await Replica.of(sql);
  await replica.sync(archive);
  await replica.sql('DELETE FROM t');
  return replica;
}

test.each([1, 2])('random changes leave every key with its last row (seed %i)', async (seed) => {
  const random = seeded(seed).below;
  const partitioned = seed === 2;
  const replica =
    await Replica.of(`CREATE TABLE t (id int PRIMARY KEY, n int, pad text) ${partitioned ? 'PARTITION BY RANGE (id)' : ''};
    ${partitioned ? 'CREATE TABLE rest PARTITION OF t DEFAULT; CREATE TABLE p0 PARTITION OF t FOR VALUES FROM (0) TO (500);' : ''}
    INSERT INTO t SELECT g, 0, repeat('x', 100) FROM generate_series(1, 1500) g`);
  const pick = (...choices) => choices[random(choices.length)];
  const some = () => pick(`id % ${2 + random(100)} = 0`, `id / 50 = ${random(40)}`);
  const changes = [
    () =>
      `INSERT INTO t (id, n) SELECT ${random(2000)} + g, ${random(99)} FROM generate_series(1, 200) g ON CONFLICT DO NOTHING`,
    () => `UPDATE t SET n = ${random(99)} WHERE ${some()}`,
    () => `UPDATE t SET id = id + 2000 WHERE ${some()}`,
    () => `DELETE FROM t WHERE ${some()}`,
    () => pick('VACUUM t', 'VACUUM FULL t', 'VACUUM t', 'TRUNCATE t'),
    () =>
      `ALTER TABLE t ${pick('ADD extra int DEFAULT 1', 'DROP extra', 'ALTER n TYPE numeric', 'ALTER n TYPE bigint', 'ALTER n TYPE text', 'ALTER id TYPE bigint')}`,
    () =>
      pick(
        'DROP TABLE p0',
        'ALTER TABLE t DETACH PARTITION p0',
        'ALTER TABLE t ATTACH PARTITION p0 FOR VALUES FROM (0) TO (500)',
        'CREATE TABLE p0 PARTITION OF t FOR VALUES FROM (0) TO (500)',
      ),
  ];
  const model = new Map();
  for (let round = 0; round < 15; round++) {
    for (const [id, n] of await replica.sql('SELECT id, n FROM t')) model.set(id, n);
    await replica.sync({ include: ['public.t'], archive: ['public.t'], full: random(6) === 0, retention: 0 });
    const rows = [];
    for (const table of (await replica.version()).tables) rows.push(...(await replica.rows(table)));
    expect(rows.map(([id, n]) => `${id} ${n}`).sort()).toEqual([...model].map(([id, n]) => `${id} ${n}`).sort());
    for (let step = 0; step < 4; step++) await replica.sql(pick(...changes)()).catch(() => {});
  }
  expect(model.size).toBeGreaterThan(Number(await replica.sql('SELECT count(*) FROM t')));
});

test('archived values of every kind stay as they were, also when the source casts them', async () => {
  const types = [
    'bool',
    'float4',
    'float8',
    'numeric(30,2)',
    'date',
    'time',
    'timestamp',
    'timestamptz',
    'uuid',
    'bytea',
    'text[]',
    'bytea[]',
    'date[]',
    'box[]',
  ];
  const replica =
    await Replica.of(`CREATE TABLE t (id int PRIMARY KEY, "ID" int, ${types.map((type, index) => `c${index} ${type}`)});
    INSERT INTO t VALUES (1, 2, true, 'NaN', 0.1, -1e25, '0044-03-15 BC', '01:02:03.5', '0120-04-05 06:07:08.5 BC', '-infinity',
      gen_random_uuid(), '\\x00ff5c', ARRAY['a"b\\', NULL, ''], ARRAY['\\x5c'::bytea], '{infinity}', '{(1,1),(0,0);(2,2),(0,0)}'), (2${', NULL'.repeat(15)})`);
  await replica.sync(archive);
  const before = await replica.rows('t');
  await replica.sql('DELETE FROM t');
  await replica.sync(archive);
  expect(await replica.rows('t')).toEqual(before);
  await replica.sql(
    types
      .map((type, index) => `CREATE DOMAIN d${index} AS ${type}; ALTER TABLE t ALTER c${index} TYPE d${index}`)
      .join(';'),
  );
  await replica.sync(archive);
  expect(await replica.rows('t')).toEqual(before);
});

test('archived rows follow renames and new types', async () => {
  const replica = await archived(`CREATE TYPE mood AS ENUM ('calm', 'glad');
    CREATE TABLE t (id int PRIMARY KEY, mood mood, moods mood[], price numeric, at date, name text, flag int);
    INSERT INTO t VALUES (1, 'calm', '{glad,calm}', 1.125, '2024-01-02', 'longer', 1)`);
  await replica.sql(`ALTER TYPE mood RENAME VALUE 'calm' TO 'it''s still'; ALTER TABLE t RENAME price TO cost;
    ALTER TABLE t ALTER id TYPE text, ALTER at TYPE timestamp, ALTER name TYPE varchar(3), ALTER flag TYPE jsonb USING NULL, ADD extra int DEFAULT 5`);
  await replica.sync({ ...archive, full: true });
  const row = ['1', "it's still", '{"glad","it\'s still"}', '1.125', '2024-01-02 00:00:00', 'longer', '1', null];
  expect(await replica.rows('t')).toEqual([row]);
  await replica.sql(
    "ALTER TABLE t ALTER cost TYPE numeric(30,4), ALTER flag TYPE numeric USING NULL; INSERT INTO t (id, flag) VALUES (2, 'NaN')",
  );
  await replica.sync(archive);
  expect((await replica.rows('t')).map((values) => [values[3], values[6]])).toEqual([
    ['1.1250', '1'],
    [null, 'NaN'],
  ]);
});

test('an archived value can widen its column', async () => {
  const replica = await archived("CREATE TABLE t (id int PRIMARY KEY, n text); INSERT INTO t VALUES (1, '0.125')");
  await replica.sql('ALTER TABLE t ALTER n TYPE numeric USING NULL; INSERT INTO t VALUES (2, 3)');
  await replica.sync(archive);
  expect(await replica.rows('t')).toEqual([
    ['1', '0.125'],
    ['2', '3.000'],
  ]);
});

test('a value that the new type refuses fails the table and is not lost', async () => {
  const replica = await archived("CREATE TABLE t (id int PRIMARY KEY, n text); INSERT INTO t VALUES (1, 'word')");
  await replica.sql('ALTER TABLE t ALTER n TYPE int USING NULL');
  const { failures } = await replica.attempt(archive);
  expect(failures[0].message).toMatch(/archived rows hold a value of "n" that integer does not take/);
  expect(await replica.rows('t')).toEqual([['1', 'word']]);
});

test('without a key the whole row is the identity', async () => {
  const replica = await Replica.of(
    "CREATE TABLE t (a int, b text); INSERT INTO t VALUES (1, NULL), (2, 'old'), (3, NULL)",
  );
  await replica.sync(archive);
  expect(replica.warnings).toEqual([expect.stringContaining('has no primary key')]);
  await replica.sql("UPDATE t SET b = 'new' WHERE a = 2; DELETE FROM t WHERE a = 3; ALTER TABLE t ADD c int DEFAULT 9");
  await replica.sync(archive);
  expect(await replica.rows('t')).toEqual([
    ['1', null, '9'],
    ['2', 'new', '9'],
    ['2', 'old', null],
    ['3', null, null],
  ]);
});

test('archived rows go only with --drop-archived-rows', async () => {
  const replica = await archived(
    'CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1); CREATE TABLE u AS TABLE t',
  );
  await replica.sql('DROP TABLE u');
  await replica.sync();
  expect(replica.warnings).toEqual([
    expect.stringContaining('public.t keeps its archived rows'),
    expect.stringContaining('public.u is kept'),
  ]);
  expect([await replica.rows('t'), await replica.rows('u')]).toEqual([[['1']], [['1']]]);
  const files = await replica.keys(/^public/);
  await replica.sync(archive);
  expect(await replica.keys(/^public/)).toEqual(files);
  await replica.sync({ dropArchivedRows: true });
  await replica.expectMirror();
});

test('a row that moves to a new partition, which stores its key as the others do, is not archived', async () => {
  const replica = await Replica.of(`CREATE TABLE t (id numeric PRIMARY KEY) PARTITION BY RANGE (id);
    CREATE TABLE rest PARTITION OF t DEFAULT; INSERT INTO t VALUES (10), (0), (20.125)`);
  await replica.sync(archive);
  await replica.sql(
    'DELETE FROM t; CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (15); INSERT INTO t VALUES (10), (0)',
  );
  await replica.sync(archive);
  expect([await replica.rows('low'), await replica.rows('rest')]).toEqual([[['0.000'], ['10.000']], [['20.125']]]);
});

test('rows that only a concurrent sync saw are kept', async () => {
  const replica = await Replica.of('CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1)');
  await replica.sync(archive);
  await replica.sql('INSERT INTO t VALUES (2)');
  const older = await replica.syncUpToCommit(archive);
  await replica.sql('DELETE FROM t; INSERT INTO t VALUES (3)');
  const newer = await replica.syncUpToCommit(archive);
  await older.commit();
  await newer.commit();
  expect(await replica.rows('t')).toEqual([['1'], ['2'], ['3']]);
});

import { describe, expect, test } from 'vitest';
import { Replica } from '../support/replica.ts';
import { backEnds } from '../support/s3.ts';

const shop = `CREATE TABLE a AS SELECT 1 AS n; CREATE TABLE b AS SELECT 2 AS n; CREATE SCHEMA logs;
  CREATE TABLE logs.days (n int) PARTITION BY LIST (n); CREATE TABLE day_1 PARTITION OF logs.days FOR VALUES IN (1);
  CREATE TABLE day_2 PARTITION OF logs.days FOR VALUES IN (2); INSERT INTO logs.days VALUES (1), (2)`;

const definedIn = async (replica) =>
  (await replica.version()).sources
    .flatMap(({ definitions }) => definitions.objects.flatMap(({ table }) => table?.name ?? []))
    .sort();

test('patterns choose the tables, and the rest are dropped unless preserved', async () => {
  const replica = await Replica.of(shop);
  await replica.sync({ include: ['logs*', '*.a', 'b'], exclude: ['public.day_2'] });
  expect(await replica.names()).toEqual(['logs.days', 'public.a', 'public.day_1']);
  expect(replica.warnings).toContain(
    '"b" in --pg-include-tables matches no table. Patterns have a schema, as in public.b.',
  );
  await replica.sync({ include: ['public.b'], preserveUnsynced: true });
  expect(await replica.names()).toEqual(['logs.days', 'public.a', 'public.b', 'public.day_1']);
  expect(await definedIn(replica)).toEqual(['a', 'b', 'day_1', 'days']);
  await replica.sync({ include: ['public.typo'] });
  expect((await replica.names()).length).toBe(4);
  await replica.sync({ exclude: ['logs.days'] });
  expect(await replica.names()).toEqual(['public.a', 'public.b']);
});

test('a dropped partition is not preserved under its parent', async () => {
  const replica = await Replica.of(shop);
  await replica.sync();
  await replica.sql('DROP TABLE day_1, a');
  await replica.sync({ preserveUnsynced: true });
  expect(await replica.names()).toEqual(['logs.days', 'public.a', 'public.b', 'public.day_2']);
});

test('databases with different prefixes leave each other alone', async () => {
  const first = await Replica.of('CREATE TABLE t AS SELECT 1 AS n');
  const second = await Replica.of(
    'CREATE TABLE t AS SELECT 2 AS n; CREATE SCHEMA one_public; CREATE TABLE one_public.t ()',
    first.store,
  );
  await first.sync({ schemaPrefix: 'one_' });
  const { failures } = await second.attempt();
  expect(failures.map(({ message }) => message)).toEqual([
    expect.stringContaining('Choose another --pg-schema-prefix'),
  ]);
  expect([await first.rows('one_public.t'), await first.rows('public.t')]).toEqual([[['1']], [['2']]]);
});

test('a dry run says what it would do and writes nothing', async () => {
  const replica = await Replica.of(shop);
  await replica.sync();
  await replica.sql('DROP TABLE a; INSERT INTO b VALUES (3)');
  const before = await replica.store.list('');
  const { tables, dropped } = await replica.attempt({ dryRun: true, retention: 0 });
  expect(
    tables.filter(({ rowsCopied }) => rowsCopied).map(({ draft, rowsCopied }) => [draft.name, rowsCopied]),
  ).toEqual([['b', 2]]);
  expect(dropped.map(({ name }) => name)).toEqual(['a']);
  expect(await replica.store.list('')).toEqual(before);
});

describe.each(Object.keys(backEnds))('on %s', (backEnd) => {
  test('shards that publish at once all arrive', async () => {
    const replica = await Replica.of(shop, await backEnds[backEnd]());
    const shards = ['public.a', 'public.b', 'logs.*'].map((name) =>
      replica.syncUpToCommit({ include: [name], retention: 0 }),
    );
    await Promise.all((await Promise.all(shards)).map(({ commit }) => commit()));
    await replica.expectMirror();
    expect(await definedIn(replica)).toEqual(['a', 'b', 'day_1', 'day_2', 'days']);
  });

  test.each(['older', 'newer'])('the newer snapshot wins when the %s publishes first', async (first) => {
    const replica = await Replica.of(shop, await backEnds[backEnd]());
    await replica.sync();
    await replica.sql('UPDATE a SET n = 10');
    const older = await replica.syncUpToCommit({ retention: 0 });
    await replica.sql('UPDATE a SET n = 20; DROP TABLE b; CREATE TABLE c ()');
    const newer = await replica.syncUpToCommit({ retention: 0 });
    for (const { commit } of first === 'older' ? [older, newer] : [newer, older]) await commit();
    await replica.expectMirror();
  });
});

describe.each(['older', 'newer'])('when the %s of two overlapping syncs publishes first', (first) => {
  const family =
    'CREATE TABLE other (); CREATE TABLE events (id int); CREATE TABLE fresh () INHERITS (events); INSERT INTO fresh VALUES (1)';

  test.each([
    ['a child', 'ALTER TABLE fresh RENAME TO settled', {}],
    [
      'a child, under other patterns,',
      'ALTER TABLE fresh RENAME TO settled',
      { include: ['*'], preserveUnsynced: true },
    ],
    ['a parent', 'ALTER TABLE events RENAME TO history', {}],
    ['a plain table', 'ALTER TABLE other RENAME TO another', {}],
  ])('%s that was renamed in between is there once', async (_, rename, options) => {
    const replica = await Replica.of(family);
    const older = await replica.syncUpToCommit();
    await replica.sql(rename);
    const newer = await replica.syncUpToCommit(options);
    for (const { commit } of first === 'older' ? [older, newer] : [newer, older]) await commit();
    await replica.expectMirror();
    expect(await definedIn(replica)).toEqual((await replica.version()).tables.map(({ name }) => name).sort());
  });
});

import { expect, test } from 'vitest';
import { verify } from '../../dist/sync/verify.js';
import { pausing, withRole } from '../support/replica.ts';

const secured = (table, condition) =>
  `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY; CREATE POLICY visible ON ${table} USING (${condition});`;
const partitions = `CREATE TABLE t (id int) PARTITION BY RANGE (id);
  CREATE TABLE middle PARTITION OF t DEFAULT PARTITION BY RANGE (id); CREATE TABLE leaf PARTITION OF middle DEFAULT;
  INSERT INTO t SELECT generate_series(1, 5000);`;
const children = (columns) => `CREATE TABLE t (id int); CREATE TABLE leaf (${columns}) INHERITS (t);
  INSERT INTO leaf SELECT generate_series(1, 5000);`;
const everything = 'GRANT SELECT ON ALL TABLES IN SCHEMA public TO $role';

test.each([
  ['a partitioned table', partitions + secured('t', 'id % 500 = 0'), 10],
  ['a partition', partitions + secured('leaf', 'false'), 5000],
  ['a parent and its partition', partitions + secured('t', 'id <= 10') + secured('leaf', 'id <= 3'), 10],
  ['a table between the two', partitions + secured('middle', 'id <= 10'), 5000],
  ['an inheritance parent', children('') + secured('t', 'id % 500 = 0'), 10],
  ['a parent whose child has more columns', children('note text') + secured('t', 'id % 500 = 0'), 10],
  ['an inheritance child', children('') + secured('leaf', 'false'), 5000],
])('with a policy on %s, the parent has the rows that the role sees there', async (_, sql, rows) => {
  const { replica, url } = await withRole(sql + everything);
  await replica.sync({ url });
  expect(await replica.rows('leaf')).toHaveLength(rows);
  const warning = 'public.leaf: the replica has only the rows that this role sees in public.t.';
  expect(replica.warnings.some((text) => text.includes(warning))).toBe(rows < 5000);
  expect(await replica.sync({ url })).toBe(0);
  const verdicts = await verify(replica.store, { url, schemaPrefix: '', connections: 1 }, () => {});
  expect(new Set(verdicts.map(({ state }) => state))).toEqual(new Set(['equal']));
});

test("a partition that is synced without its parent obeys the parent's policies only if the replica has the parent", async () => {
  const { replica, url } = await withRole(partitions + secured('t', 'id <= 10') + everything);
  await replica.sync({ url, include: ['public.leaf'] });
  expect(await replica.rows('leaf')).toHaveLength(5000);
  await replica.sync({ url });
  await replica.sync({ url, include: ['public.leaf'], preserveUnsynced: true });
  expect(await replica.rows('leaf')).toHaveLength(10);
});

test.each([
  [children('note text') + secured('leaf', 'false') + everything, /other columns the role cannot reach/],
  [
    `${partitions}${secured('t', 'true')} GRANT SELECT (id) ON t TO $role; GRANT SELECT ON leaf TO $role`,
    /only some columns/,
  ],
  [
    `${children('')} CREATE TABLE u (); ALTER TABLE leaf INHERIT u; ${secured('u', 'false')}${everything}`,
    /different rows/,
  ],
])("a child whose parent's rows cannot be reproduced fails by name (%#)", async (sql, cause) => {
  const { replica, url } = await withRole(sql);
  const { failures } = await replica.attempt({ url });
  expect(failures.find(({ name }) => name === 'leaf').message).toMatch(cause);
});

test('a policy that is added halfway makes the run start again', async () => {
  const table = 'CREATE TABLE t AS SELECT g AS id, md5(g::text) FROM generate_series(1, 9000) g;';
  const { replica, url } = await withRole(table + secured('t', 'id % 2 = 0') + everything);
  const open = () => replica.sql('CREATE POLICY everything ON t USING (true)');
  await replica.sync({ url }, pausing(replica.store, 'upload', open));
  await replica.expectMirror();
});

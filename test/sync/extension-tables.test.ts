// TimescaleDB and Citus are imitated here, by their catalogs and by what their documentation says of their tables.

import { expect, test } from 'vitest';
import { verify } from '../../dist/sync/verify.js';
import { afterSnapshot, Replica, withRole } from '../support/replica.ts';

/** A compressed chunk has rows that `ONLY` does not find. Here they lie in a child that the role may not read. */
const timescale = `CREATE SCHEMA _timescaledb_internal; CREATE SCHEMA _timescaledb_catalog; CREATE SCHEMA own_chunks;
  CREATE TABLE _timescaledb_catalog.hypertable (id int, schema_name name, table_name name);
  CREATE TABLE _timescaledb_catalog.chunk (id int, hypertable_id int, status int);
  CREATE TABLE _timescaledb_internal.bgw_job_stat_history (id int);
  CREATE TABLE metrics (id int PRIMARY KEY); CREATE TABLE _timescaledb_internal._hyper_1_1_chunk () INHERITS (metrics);
  CREATE TABLE _timescaledb_internal.compress_hyper_2_2_chunk () INHERITS (_timescaledb_internal._hyper_1_1_chunk);
  INSERT INTO _timescaledb_internal._hyper_1_1_chunk SELECT generate_series(1, 161);
  INSERT INTO _timescaledb_internal.compress_hyper_2_2_chunk SELECT generate_series(162, 1000);
  CREATE TABLE logs (id int); CREATE TABLE own_chunks.logs_1 () INHERITS (logs); INSERT INTO own_chunks.logs_1 VALUES (1);
  CREATE TABLE _timescaledb_internal._materialized_hypertable_4 AS SELECT 1 AS total;
  CREATE VIEW hourly AS TABLE _timescaledb_internal._materialized_hypertable_4;
  INSERT INTO _timescaledb_catalog.hypertable VALUES (1, 'public', 'metrics'), (3, 'public', 'logs'),
    (4, '_timescaledb_internal', '_materialized_hypertable_4');
  INSERT INTO _timescaledb_catalog.chunk VALUES (1, 1, 1);
  GRANT USAGE ON SCHEMA _timescaledb_catalog, _timescaledb_internal TO public;
  GRANT SELECT ON ALL TABLES IN SCHEMA _timescaledb_catalog, public TO $role;
  GRANT SELECT ON _timescaledb_internal._hyper_1_1_chunk, _timescaledb_internal._materialized_hypertable_4 TO $role`;

const states = async (replica, url = replica.url) =>
  (await verify(replica.store, { url, schemaPrefix: '', connections: 1 }, () => {})).map(({ state }) => state);

test('hypertables arrive whole under their own names, and internal tables stay behind', async () => {
  const { replica, url } = await withRole(timescale);
  await replica.sync({ url, archive: ['public.metrics'] });
  expect(replica.warnings).toEqual([]);
  expect(await replica.names()).toEqual([
    '_timescaledb_internal._materialized_hypertable_4',
    'public.logs',
    'public.metrics',
  ]);
  expect([(await replica.rows('metrics')).length, await replica.rows('logs')]).toEqual([1000, [['1']]]);
  expect(await states(replica, url)).toEqual(['equal', 'equal', 'equal']);

  await replica.sql('DROP TABLE _timescaledb_internal._hyper_1_1_chunk CASCADE');
  await replica.sync({ url, archive: ['public.metrics'] });
  expect(await replica.rows('metrics')).toHaveLength(1000);
});

test.each([
  `INSERT INTO _timescaledb_internal.compress_hyper_2_2_chunk SELECT * FROM ONLY _timescaledb_internal._hyper_1_1_chunk;
    TRUNCATE ONLY _timescaledb_internal._hyper_1_1_chunk`,
  'UPDATE _timescaledb_catalog.chunk SET status = 0',
])('a chunk that is compressed or decompressed during a run makes it start again (%#)', async (sql) => {
  const { replica, url } = await withRole(timescale);
  await replica.sync(
    { url },
    afterSnapshot(replica.store, () => replica.sql(sql)),
  );
  expect(replica.warnings).toEqual([expect.stringMatching(/Starting again.*public.metrics/)]);
  expect(await replica.rows('metrics')).toHaveLength(1000);
});

/** Has the sync's size query say that a table's heap has this many bytes. */
const misjudged = (bytes) => `SET allow_system_table_mods = on;
  ALTER FUNCTION pg_relation_size(regclass) RENAME TO true_size;
  CREATE FUNCTION pg_catalog.pg_relation_size(regclass) RETURNS int8 RETURN ${bytes};
  CREATE TABLE t AS SELECT generate_series(1, 9000) AS id;`;
const citus = `CREATE TABLE pg_catalog.pg_dist_partition AS SELECT 't'::regclass AS logicalrelid`;

test.each([
  ['a heap that is larger than it seems', misjudged(8192), 0],
  ['a table that has rows and no heap', misjudged(0), 9000],
  ['a distributed table with stale rows on the coordinator', misjudged(8192) + citus, 9000],
])('%s arrives whole', async (_, sql, copiedAgain) => {
  const replica = await Replica.of(sql);
  await replica.sync();
  await replica.expectMirror();
  // Row ids in several shards say nothing, so such a table is read again.
  expect(await replica.sync()).toBe(copiedAgain);
});

test("verify's plain count finds rows that a sync does not see", async () => {
  const replica = await Replica.of(`SET allow_system_table_mods = on; CREATE TABLE t AS SELECT 1 AS id;
    CREATE TABLE pg_catalog.unseen () INHERITS (t); INSERT INTO pg_catalog.unseen VALUES (2)`);
  await replica.sync();
  const [verdict] = await verify(replica.store, { url: replica.url, schemaPrefix: '', connections: 1 }, () => {});
  expect(verdict).toMatchObject({ state: 'damaged', detail: 'a plain SELECT counts 2 rows, and a sync reads 1' });
});

/** Other engines, each on its own storage format. They load a suite's tables from the replica's Parquet files. */

import { join } from 'node:path';
import { quoteText } from '../src/types/quoting.ts';
import { duckdb, type Files, type Peer, pythonPeer, startClickHouse } from './peers.ts';
import type { Suite } from './suites.ts';

/** The sort keys of ClickHouse's tables are the primary keys, in whose order the rows also lie for the other engines. */
function primaryKeyOf({ indexes }: Suite, table: string): string {
  const statement = indexes.find((each) => each.startsWith(`ALTER TABLE ${table} ADD PRIMARY KEY`)) ?? '';
  return statement.slice(statement.indexOf('('));
}

export async function duckdbDatabase(files: Files, folder: string): Promise<Peer> {
  const peer = await duckdb([]);
  await peer.connection.run(`ATTACH ${quoteText(join(folder, 'peer.duckdb'))} AS own; USE own`);
  for (const [table, paths] of files)
    await peer.connection.run(`CREATE TABLE ${table} AS FROM read_parquet([${paths.map(quoteText)}])`);
  await peer.connection.run('CHECKPOINT own');
  return peer;
}

export async function hyper(files: Files, folder: string): Promise<Peer> {
  const peer = pythonPeer('Hyper', 'tableauhyperapi==0.0.26963', 'hyper.py', join(folder, 'peer.hyper'));
  for (const [table, paths] of files)
    await peer.ask(
      `CREATE TABLE ${table} AS (SELECT * FROM external(ARRAY[${paths.map(quoteText)}], FORMAT => 'parquet'))`,
    );
  return peer;
}

export async function mergeTree(files: Files, folder: string, suite: Suite): Promise<Peer> {
  const peer = startClickHouse(join(folder, 'clickhouse'));
  // Without the first, an outer join gives zeros in place of nulls. The second spares it masks for nulls that never occur.
  await peer.ask('SET join_use_nulls = 1, schema_inference_make_columns_nullable = 0');
  for (const [table, paths] of files) {
    await peer.ask(`CREATE TABLE ${table} ENGINE = MergeTree ORDER BY ${primaryKeyOf(suite, table)}
      AS SELECT * FROM file([${paths.map(quoteText)}], Parquet)`);
    await peer.ask(`OPTIMIZE TABLE ${table} FINAL`);
  }
  return peer;
}

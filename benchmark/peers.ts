import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import { pythonWith } from '../scripts/python.ts';
import { latestVersion } from '../src/replica/history.ts';
import { LocalStore } from '../src/storage/local.ts';
import { quoteText } from '../src/types/quoting.ts';
import type { Suite } from './suites.ts';

/** A peer is another query engine that tarndb is compared with. */
export interface Peer {
  /**
   * Runs a query and fetches its whole result. The returned function converts the result to JavaScript values, so that
   * the conversion is not timed.
   */
  ask(sql: string, values?: readonly string[]): Promise<() => unknown[][]>;
  close(): unknown;
}

export type DuckDBPeer = Peer & { readonly connection: DuckDBConnection };

/** The paths of each table's Parquet files. */
export type Files = readonly (readonly [table: string, paths: readonly string[]])[];

export async function replicaFiles(storage: string): Promise<Files> {
  const store = new LocalStore(storage);
  const { tables } = await latestVersion(store);
  return tables.map(({ name, files }) => [name, files.map(({ key }) => store.localPath(key))]);
}

/** Has DuckDB write a suite's tables as Parquet, with this compression and otherwise its default settings. */
export async function duckdbFiles({ folder, tables }: Suite, compression: 'snappy' | 'zstd'): Promise<Files> {
  const { connection, close } = await duckdb([]);
  const pathOf = (table: string): string => join(folder, `${table}.${compression}.parquet`);
  for (const [table, columns] of Object.entries(tables)) {
    if (existsSync(pathOf(table))) continue;
    const draft = join(folder, 'draft.parquet');
    await connection.run(`CREATE TABLE t (${columns}); COPY t FROM ${quoteText(join(folder, `${table}.csv`))} (HEADER false);
      COPY t TO ${quoteText(draft)} (COMPRESSION ${compression}); DROP TABLE t`);
    renameSync(draft, pathOf(table));
  }
  close();
  return Object.keys(tables).map((table) => [table, [pathOf(table)]]);
}

/** Starts DuckDB in this process, with its default settings and a view over each table's files. */
export async function duckdb(files: Files): Promise<DuckDBPeer> {
  const instance = await DuckDBInstance.create();
  const connection = await instance.connect();
  await connection.run("SET TimeZone = 'UTC'");
  for (const [table, paths] of files) {
    await connection.run(`CREATE VIEW "${table}" AS FROM read_parquet([${paths.map(quoteText)}])`);
  }
  return {
    connection,
    async ask(sql, values = []) {
      const result = await connection.runAndReadAll(sql, [...values]);
      return () => result.getRows();
    },
    close() {
      connection.closeSync();
      instance.closeSync();
    },
  };
}

/** Starts an engine in a Python script of this folder, which answers each line of SQL with a line of rows. */
export function pythonPeer(engine: string, requirement: string, script: string, ...args: string[]): Peer {
  const path = fileURLToPath(new URL(script, import.meta.url));
  const child = spawn(pythonWith([requirement]), [path, ...args], { stdio: ['pipe', 'pipe', 'inherit'] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    async ask(sql) {
      child.stdin.write(`${JSON.stringify(sql)}\n`);
      const { value, done } = await lines.next();
      if (done) throw new Error(`${engine} failed to run ${sql}`);
      return () => JSON.parse(value);
    },
    async close() {
      child.stdin.end();
      await once(child, 'close');
    },
  };
}

/** Starts ClickHouse (chdb). It keeps its tables in `folder`, if there is one. */
export function startClickHouse(...folder: [] | [string]): Peer {
  return pythonPeer('ClickHouse', 'chdb==4.5.1', 'clickhouse.py', ...folder);
}

/** Starts ClickHouse with a view over each table's files. */
export async function clickhouse(files: Files): Promise<Peer> {
  const peer = startClickHouse();
  const { ask } = peer;
  // Without this an outer join gives zeros in place of nulls.
  await ask('SET join_use_nulls = 1');
  for (const [table, paths] of files) {
    await ask(`CREATE VIEW ${table} AS SELECT * FROM file([${paths.map(quoteText)}], Parquet)`);
  }
  return peer;
}

import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import { latestVersion } from '../src/replica/history.ts';
import type { ObjectStore } from '../src/storage/store.ts';

/** The rows as psql prints them. */
export async function psqlRows(url: string, sql: string): Promise<(string | null)[][]> {
  const [separator, nullMark] = ['\x1f', '\x1e'];
  const args = ['-XAtq0', '-F', separator, '-P', `null=${nullMark}`, '-c', sql, url];
  const { stdout } = await promisify(execFile)('psql', args, { maxBuffer: 2 ** 30 });
  const lines = stdout.split('\0').slice(0, -1);
  return lines.map((line) => line.split(separator).map((value) => (value === nullMark ? null : value)));
}

/** DuckDB in this process, with a view over each table's Parquet files. */
export async function plainDuckdb(store: ObjectStore): Promise<DuckDBConnection> {
  const connection = await (await DuckDBInstance.create()).connect();
  for (const { name, files } of (await latestVersion(store)).tables) {
    const paths = await Promise.all(files.map(({ key }) => store.localPath(key)));
    const list = paths.map((path) => `'${path.replaceAll("'", "''")}'`);
    if (list.length > 0) await connection.run(`CREATE VIEW "${name}" AS FROM read_parquet([${list}])`);
  }
  return connection;
}

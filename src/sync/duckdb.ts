import { rm } from 'node:fs/promises';
import { basename } from 'node:path/posix';
import type { DuckDBConnection } from '@duckdb/node-api';
import { deleteFields, deletesOf } from '../replica/deletes.ts';
import type { DeleteFile, ReplicaFile, StoredFile } from '../replica/version.ts';
import type { ObjectStore } from '../storage/store.ts';
import { temporaryFolder } from '../storage/temporary.ts';
import { quotePath, quoteText } from '../types/quoting.ts';
import { duckdbType, type StoredField } from '../types/stored.ts';

/** A DuckDB of the sync's own, for the work that reads stored files: archives, verification and finding keys. */
export interface ScratchDuckDB {
  /** A temporary folder, which is deleted when the work ends. */
  readonly folder: string;
  /** Every value of the result is text. */
  query(sql: string): Promise<string[][]>;
  withConnection<T>(work: (connection: DuckDBConnection) => Promise<T>): Promise<T>;
  close(): Promise<void>;
}

export async function withScratchDuckDB<T>(work: (duckdb: ScratchDuckDB) => Promise<T>): Promise<T> {
  const duckdb = await openScratchDuckDB();
  return work(duckdb).finally(duckdb.close);
}

export async function openScratchDuckDB(): Promise<ScratchDuckDB> {
  // DuckDB is imported late, because it is slow to load and most syncs never need it.
  const { DuckDBInstance } = await import('@duckdb/node-api');
  const folder = temporaryFolder();
  const instance = await DuckDBInstance.create(':memory:', {
    memory_limit: '500MB',
    threads: '2',
    temp_directory: folder,
    preserve_insertion_order: 'false',
    autoinstall_known_extensions: 'false',
    enable_external_file_cache: 'false',
  });
  const withConnection: ScratchDuckDB['withConnection'] = async (work) => {
    const connection = await instance.connect();
    try {
      // These settings bound memory. By default DuckDB may build a join's hash table from the side with the wide rows,
      // and buffers full vectors of rows however wide they are.
      await connection.run(`SET disabled_optimizers = 'build_side_probe_side'; SET enable_caching_operators = false;
        SET TimeZone = 'UTC'`);
      return await work(connection);
    } finally {
      connection.closeSync();
    }
  };
  return {
    folder,
    withConnection,
    query: (sql) =>
      withConnection(async (connection) =>
        (await connection.runAndReadAll(sql)).getRows().map((row) => row.map(String)),
      ),
    close: async () => {
      instance.closeSync();
      await rm(folder, { recursive: true, force: true });
    },
  };
}

export function columnName({ fieldId }: StoredField): string {
  return `f${fieldId}`;
}

/** A table function that reads these fields of some Parquet files, each under its `columnName`. */
export function scan(paths: readonly string[], fields: readonly StoredField[]): string {
  const files = paths.map(quotePath);
  const schema = fields.map(
    (field) =>
      `${field.fieldId}: {name: '${columnName(field)}', type: '${duckdbType(field.stored)}', default_value: NULL}`,
  );
  return `read_parquet([${files}], schema = MAP {${schema}}, hive_partitioning = false)`;
}

/** The rows of some data files, less those that the delete files name. */
export interface RowSet {
  readonly files: readonly ReplicaFile[];
  readonly deletes?: readonly DeleteFile[];
  /** If this is set, only the rows that these delete files name are in the set. */
  readonly among?: readonly DeleteFile[];
}

/** Returns the files that must be pinned while `scanRows` reads a set. */
export function filesOf({ files, deletes, among }: RowSet): StoredFile[] {
  return [...files, ...deletesOf({ deletes }, files), ...deletesOf({ deletes: among }, files)];
}

/** A FROM item that reads these fields of a set of rows, each under its `columnName`. The set must have a file. */
export function scanRows(store: ObjectStore, set: RowSet, fields: readonly StoredField[]): string {
  const { files, among } = set;
  const pathOf = ({ key }: StoredFile): string => store.localPath(key);
  const rows = scan(files.map(pathOf), fields);
  const deletes = deletesOf(set, files);
  if (deletes.length === 0 && !among) return rows;
  const names = files.map(({ key }) => quoteText(basename(key)));
  const { path, position } = deleteFields;
  const named = (list: readonly DeleteFile[]): string =>
    `(SELECT list_position([${names}], parse_filename(${columnName(path)})) - 1 AS file, ${columnName(position)} AS pos
      FROM ${scan(list.map(pathOf), [path, position])}) ON file_index = file AND file_row_number = pos`;
  const joins = [
    among && `SEMI JOIN ${named(deletesOf({ deletes: among }, files))}`,
    deletes.length > 0 && `ANTI JOIN ${named(deletes)}`,
  ];
  return `(SELECT ${fields.map(columnName)} FROM ${rows} ${joins.filter(Boolean).join(' ')})`;
}

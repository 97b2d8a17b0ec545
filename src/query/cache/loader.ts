import { renameSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { total } from '../../collections/total.ts';
import type { ReplicaTable } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import { temporaryFolder } from '../../storage/temporary.ts';
import { quoteText } from '../../types/quoting.ts';
import { type CachedColumns, changeTo, emptyContents } from './contents.ts';
import { type CacheFile, fileBytes, removeFile } from './folder.ts';
import { CacheStatements, type FileSlice } from './statements.ts';
import { openBackgroundWriter, openWriter } from './writer.ts';

/** The rows in a full row group, both of the Parquet files and of DuckDB. One step of a load reads at most this many. */
const fullRowGroup = 122_880;

export interface LoadOptions {
  readonly store: ObjectStore;
  readonly memoryLimit: number;
  /** A client waits for the load. */
  readonly isUrgent: boolean;
  readonly signal: AbortSignal;
  /** Is called before each step, with the size that the file is expected to reach. It may wait, or throw. */
  beforeStep(expectedBytes: number): Promise<void>;
}

/** DuckDB scans a row group on one thread, so a smaller table gets smaller ones. The size must be a multiple of 2,048. */
export function rowGroupSizeFor({ rows }: ReplicaTable): number {
  return Math.min(Math.max(Math.ceil(rows / 8 / 2048) * 2048, 16_384), fullRowGroup);
}

/** A file has this name until it is complete. */
export function draftOf(file: CacheFile): CacheFile {
  return { ...file, path: `${file.path}.draft` };
}

/** Writes some columns of a table into a new file. */
export async function loadTable(
  file: CacheFile,
  table: ReplicaTable,
  columns: CachedColumns,
  { store, memoryLimit, isUrgent, signal, beforeStep }: LoadOptions,
): Promise<void> {
  const draft = draftOf(file);
  const empty = emptyContents(table, columns);
  const change = changeTo(table, empty);
  const statements = (): CacheStatements => new CacheStatements('draft', store, table, change);
  const size = new SizeEstimate(table, columns);
  await beforeStep(size.expected(0, 0));

  const spillFolder = temporaryFolder();
  const removeSpill = (): void => rmSync(spillFolder, { recursive: true, force: true });
  const open = isUrgent ? openWriter : openBackgroundWriter;
  const writer = await open({ memoryLimit, folders: [store.localPath(''), dirname(file.path)], spillFolder }).catch(
    (error) => {
      removeSpill();
      throw error;
    },
  );
  signal.addEventListener('abort', writer.interrupt);
  try {
    await writer.run([
      'SET write_buffer_row_group_count = 1',
      `ATTACH ${quoteText(draft.path)} AS draft (TYPE duckdb, STORAGE_VERSION 'latest', ROW_GROUP_SIZE ${file.rowGroupSize})`,
      'BEGIN',
      statements().create().text,
    ]);
    let rowsRead = 0;
    for (const slice of slicesOf(table)) {
      await beforeStep(size.expected(rowsRead, fileBytes(draft)));
      const step = statements();
      const { text } = step.insertSlice(slice);
      const pin = await store.pin(step.wanted, signal);
      await writer.run([text]).finally(() => pin.release());
      rowsRead += slice.end - slice.start;
    }
    const publishing = statements()
      .publish(empty)
      .map(({ text }) => text);
    await writer.run([...publishing, 'COMMIT', 'CHECKPOINT draft', 'DETACH draft']);
    renameSync(draft.path, file.path);
  } finally {
    signal.removeEventListener('abort', writer.interrupt);
    await writer.close();
    removeFile(draft);
    removeSpill();
  }
}

function* slicesOf({ files }: ReplicaTable): Generator<FileSlice> {
  for (const file of files) {
    for (let start = 0; start < file.rows; start += fullRowGroup)
      yield { file, start, end: Math.min(start + fullRowGroup, file.rows) };
  }
}

/** Guesses a file's final size from its Parquet at first, and from what has been written once that says more. */
class SizeEstimate {
  private readonly rows: number;
  private readonly parquetBytes: number;

  constructor(table: ReplicaTable, { fields }: CachedColumns) {
    this.rows = total(table.files, 'rows');
    this.parquetBytes = (total(table.files, 'bytes') * fields.length) / table.columns.length;
  }

  expected(rowsRead: number, bytesWritten: number): number {
    const isTelling = rowsRead >= 4 * fullRowGroup;
    return Math.ceil(isTelling ? (bytesWritten * this.rows) / rowsRead : Math.max(this.parquetBytes, bytesWritten));
  }
}

import type { DeleteFile, ReplicaFile, ReplicaTable, StoredFile } from './version.ts';

type TableFiles = Pick<ReplicaTable, 'files' | 'deletes'>;

/** Returns the files that a reader of the table's rows needs: its data files and its delete files. */
export function rowFiles({ files, deletes = [] }: TableFiles): (ReplicaFile | DeleteFile)[] {
  return [...files, ...deletes];
}

/** Returns every file that the table needs, apart from its Iceberg metadata. A sweep deletes any other. */
export function storedFiles(table: TableFiles): StoredFile[] {
  return [...rowFiles(table), ...table.files.flatMap(({ rowIds }) => rowIds ?? [])];
}

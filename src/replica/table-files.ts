import type { DeleteFile, ReplicaFile, ReplicaTable, StoredFile } from './version.ts';

type TableFiles = Pick<ReplicaTable, 'files' | 'deletes'>;

/** Whether a data file holds rows that only an archive still has. The others mirror the source. */
export function holdsArchivedRows({ range, recent }: ReplicaFile): boolean {
  return range === undefined && !recent;
}

/** Returns the files that a reader of the table's rows needs: its data files and its delete files. */
export function rowFiles({ files, deletes = [] }: TableFiles): (ReplicaFile | DeleteFile)[] {
  return [...files, ...deletes];
}

/** Returns every file that the table needs, apart from its Iceberg metadata. A sweep deletes any other. */
export function storedFiles(table: TableFiles): StoredFile[] {
  return [...rowFiles(table), ...table.files.flatMap(({ rowIds }) => rowIds ?? [])];
}

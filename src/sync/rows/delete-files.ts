import { Bytes } from '../../parquet/bytes.ts';
import { type ColumnWriter, levels } from '../../parquet/column.ts';
import { ParquetReader } from '../../parquet/reader.ts';
import { ParquetWriter } from '../../parquet/writer.ts';
import { deleteFields } from '../../replica/deletes.ts';
import type { DeleteFile } from '../../replica/version.ts';

/** The positions of deleted rows in rising order, by the key of their data file. */
export type DeletedRows = ReadonlyMap<string, Uint32Array>;

/** Writes a position delete file for at least one row. Keys are ASCII, so sorting them sorts the paths as Iceberg asks. */
export function writeDeleteFile(path: string, root: string, rows: DeletedRows): Omit<DeleteFile, 'key' | 'addedIn'> {
  const writer = new ParquetWriter(path, [deleteFields.path, deleteFields.position]);
  const [paths, positions] = writer.columns as [ColumnWriter, ColumnWriter];
  try {
    for (const key of [...rows.keys()].sort()) {
      const value = new Bytes();
      value.int32(Buffer.byteLength(`${root}/${key}`));
      value.append(Buffer.from(`${root}/${key}`));
      for (const position of rows.get(key) ?? []) {
        paths.entries.byte(levels.value);
        paths.values.copy(value.view, 0, value.length);
        positions.entries.byte(levels.value);
        positions.values.int64(0, position);
        writer.countRows(1, value.length);
        if (writer.room === 0) writer.writeRowGroup();
      }
    }
    const { summaries, ...file } = writer.finish();
    return { ...file, root, deleted: Object.fromEntries([...rows].map(([key, { length }]) => [key, length])) };
  } catch (error) {
    writer.discard();
    throw error;
  }
}

/** Reads only the positions. The file is sorted by path, so its counts say which data file each belongs to. */
export function readDeleteFile(path: string, { rows, deleted }: DeleteFile): DeletedRows {
  const reader = new ParquetReader(path);
  const positions = new Uint32Array(rows);
  for (const group of reader.groups) {
    const { values } = reader.column(group, deleteFields.position);
    for (let row = 0; row < group.rows; row++) positions[group.start + row] = values.getUint32(8 * row, true);
  }
  const byFile = new Map<string, Uint32Array>();
  let start = 0;
  for (const key of Object.keys(deleted).sort()) {
    const end = start + (deleted[key] as number);
    byFile.set(key, positions.subarray(start, end));
    start = end;
  }
  return byFile;
}

import { memoize } from '../../collections/memoize.ts';
import { writeRows } from '../../parquet/rows.ts';
import type { DeleteFile } from '../../replica/version.ts';
import type { StoredField } from '../../types/stored.ts';
import type { DeletedRows } from './delete-files.ts';
import { positionsOutside, union, without } from './positions.ts';
import { type RowIds, RowIdWriter } from './row-ids.ts';
import { type DataFile, TableStorage } from './table-storage.ts';

/** Some rows of one data file. */
export interface FileRows {
  readonly file: DataFile;
  readonly positions: Uint32Array;
}

export function hasRowIds({ rowIds, staged }: DataFile): boolean {
  return (staged ? staged.rowIds : rowIds) !== undefined;
}

export function rowCount(parts: readonly FileRows[]): number {
  return parts.reduce((sum, { positions }) => sum + positions.length, 0);
}

/** The positions of a list's rows in each range. A table's ranges keep their size for as long as its lists last. */
const positionsByRange = new WeakMap<RowIds, Map<number, Uint32Array>>();

/**
 * The rows of a table that mirror the source, while a sync changes them. A range's rows are those of its own file, and
 * those of the recent files whose ctids lie in it, less the deleted ones. Several ranges may be worked on at once.
 */
export class StoredRows {
  /** Each range's own file, by the range's number. */
  readonly rangeFiles = new Map<number, DataFile>();
  readonly recentFiles = new Set<DataFile>();
  /** The rows that this sync has deleted, by the key of their file. No delete file names them yet. */
  readonly newDeletes = new Map<string, Uint32Array>();
  readonly deletedRowsOf = memoize((file: DeleteFile): Promise<DeletedRows> => this.storage.deletedRowsOf(file));
  private readonly recentRowIdsOf = memoize((file: DataFile): Promise<RowIds> => this.storage.rowIdsOf(file));

  constructor(
    readonly storage: TableStorage,
    readonly fields: readonly StoredField[],
    private readonly rangeBlocks: number,
    files: readonly DataFile[],
    readonly deletes: readonly DeleteFile[],
  ) {
    for (const file of files) {
      if (file.range === undefined) this.recentFiles.add(file);
      else this.rangeFiles.set(file.range, file);
    }
  }

  /** The ranges' own files in order, and then the recent ones. */
  get files(): DataFile[] {
    const ranges = [...this.rangeFiles].sort(([a], [b]) => a - b);
    return [...ranges.map(([, file]) => file), ...this.recentFiles];
  }

  /** Returns how many rows of these files have not been deleted. */
  liveCount(...files: readonly DataFile[]): number {
    let count = 0;
    for (const { key, rows } of files) {
      count += rows - (this.newDeletes.get(key)?.length ?? 0);
      for (const { deleted } of this.deletes) count -= deleted[key] ?? 0;
    }
    return count;
  }

  rowIdsOf(file: DataFile): Promise<RowIds> {
    return file.recent ? this.recentRowIdsOf(file) : this.storage.rowIdsOf(file);
  }

  /** Returns the live rows of a range. Those of its own file come first. */
  async rowsOfRange(range: number): Promise<FileRows[]> {
    const file = this.rangeFiles.get(range);
    const own = file ? [{ file, positions: positionsOutside(file.rows, await this.deletedIn(file)) }] : [];
    return [...own, ...(await this.recentRowsOfRange(range))].filter(({ positions }) => positions.length > 0);
  }

  async recentRowsOfRange(range: number, files = [...this.recentFiles]): Promise<FileRows[]> {
    const parts: FileRows[] = [];
    for (const file of files) {
      const all = (await this.rangesIn(file)).get(range);
      const positions = all && (await this.stillLive(file, all));
      if (positions?.length) parts.push({ file, positions });
    }
    return parts;
  }

  /** Returns the positions of a recent file's rows, deleted or not, by the number of their range. */
  async rangesIn(file: DataFile): Promise<ReadonlyMap<number, Uint32Array>> {
    const ids = await this.rowIdsOf(file);
    const known = positionsByRange.get(ids);
    if (known) return known;
    const lists = new Map<number, number[]>();
    for (let position = 0; position < file.rows; position++) {
      const range = this.rangeOf(ids, position);
      const list = lists.get(range);
      if (list) list.push(position);
      else lists.set(range, [position]);
    }
    const ranges = new Map([...lists].map(([range, list]) => [range, Uint32Array.from(list)]));
    positionsByRange.set(ids, ranges);
    return ranges;
  }

  rangeOf({ blocks }: RowIds, position: number): number {
    return Math.floor((blocks[position] as number) / this.rangeBlocks);
  }

  /** Returns those of a file's positions whose rows have not been deleted. */
  async stillLive(file: DataFile, positions: Uint32Array): Promise<Uint32Array> {
    return without(positions, await this.deletedIn(file));
  }

  /** Deletes rows, all of which must be live. */
  delete({ file: { key }, positions }: FileRows): void {
    const earlier = this.newDeletes.get(key);
    if (positions.length > 0) this.newDeletes.set(key, earlier ? union([earlier, positions]) : positions);
  }

  /** Makes `file` the only source of a range's rows. Without a file, the range has none. */
  async replaceRange(range: number, file: DataFile | undefined): Promise<void> {
    for (const part of await this.recentRowsOfRange(range)) this.delete(part);
    const old = this.rangeFiles.get(range);
    if (old) this.newDeletes.delete(old.key);
    if (file) this.rangeFiles.set(range, file);
    else this.rangeFiles.delete(range);
  }

  /** Writes at least one row to a new staged file, which is not yet a part of the table. */
  async rewrite(parts: readonly FileRows[]): Promise<DataFile> {
    const { storage, fields } = this;
    const files = parts.map(({ file }) => file);
    const list = files.every(hasRowIds) ? new RowIdWriter() : undefined;
    for (const { file, positions } of parts) list?.addAll(await this.rowIdsOf(file), positions);
    const path = await storage.scratchPath();
    const selections = parts.map(({ file, positions }) => ({ path: storage.localPath(file), positions }));
    const written = await storage.whileLocal(files, fields, () => writeRows(path, fields, selections));
    return TableStorage.staged(path, written, list?.finish());
  }

  private async deletedIn({ key }: DataFile): Promise<Uint32Array[]> {
    const sets: (Uint32Array | undefined)[] = [];
    for (const file of this.deletes) if (key in file.deleted) sets.push((await this.deletedRowsOf(file)).get(key));
    return [...sets, this.newDeletes.get(key)].filter((set) => set !== undefined);
  }
}

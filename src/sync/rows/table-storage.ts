import { createHash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { LRUCache } from 'lru-cache';
import type { ParquetFile } from '../../parquet/file.ts';
import { deleteFields } from '../../replica/deletes.ts';
import { icebergRoot } from '../../replica/export.ts';
import type { Lease } from '../../replica/lease.ts';
import type { DeleteFile, ReplicaFile, StoredFile } from '../../replica/version.ts';
import { diskError } from '../../storage/local.ts';
import { DamagedFileError, type ObjectStore } from '../../storage/store.ts';
import type { StoredField } from '../../types/stored.ts';
import { type DeletedRows, readDeleteFile, writeDeleteFile } from './delete-files.ts';
import { decodeRowIds, type RowIds } from './row-ids.ts';

/** A data file that is in the storage, or else is `staged` on the local disk. The key of a staged file is its path. */
export interface DataFile extends ReplicaFile {
  readonly staged?: { readonly rowIds: Uint8Array | undefined };
}

/** Files never change, so a process that syncs again and again decodes each of the small ones only once. */
const cacheBytes = 64 * 2 ** 20;
const rowIdCache = new LRUCache<string, RowIds>({
  maxSize: cacheBytes,
  sizeCalculation: ({ blocks }) => 1000 + 14 * blocks.length,
});
const deleteCache = new LRUCache<string, DeletedRows>({
  maxSize: cacheBytes,
  sizeCalculation: (rows) => [...rows.values()].reduce((sum, { byteLength }) => sum + 200 + byteLength, 1),
});

function digestOf(data: Uint8Array): string {
  return createHash('sha256').update(data).digest('hex');
}

/** Reads and writes the files of one table. Reading a file that is not as it was written throws a `DamagedFileError`. */
export class TableStorage {
  private readonly scratchPaths = new Set<string>();

  constructor(
    private readonly store: ObjectStore,
    /** A dry run has no lease, and only reads. */
    private readonly lease: Lease | undefined,
    private readonly folder: string,
  ) {}

  /** The storage root that the paths in new delete files start with. */
  get root(): string {
    return icebergRoot(this.store);
  }

  async rowIdsOf({ key, rows, rowIds: list, recent, staged }: DataFile): Promise<RowIds> {
    if (staged?.rowIds) return decodeRowIds(staged.rowIds, rows);
    if (!list) throw new Error(`${key} has no list of row ids`);
    const cached = rowIdCache.get(list.key);
    if (cached) return cached;
    const data = await this.store.get(list.key);
    if (!data) throw new DamagedFileError(list.key, 'missing');
    if (digestOf(data) !== list.sha256) throw new DamagedFileError(list.key, 'altered');
    const ids = decodeRowIds(data, rows);
    if (recent) rowIdCache.set(list.key, ids);
    return ids;
  }

  async deletedRowsOf(file: DeleteFile): Promise<DeletedRows> {
    const cached = deleteCache.get(file.key);
    if (cached) return cached;
    const pin = await this.store.pin([{ ...file, fieldIds: [deleteFields.position.fieldId] }]);
    const rows = await this.onDisk(() => readDeleteFile(this.store.localPath(file.key), file)).finally(pin.release);
    deleteCache.set(file.key, rows);
    return rows;
  }

  /** Runs `work` while these fields of the files can be read at their `localPath`. */
  async whileLocal<T>(files: readonly DataFile[], fields: readonly StoredField[], work: () => Promise<T>): Promise<T> {
    const fieldIds = fields.map(({ fieldId }) => fieldId);
    const stored = [...new Set(files)].filter(({ staged }) => !staged);
    // A file without checksums for its columns can be checked only as a whole.
    const pin = await this.store.pin(stored.map((file) => (file.checksums ? { ...file, fieldIds } : file)));
    return this.onDisk(work).finally(pin.release);
  }

  localPath({ key, staged }: DataFile): string {
    return staged ? key : this.store.localPath(key);
  }

  /** Returns a path for a file to be staged at. `close` removes whatever is left there. */
  async scratchPath(): Promise<string> {
    const path = await this.store.scratchPath();
    this.scratchPaths.add(path);
    return path;
  }

  /** Describes the file that has been written at a scratch path. */
  static staged(path: string, file: ParquetFile, rowIds: Uint8Array | undefined): DataFile {
    return { ...file, key: path, addedIn: 0, staged: { rowIds } };
  }

  /** Moves a staged file and its row ids to the storage. */
  async upload({ staged, ...file }: DataFile): Promise<ReplicaFile> {
    const key = this.writingLease().newFileKey(this.folder);
    await this.store.upload(key, file.key);
    return staged?.rowIds ? this.withRowIds({ ...file, key }, staged.rowIds) : this.keep({ ...file, key });
  }

  /** Gives a file this list of row ids. If that equals the file's old list, it is stored only to repair that one. */
  async withRowIds(file: ReplicaFile, list: Uint8Array, isOldDamaged = false): Promise<ReplicaFile> {
    const sha256 = digestOf(list);
    if (file.rowIds?.sha256 === sha256) {
      if (isOldDamaged) await this.store.put(file.rowIds.key, list);
      return file;
    }
    const rowIds: StoredFile = {
      key: this.writingLease().newFileKey(this.folder, 'rowids'),
      bytes: list.length,
      sha256,
    };
    await this.store.put(rowIds.key, list);
    return this.keep({ ...file, rowIds });
  }

  async uploadDeletes(rows: DeletedRows): Promise<DeleteFile> {
    const path = await this.scratchPath();
    const file = await this.onDisk(() => writeDeleteFile(path, this.root, rows));
    const key = this.writingLease().newFileKey(this.folder, 'deletes.parquet');
    await this.store.upload(key, path);
    deleteCache.set(key, rows);
    return this.keep({ ...file, key, addedIn: 0 });
  }

  /** Frees the disk space of a staged file that is no longer needed. */
  async discard({ key, staged }: DataFile): Promise<void> {
    if (staged) await rm(key, { force: true });
  }

  async close(): Promise<void> {
    await Promise.all([...this.scratchPaths].map((path) => rm(path, { force: true })));
  }

  private keep<File extends ReplicaFile | DeleteFile>(file: File): File {
    this.writingLease().keep(this.folder, file);
    return file;
  }

  private writingLease(): Lease {
    if (!this.lease) throw new Error('A dry run must not write');
    return this.lease;
  }

  private async onDisk<T>(work: () => T | Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      const { syscall, path } = error as NodeJS.ErrnoException;
      throw syscall ? diskError(error, path ? dirname(path) : this.store.location) : error;
    }
  }
}

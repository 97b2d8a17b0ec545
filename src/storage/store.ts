import type { FileDigests } from '../parquet/file.ts';

/**
 * The storage that holds a replica: a local folder or an S3 bucket. Keys are relative to its root and use `/`. A write
 * is atomic, and durable once it has returned.
 */
export interface ObjectStore {
  /** The root, as an absolute path or a URI. */
  readonly location: string;
  get(key: string): Promise<Buffer | undefined>;
  put(key: string, data: Uint8Array): Promise<void>;
  /** Writes only if the key is free, and says whether it was. After an error the object may exist or not. */
  create(key: string, data: Uint8Array): Promise<boolean>;
  /** Returns an unused local path, at which the caller writes a large file and then passes it to `upload`. */
  scratchPath(): Promise<string>;
  /** Stores a scratch file under the key, and removes the scratch file. */
  upload(key: string, scratchPath: string): Promise<void>;
  /** The objects whose keys start with `prefix` and sort after `after`, in key order. */
  list(prefix: string, after?: string): Promise<StoredObject[]>;
  /** Looks up one object. Only a store on which a listing costs much more than this has the method. */
  head?(key: string): Promise<StoredObject | undefined>;
  /** The SHA-256 of a data file as the storage has it now. It throws a `DamagedFileError` if that is missing or short. */
  digest(file: Pick<WantedFile, 'key' | 'bytes'>): Promise<string>;
  /** Deletes an object. It is not an error if there is none. */
  delete(key: string): Promise<void>;
  /** The path at which DuckDB reads a data file, while it is pinned. */
  localPath(key: string): string;
  /**
   * Makes these Parquet files readable at their local paths until the pin is released. Only the footer and the wanted
   * columns of each are sure to be there. It throws a `DamagedFileError` unless those match their checksums.
   */
  pin(files: readonly WantedFile[], signal?: AbortSignal): Promise<Pin>;
  /** Reports on the disk cache. Only a store that reads through one has the method. */
  cacheUsage?(): CacheUsage;
  /** Has the disk cache count another cache's bytes against its own size. Only a store that has one has the method. */
  shareCache?(sharer: CacheSharer): void;
}

/** Another cache on the same disk, which gives way when a query's files would not fit otherwise. */
export interface CacheSharer {
  bytes(): number;
  /** Tries to free this many bytes, and returns how many it has freed. */
  shrink(bytes: number): number;
}

/**
 * `bytes` is what the cache holds now, and the others count from the start of the process. Each pinned file is a hit if
 * nothing of it had to be downloaded, and otherwise a miss.
 */
export interface CacheUsage {
  readonly bytes: number;
  readonly hits: number;
  readonly misses: number;
  readonly downloadedBytes: number;
}

/** A data file that is about to be read. */
export interface WantedFile extends FileDigests {
  readonly key: string;
  /** The columns that will be read. If this is absent, all of them will. */
  readonly fieldIds?: readonly number[];
}

/** Keeps files from being evicted from the cache until it is released. */
export interface Pin {
  release(): void;
}

export interface StoredObject {
  readonly key: string;
  readonly bytes: number;
  /** Milliseconds since 1970, by the store's clock. */
  readonly modifiedAt: number;
}

/** The storage cannot be used. The message tells the operator why, and what to do. */
export class StorageError extends Error {}

const faultPhrases = { missing: 'is missing', resized: 'has the wrong size', altered: 'does not match its checksum' };

export type FileFault = keyof typeof faultPhrases;

/** One data file is not as it was written. Unlike a `StorageError`, this says nothing about the other files. */
export class DamagedFileError extends Error {
  constructor(
    readonly key: string,
    readonly fault: FileFault,
  ) {
    super(`${key} ${faultPhrases[fault]}`);
  }
}

/** The files that are wanted cannot be held on the local disk. */
export class CacheFullError extends StorageError {}

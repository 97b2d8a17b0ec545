import type { FileDigests } from '../parquet/file.ts';

/** Where a replica lives. Keys are relative to its root and use `/`. A write is whole and durable, or absent. */
export interface ObjectStore {
  /** The root, as an absolute path or a URI. */
  readonly location: string;
  get(key: string): Promise<Buffer | undefined>;
  put(key: string, data: Uint8Array): Promise<void>;
  /** Writes only if the key is free, and says whether it was. After an error the object may exist or not. */
  create(key: string, data: Uint8Array): Promise<boolean>;
  /** An unused path for a large file that will be uploaded. */
  scratchPath(): Promise<string>;
  /** Stores a scratch file and removes it. */
  upload(key: string, scratchPath: string): Promise<void>;
  /** The objects whose keys start with `prefix` and sort after `after`, in key order. */
  list(prefix: string, after?: string): Promise<StoredObject[]>;
  /** Looks up one object. Only a store that charges much more for a listing has it. */
  head?(key: string): Promise<StoredObject | undefined>;
  /** The SHA-256 of a data file as the storage has it now. It throws a `DamagedFileError` if that is missing or short. */
  digest(file: Pick<WantedFile, 'key' | 'bytes'>): Promise<string>;
  /** An absent key is no error. */
  delete(key: string): Promise<void>;
  /** The path at which DuckDB reads a data file, while it is pinned. */
  localPath(key: string): string;
  /**
   * Makes the footers of these Parquet files readable at their local paths, with the wanted columns or else all.
   * It throws a `DamagedFileError` unless those match their checksums.
   */
  pin(files: readonly WantedFile[], signal?: AbortSignal): Promise<Pin>;
  /** Only a store that reads through a cache has it. */
  cacheUsage?(): CacheUsage;
}

/** Hits and misses count pinned files. All but `bytes` count from the start of the process. */
export interface CacheUsage {
  readonly bytes: number;
  readonly hits: number;
  readonly misses: number;
  readonly downloadedBytes: number;
}

export interface WantedFile extends FileDigests {
  readonly key: string;
  readonly fieldIds?: readonly number[];
}

export interface Pin {
  release(): void;
}

export interface StoredObject {
  readonly key: string;
  readonly bytes: number;
  /** Milliseconds since 1970, by the store's clock. */
  readonly modifiedAt: number;
}

/** A fault of the storage, in words for the operator. */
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

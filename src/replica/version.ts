import type { FileDigests, ParquetFile } from '../parquet/file.ts';
import type { ColumnLayout, StoredField } from '../types/stored.ts';
import type { Definitions } from './definitions.ts';

/** The replica as one sync left it. */
export interface ReplicaVersion {
  readonly format: number;
  /** Counts from 1. Version 0 is the empty replica. */
  readonly number: number;
  /** The time of the commit, in ISO 8601. */
  readonly publishedAt: string;
  readonly sources: readonly ReplicaSource[];
  readonly tables: readonly ReplicaTable[];
  /** The tables whose last sync failed. Each has the data of the sync before, if there was one. */
  readonly failures: readonly TableFailure[];
}

/** What places a version in the replica's history. */
export type VersionStamp = Pick<ReplicaVersion, 'number' | 'publishedAt'>;

/** One source database. Each source of a replica has a different prefix for its schemas. */
export interface ReplicaSource {
  readonly schemaPrefix: string;
  readonly definitions: Definitions;
}

export interface ReplicaName {
  readonly schemaPrefix: string;
  /** The schema's name in the replica, which includes the prefix. */
  readonly schema: string;
  readonly name: string;
}

/** A relation's own rows. Those of its partitions and inheritance children are in their tables. */
export interface ReplicaTable extends ReplicaName {
  /** The columns that the syncing role may read. */
  readonly columns: readonly ReplicaColumn[];
  /** The number of rows in its data files, less the deleted ones. */
  readonly rows: number;
  /**
   * The data files. A column that was added after a file was written is null in that file's rows. A table without
   * columns has a row count but no files.
   */
  readonly files: readonly ReplicaFile[];
  /** The files that say which rows of the data files are gone. No row is named twice. */
  readonly deletes?: readonly DeleteFile[];
  /**
   * Set on a partitioned table. It has rows of its own only if it is an archive, and those come from partitions that
   * are gone.
   */
  readonly partitioned?: boolean;
  /** Set on a materialized view that has never been refreshed. */
  readonly unpopulated?: boolean;
  /**
   * Set on an archive, which keeps the rows that are deleted at the source. Those may break the table's constraints,
   * including NOT NULL.
   */
  readonly archive?: boolean;
  /** The folders of the tables that it inherits from or is a partition of, nearest first. */
  readonly ancestors: readonly string[];
  /** The source's snapshot that these rows are from. */
  readonly moment: SourceMoment;
  /** A hash of the table patterns of the sync that took that snapshot. Earlier releases did not store it. */
  readonly selection?: string;
  readonly origin: TableOrigin;
  /** Set if the table was last synced with a replication slot. */
  readonly following?: Following;
  readonly iceberg: IcebergState;
  readonly warnings: readonly string[];
}

export interface ReplicaColumn extends StoredField, ColumnLayout {
  /** The column's `attnum` at the source, which stays the same when it is renamed. */
  readonly number: number;
  /** A hash of its type's definition at the source. */
  readonly typeHash: string;
  /** Set in an archive, on the columns of its primary key. */
  readonly inKey?: boolean;
  /** In an archive, an enum's labels by OID, so that archived rows can follow a renamed one. */
  readonly labels?: Readonly<Record<string, string>>;
}

/** A file of a table, and what its bytes are checked against. */
export interface StoredFile extends FileDigests {
  /** The file's path, relative to the storage root. */
  readonly key: string;
}

export interface ReplicaFile extends ParquetFile {
  /** The file's path, relative to the storage root. */
  readonly key: string;
  /** Set on a range's own file, to the number of that range of heap blocks. */
  readonly range?: number;
  /**
   * Set on a file of rows, from any of the ranges, that are newer than their ranges' own files. A file with neither this
   * nor a range holds archived rows.
   */
  readonly recent?: boolean;
  /** The list of where each of its rows lay at the source. Only a sync reads it, and format 1 has none. */
  readonly rowIds?: StoredFile;
  /** The number of the first version that had the file, or 0 until it is published. */
  readonly addedIn: number;
}

/**
 * An Iceberg position delete file: a Parquet file of `file_path` (field 2147483546) and `pos` (field 2147483545),
 * sorted by both. A path is the table's Iceberg root, a slash and a data file's key. The storage may have been moved
 * since, so tarndb itself goes by the file's name alone, which is unique.
 */
export interface DeleteFile extends StoredFile {
  readonly rows: number;
  /** The storage root that its paths start with. */
  readonly root: string;
  /** How many rows it deletes from each data file, by that file's key. It may name files that the table no longer has. */
  readonly deleted: Readonly<Record<string, number>>;
  /** The number of the first version that had the file, or 0 until it is published. */
  readonly addedIn: number;
}

/** Identifies the snapshot of the source that a sync read, so that two syncs can tell whose rows are newer. */
export interface SourceMoment {
  /** When the snapshot was taken, in ISO 8601 and by the source's clock. */
  readonly at: string;
  /** Names one run of one Postgres server, by the times of its start and of its last recovery from a crash. */
  readonly server: string;
  /** The cluster's system identifier and timeline. Earlier releases did not store it, and some hosts withhold it. */
  readonly cluster?: string;
  /** The time of a statistic that this run of the server set. A later run that has it too continues this one. */
  readonly mark?: string;
  /** How many transactions had ended. It orders the snapshots of one server. */
  readonly transactions: number;
  /** Set if the sync read a replication slot. */
  readonly slot?: SlotPosition;
}

/** Where a snapshot lies in the stream of a replication slot. Positions in the log are as Postgres prints them. */
export interface SlotPosition {
  readonly name: string;
  /** Every transaction that the snapshot does not see commits here or later. */
  readonly position: string;
  /** How much of its log the source kept for the slot at the time. */
  readonly retainedBytes: number;
  /** How much of that had been written since the slot's confirmed position. */
  readonly lagBytes: number;
}

/**
 * How a table is kept up to date with a replication slot. The next round reads only the keys that the stream names if
 * all of this is still the same, and the stream is complete from the position of the table's `moment` on.
 */
export interface Following {
  /** A hash that changes with any DDL on the table. */
  readonly shape: string;
  /** Set if a stream that starts at `since` or later names all its changes. `membership` is a hash of how it is published. */
  readonly admission?: { readonly membership: string; readonly since: string };
  /** Why it is scanned instead, such as "it is unlogged". */
  readonly scanReason?: string;
}

/** What tells the next sync which ranges it need not copy. */
export interface TableOrigin {
  /** The OIDs of the database and the relation. */
  readonly relation: string;
  /**
   * A hash of everything that affects the stored rows but does not show in a fingerprint. Two fingerprints can be
   * compared only if their signatures are equal.
   */
  readonly signature: string;
  /** The number of heap blocks in each range. */
  readonly rangeBlocks: number;
  /**
   * For each range, its row count, a colon, and a hash of where its rows lie and which transactions wrote them. The hash
   * is left out if it is not known.
   */
  readonly fingerprints: readonly string[];
}

export interface IcebergState {
  readonly uuid: string;
  readonly lastFieldId: number;
  /** The storage root that the metadata's absolute paths start with. */
  readonly root: string;
  /** The version that last changed the columns, data files or delete files. It numbers the metadata file and the snapshot. */
  readonly changedIn: number;
  readonly changedAt: string;
}

export interface TableFailure extends ReplicaName {
  readonly at: string;
  readonly message: string;
}

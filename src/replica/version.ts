import type { ParquetFile } from '../parquet/file.ts';
import type { ColumnLayout, StoredField } from '../types/stored.ts';
import type { Definitions } from './definitions.ts';

/** The replica as one sync left it. */
export interface ReplicaVersion {
  readonly format: number;
  /** Counts from 1. Version 0 is the empty replica. */
  readonly number: number;
  /** ISO 8601. */
  readonly publishedAt: string;
  readonly sources: readonly ReplicaSource[];
  readonly tables: readonly ReplicaTable[];
  /** The tables whose last sync failed. Each has the data of the sync before, if there was one. */
  readonly failures: readonly TableFailure[];
}

/** One database. Sources differ in the prefix that their schemas get. */
export interface ReplicaSource {
  readonly schemaPrefix: string;
  readonly definitions: Definitions;
}

export interface ReplicaName {
  readonly schemaPrefix: string;
  /** With the prefix. */
  readonly schema: string;
  readonly name: string;
}

/** A relation's own rows. Those of its partitions and inheritance children are in their tables. */
export interface ReplicaTable extends ReplicaName {
  /** Those that the syncing role may read. */
  readonly columns: readonly ReplicaColumn[];
  readonly rows: number;
  /** Each has every column. A table without columns has rows and no files. */
  readonly files: readonly ReplicaFile[];
  /** It has rows of its own only as an archive, from partitions that are gone. */
  readonly partitioned?: boolean;
  /** A materialized view that was never refreshed. */
  readonly unpopulated?: boolean;
  /** It keeps rows deleted at the source. Those may break the table's constraints, NOT NULL among them. */
  readonly archive?: boolean;
  /** The folders of the tables that it inherits from or is a partition of, nearest first. */
  readonly ancestors: readonly string[];
  /** The source's snapshot that these rows are from. */
  readonly moment: SourceMoment;
  /** A hash of the table patterns of the sync that took that snapshot. Earlier releases did not store it. */
  readonly selection?: string;
  readonly origin: TableOrigin;
  readonly iceberg: IcebergState;
  readonly warnings: readonly string[];
}

export interface ReplicaColumn extends StoredField, ColumnLayout {
  /** Its `attnum`, which outlives a rename. */
  readonly number: number;
  /** A hash of its type's definition at the source. */
  readonly typeHash: string;
  /** Set in an archive, on the columns of its primary key. */
  readonly inKey?: boolean;
  /** In an archive, an enum's labels by OID, so that archived rows can follow a renamed one. */
  readonly labels?: Readonly<Record<string, string>>;
}

export interface ReplicaFile extends ParquetFile {
  /** Relative to the storage root. */
  readonly key: string;
  /** The range of the source table that it mirrors. A file of archived rows has none. */
  readonly range?: number;
  /** The version that first had it; 0 until it is published. */
  readonly addedIn: number;
}

export interface SourceMoment {
  /** ISO 8601, by the source's clock. */
  readonly at: string;
  /** Names one run of one Postgres server, by the times of its start and of its last recovery from a crash. */
  readonly server: string;
  /** The cluster's system identifier and timeline. Earlier releases did not store it, and some hosts withhold it. */
  readonly cluster?: string;
  /** How many transactions had ended. It orders the snapshots of one server. */
  readonly transactions: number;
}

/** What tells the next sync which ranges it need not copy. */
export interface TableOrigin {
  /** The OIDs of the database and the relation. */
  readonly relation: string;
  /** A hash of all that a fingerprint does not see. Fingerprints compare only under the same signature. */
  readonly signature: string;
  /** Heap blocks in a range. */
  readonly rangeBlocks: number;
  readonly fingerprints: readonly string[];
}

export interface IcebergState {
  readonly uuid: string;
  readonly lastFieldId: number;
  /** The storage root that the metadata's absolute paths start with. */
  readonly root: string;
  /** The version that last changed the columns or files. It numbers the metadata file and the snapshot. */
  readonly changedIn: number;
  readonly changedAt: string;
}

export interface TableFailure extends ReplicaName {
  readonly at: string;
  readonly message: string;
}

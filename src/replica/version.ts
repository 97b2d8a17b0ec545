import type { StoredType } from '../types/stored.ts';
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
}

/** One database. Sources differ in the prefix that their schemas get. */
export interface ReplicaSource {
  readonly schemaPrefix: string;
  readonly definitions: Definitions;
}

/** A relation's own rows. Those of its partitions and inheritance children are in their tables. */
export interface ReplicaTable {
  readonly schemaPrefix: string;
  /** With the prefix. */
  readonly schema: string;
  readonly name: string;
  readonly columns: readonly ReplicaColumn[];
  readonly rows: number;
  readonly files: readonly ReplicaFile[];
}

export interface ReplicaColumn {
  readonly name: string;
  readonly fieldId: number;
  readonly stored: StoredType;
  /** A `char(n)`, stored without its padding. */
  readonly trimmed?: boolean;
  /** Decimals that Postgres does not all print with the stored scale. */
  readonly mixedScale?: boolean;
}

export interface ReplicaFile {
  /** Relative to the storage root. */
  readonly key: string;
  readonly rows: number;
  readonly bytes: number;
}

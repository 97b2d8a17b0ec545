import type { RetentionPolicy } from '../replica/retention.ts';

export interface SyncOptions extends RetentionPolicy {
  readonly url: string;
  /** Patterns of `schema.table`. No `include` means every table. */
  readonly include?: readonly string[];
  readonly exclude?: readonly string[];
  /** Patterns of `schema.table.column`. */
  readonly excludeColumns?: readonly string[];
  readonly archive?: readonly string[];
  readonly schemaPrefix: string;
  readonly preserveUnsynced?: boolean;
  readonly dropArchivedRows?: boolean;
  readonly full?: boolean;
  /** Rewrites every range that has deleted rows, recent rows or a dropped column. */
  readonly compact?: boolean;
  /** The most bytes a second that all the connections together read from the source. */
  readonly maxSourceRate?: number;
  readonly dryRun?: boolean;
  /** The number of connections that copy rows. If there are several, one more connection holds their snapshot open. */
  readonly connections?: number;
  /** The share of a table's rows that may be deleted in its files before they are rewritten. */
  readonly deletedShare?: number;
  /** How much of a table goes into one file, as Postgres stores it. */
  readonly rangeBytes?: number;
  /** Take all stored files to be intact, which saves listing them. */
  readonly skipsInventory?: boolean;
}

export interface SyncOptions {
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
  readonly dryRun?: boolean;
  /** The number of connections that copy rows. If there are several, one more connection holds their snapshot open. */
  readonly connections?: number;
  /** How much of a table goes into one file, as Postgres stores it. */
  readonly rangeBytes?: number;
  /** How long superseded versions are kept, in milliseconds. */
  readonly retention: number;
}

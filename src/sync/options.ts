export interface SyncOptions {
  readonly url: string;
  /** Patterns of `schema.table`. No `include` means every table. */
  readonly include?: readonly string[];
  readonly exclude?: readonly string[];
  readonly archive?: readonly string[];
  readonly schemaPrefix: string;
  readonly preserveUnsynced?: boolean;
  readonly dropArchivedRows?: boolean;
  readonly full?: boolean;
  readonly dryRun?: boolean;
  /** How many connections copy. If there are several, one more holds their snapshot. */
  readonly connections?: number;
  /** How much of a table goes into one file, as Postgres stores it. */
  readonly rangeBytes?: number;
  /** In milliseconds. */
  readonly retention: number;
}

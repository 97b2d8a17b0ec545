import type { Progress } from './progress.ts';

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
  /** How many connections copy. One more holds the snapshot. */
  readonly connections?: number;
  /** How much of a table goes into one file, as Postgres stores it. */
  readonly rangeBytes?: number;
  /** In milliseconds. */
  readonly retention: number;
}

export interface SyncObserver {
  warn(message: string): void;
  /** Hears of each attempt's progress, which it may read at any time. */
  started?(progress: Progress): void;
}

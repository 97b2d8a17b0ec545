import type { ColumnEncoding } from '../compiler/values/output.ts';
import type { Rows } from '../engine/interface.ts';
import type { Script } from '../init/script.ts';
import type { BridgeChannel } from '../postgres/bridge-channel.ts';

export interface DuckDBOptions {
  /** The folders whose files it may open: that of the replica's files, and that of the table cache. */
  readonly folders: readonly string[];
  readonly spillFolder: string;
  /** DuckDB's `memory_limit`, in bytes. */
  readonly memoryLimit: number;
  /** The memory that the whole process may use. If this is given, DuckDB's limit is lowered as the process nears it. */
  readonly budget?: number | undefined;
  readonly script: Script;
}

export interface Task {
  /** The query, which must return at least one column. */
  readonly sql: string;
  /** How to write each column into a DataRow message. Any further columns are left out. */
  readonly encodings: readonly ColumnEncoding[];
  /** If true, the result is the plan as JSON, in a second column, and the query does not run. */
  readonly explain?: boolean;
  /** If true, `sql` is a series of our own statements, which give no rows. A transaction that fails is rolled back. */
  readonly isCommand?: boolean;
  /**
   * If true, each row is passed on at once. Otherwise a filter or a join holds rows back until it has a full vector.
   */
  readonly unbuffered?: boolean;
}

/**
 * The worker answers each `start` and `more` with one `rows` or `error`. A query that is not done must be ended with
 * `stop`. `stopAll` stops every query, and is answered with `stopped` once DuckDB has no work left.
 */
export type DuckDBRequest =
  | { readonly kind: 'start'; readonly id: number; readonly task: Task }
  | { readonly kind: 'more' | 'stop'; readonly id: number }
  | { readonly kind: 'stopAll' };

/** With `borrow`, a query's bridged calls ask for an executor. */
export type DuckDBReply =
  | { readonly kind: 'rows'; readonly id: number; readonly rows: readonly Rows[]; readonly done: boolean }
  | { readonly kind: 'error'; readonly id: number; readonly message: string; readonly spillFolder: string }
  | { readonly kind: 'borrow'; readonly id: number; readonly channel: BridgeChannel; readonly isOptional: boolean }
  | { readonly kind: 'stopped' };

import type { Mailbox } from '../../concurrency/mailbox.ts';
import type { ColumnEncoding } from '../compiler/values/output.ts';
import type { Rows } from '../engine/interface.ts';
import type { Script } from '../init/script.ts';

export interface DuckDBOptions {
  /** The folder that the replica's files are in. */
  readonly dataFolder: string;
  readonly spillFolder: string;
  /** In bytes. */
  readonly memoryLimit: number;
  readonly script: Script;
}

export interface DuckDBWorkerData extends DuckDBOptions {
  /** Carries a `BridgeAnswer` for each `bridge` reply. */
  readonly mailbox: Mailbox;
}

export interface Task {
  /** It returns at least one column. */
  readonly sql: string;
  /** For the columns that go into the rows. */
  readonly encodings: readonly ColumnEncoding[];
  /** Return the plan as JSON, in a second column, instead of running it. */
  readonly explain?: boolean;
  /** Each row is passed on at once. Otherwise a filter or a join holds rows back until it has a full vector. */
  readonly unbuffered?: boolean;
}

/**
 * `start` and `more` are each answered by one `rows` or `error`. A query that is not done needs a `stop`.
 * `rest` stops them all, and is answered by `resting` once DuckDB has no work left.
 */
export type DuckDBRequest =
  | { readonly kind: 'start'; readonly id: number; readonly task: Task }
  | { readonly kind: 'more' | 'stop'; readonly id: number }
  | { readonly kind: 'rest' };

export type DuckDBReply =
  | { readonly kind: 'rows'; readonly id: number; readonly rows: readonly Rows[]; readonly done: boolean }
  | { readonly kind: 'error'; readonly id: number; readonly message: string }
  | { readonly kind: 'bridge'; readonly id: number; readonly statement: string; readonly inputs: readonly string[] }
  | { readonly kind: 'resting' };

/** A text for each input, or null if the call failed. */
export type BridgeAnswer = readonly (string | null)[] | null;

import type { FetchDirection } from 'libpg-query';

/** A piece of a client's text. */
export interface SqlText {
  readonly sql: string;
  /** The characters before it, which turn an error's position into one in the whole text. */
  readonly offset: number;
}

/** Settings by lower-case name. `null` is the default. */
export type Assignments = readonly (readonly [name: string, value: string | null])[];

export interface Fetch {
  readonly kind: 'fetch';
  readonly name: string;
  readonly move: boolean;
  readonly direction: FetchDirection;
  readonly count: number;
}

/** Whether DECLARE said SCROLL, NO SCROLL or neither. */
export type Scrolling = 'scroll' | 'noScroll' | 'unspecified';

export interface Declare {
  readonly kind: 'declare';
  readonly name: string;
  readonly query: SqlText;
  readonly binary: boolean;
  readonly scrolling: Scrolling;
  readonly hold: boolean;
}

export interface CopyTable {
  /** Quoted. */
  readonly table: string;
  readonly columns: readonly string[];
}

export interface Copy {
  readonly kind: 'copy';
  readonly from: SqlText | CopyTable;
  /** An option with no value has `true`. */
  readonly options: readonly (readonly [name: string, value: string | readonly string[]])[];
}

export type TransactionCommand =
  | { readonly kind: 'begin'; readonly tag: string; readonly modes: Assignments }
  | { readonly kind: 'commit' | 'rollback'; readonly chain: boolean }
  | { readonly kind: 'savepoint' | 'release' | 'rollbackTo'; readonly name: string };

/** One statement, as much of it as the session needs to know. Plain data, so a worker can make it. */
export type Command =
  | TransactionCommand
  | Fetch
  | Declare
  | Copy
  | { readonly kind: 'empty' }
  /** `unparsed`: our grammar rejects it, and the engine's newer one has the last word. */
  | { readonly kind: 'query'; readonly tag: 'SELECT' | 'EXPLAIN'; readonly query: SqlText; readonly unparsed?: boolean }
  | { readonly kind: 'show'; readonly name: string; readonly query: SqlText }
  | { readonly kind: 'set'; readonly tag: string; readonly local: boolean; readonly assignments: Assignments }
  | { readonly kind: 'setFromCurrent'; readonly name: string; readonly local: boolean }
  | { readonly kind: 'resetAll' | 'discardAll' }
  | { readonly kind: 'prepare'; readonly name: string; readonly types: readonly string[]; readonly query: SqlText }
  | { readonly kind: 'execute'; readonly name: string; readonly values: readonly string[] }
  /** Without a name, all of them. */
  | { readonly kind: 'deallocate' | 'close'; readonly name?: string }
  /** The names are quoted. */
  | { readonly kind: 'lock'; readonly tables: readonly string[] }
  /** ALL names no constraints. The schema is empty unless it was given. */
  | {
      readonly kind: 'setConstraints';
      readonly constraints: readonly { readonly schema: string; readonly name: string }[];
      readonly deferred: boolean;
    }
  /** Has no effect on a replica. */
  | { readonly kind: 'nothing'; readonly tag: string }
  | { readonly kind: 'refused'; readonly code: string; readonly message: string; readonly hint?: string };

import type { FetchDirection } from 'libpg-query';

/** A piece of a client's text. */
export interface SqlText {
  readonly sql: string;
  /** How many characters precede it in the client's text. This is added to the position of an error. */
  readonly offset: number;
}

/** Pairs of a setting's lower-case name and its value. `null` stands for the default. */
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
  /** The table's name, already quoted. */
  readonly table: string;
  readonly columns: readonly string[];
}

export interface Copy {
  readonly kind: 'copy';
  readonly from: SqlText | CopyTable;
  /** An option that was given without a value has the value `true`. */
  readonly options: readonly (readonly [name: string, value: string | readonly string[]])[];
}

export type TransactionCommand =
  | { readonly kind: 'begin'; readonly tag: string; readonly modes: Assignments }
  | { readonly kind: 'commit' | 'rollback'; readonly chain: boolean }
  | { readonly kind: 'savepoint' | 'release' | 'rollbackTo'; readonly name: string };

/** What the session needs to know about one statement. It is plain data, so that a worker can send it. */
export type Command =
  | TransactionCommand
  | Fetch
  | Declare
  | Copy
  | { readonly kind: 'empty' }
  /** `unparsed` means that our parser rejected the text. The engine's parser is newer, so it decides. */
  | { readonly kind: 'query'; readonly tag: 'SELECT' | 'EXPLAIN'; readonly query: SqlText; readonly unparsed?: boolean }
  | { readonly kind: 'show'; readonly name: string; readonly query: SqlText }
  | { readonly kind: 'set'; readonly tag: string; readonly local: boolean; readonly assignments: Assignments }
  | { readonly kind: 'setFromCurrent'; readonly name: string; readonly local: boolean }
  | { readonly kind: 'resetAll' | 'discardAll' }
  | { readonly kind: 'prepare'; readonly name: string; readonly types: readonly string[]; readonly query: SqlText }
  | { readonly kind: 'execute'; readonly name: string; readonly values: readonly string[] }
  /** Without a name, the command applies to all statements or cursors. */
  | { readonly kind: 'deallocate' | 'close'; readonly name?: string }
  /** The names are quoted. */
  | { readonly kind: 'lock'; readonly tables: readonly string[] }
  /** ALL names no constraints. The schema is empty unless it was given. */
  | {
      readonly kind: 'setConstraints';
      readonly constraints: readonly { readonly schema: string; readonly name: string }[];
      readonly deferred: boolean;
    }
  /** A command that has no effect on a replica. */
  | { readonly kind: 'nothing'; readonly tag: string }
  | { readonly kind: 'refused'; readonly code: string; readonly message: string; readonly hint?: string };

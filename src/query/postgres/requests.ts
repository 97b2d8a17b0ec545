import type { Mailbox } from '../../concurrency/mailbox.ts';
import type { ErrorFields } from '../../wire/errors.ts';
import type { Bindings, Description, Rows, SessionState } from '../engine/interface.ts';
import type { DatabaseSchema } from './database-schema.ts';

export interface Analysis extends Description {
  /** The list of rewritten Query nodes, on one line, without locations. */
  readonly tree: string;
}

export interface BoundStatement {
  readonly sql: string;
  readonly parameterTypes: readonly number[];
  readonly bindings: Bindings;
  /**
   * The fallback: rows that these tables hold for this statement alone. To read any other table or column fails with
   * 0A000, and the error's `schema` and `table` say which.
   */
  readonly load?: readonly TableLoad[];
}

export interface TableLoad {
  /** Any table or materialized view. Its partitions and children have loads of their own. */
  readonly relationId: number;
  /** Constraints, domains and defaults ask for no others. May be empty. */
  readonly columns: readonly string[];
  /** Canonical text, one field for each column. */
  readonly rows: readonly Rows[];
}

/** What an instance needs to pose as a session. Its settings include the source's defaults. */
export interface SessionContext extends Pick<SessionState, 'pid' | 'settings' | 'transactionStart' | 'statementStart'> {
  /** Undefined if any will do. */
  readonly user: string | undefined;
}

export interface TableSize {
  readonly schema: string;
  readonly name: string;
  readonly rows: number;
  readonly bytes: number;
  readonly pages: number;
  /** False for a materialized view that was never refreshed. */
  readonly populated: boolean;
  readonly archive: boolean;
}

/** What an instance holds. */
export interface InstalledSchema {
  readonly databaseSchema: DatabaseSchema;
  /** The keys of the entries that could be created. */
  readonly existing: ReadonlySet<string>;
}

/** Part of an instance's in-memory file system, by absolute path. A folder is `null` and precedes its files. */
export type Files = Map<string, Uint8Array | null>;

/** A data directory and what it holds. A copy of the analyser's spares an executor the creating of every table. */
export interface Image {
  readonly files: Files;
  readonly database: string;
  readonly schema: InstalledSchema;
}

export interface PostgresWorkerData {
  readonly module: WebAssembly.Module;
  readonly database: string;
  /** The first message is an image, or null for the template. Answers to questions follow. */
  readonly mailbox: Mailbox;
}

export interface MigrationProgress {
  readonly isDone: boolean;
  readonly warnings: readonly string[];
}

/** What a worker does, one call at a time. */
export interface Calls {
  /** Creates what analysis needs, and returns the warnings. `resize`, `image` and the next `adopt` create the rest. */
  adopt(databaseSchema: DatabaseSchema): string[];
  /** Works on that rest for about this long. */
  advance(milliseconds: number): MigrationProgress;
  resize(sizes: readonly TableSize[]): void;
  image(): Image;
  analyse(sql: string, parameterTypes: readonly number[], session: SessionContext): Analysis;
  execute(run: BoundStatement, session: SessionContext, privileged: boolean): void;
}

export type PostgresRequest = { [Name in keyof Calls]: { name: Name; values: Parameters<Calls[Name]> } }[keyof Calls];

/** What a statement brings about, in order. */
export type Effect =
  | { readonly kind: 'rows'; readonly rows: Rows }
  | { readonly kind: 'notice'; readonly fields: ErrorFields }
  | { readonly kind: 'sleep'; readonly milliseconds: number }
  | { readonly kind: 'set'; readonly name: string; readonly value: string; readonly local: boolean }
  | { readonly kind: 'signal'; readonly pid: number; readonly action: 'cancel' | 'terminate' };

/** What a worker stops for. `room` is answered when more effects are welcome, with false if none ever will be. */
export type Question = 'room' | 'activity' | 'published' | 'tables' | 'versions';

export type PostgresReply = { readonly effects: readonly Effect[] } & (
  | { readonly question: Question }
  | { readonly result?: unknown; readonly error?: ErrorFields; readonly memory: number }
);

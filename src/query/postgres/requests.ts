import type { MessagePort } from 'node:worker_threads';
import type { Mailbox } from '../../concurrency/mailbox.ts';
import type { ErrorFields } from '../../wire/errors.ts';
import type { AccessFailure } from '../access/rules.ts';
import type { Bindings, Description, Rows, SessionState } from '../engine/interface.ts';
import type { DatabaseSchema } from './database-schema.ts';
import type { CatalogBackup } from './worker/access-removal.ts';

export interface Analysis extends Description {
  /** The statement's rewritten Query nodes, as `nodeToString` prints a list of them, after simplification. */
  readonly tree: string;
  /** The tree before simplification, if a user's function may have been inlined. Here the bridge can still call it. */
  readonly unsimplified?: string;
  /** A hash of the tree before simplification, which may fold different constants into the same one. */
  readonly digest: string;
}

export interface BoundStatement {
  readonly sql: string;
  readonly parameterTypes: readonly number[];
  readonly bindings: Bindings;
  /**
   * The rows that tables hold for this statement alone, in the fallback. Reading any other table or column fails with
   * `feature_not_supported` (0A000), and the error's `schema` and `table` name it.
   */
  readonly load?: readonly TableLoad[];
  /** Whether the statement asks `PushdownQuestion`s, so that DuckDB can run parts of it. */
  readonly pushesDown?: boolean;
}

export interface TableLoad {
  /** Any table or materialized view. Its partitions and children have loads of their own. */
  readonly relationId: number;
  /** The columns to fill, which may be none. Constraints, domains and defaults never require further ones. */
  readonly columns: readonly string[];
  /** Each row has one field of canonical text for each of the columns. */
  readonly rows: readonly Rows[];
}

/** The state of a client's session that a statement runs under. Its settings include the source's defaults. */
export interface SessionContext
  extends Pick<SessionState, 'pid' | 'isRestricted' | 'definer' | 'settings' | 'transactionStart' | 'statementStart'> {
  /** This is undefined for our own statements, which may run as any user. */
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

/** The definitions that an instance currently has. */
export interface InstalledSchema {
  readonly databaseSchema: DatabaseSchema;
  /** The keys of the entries that could be created. */
  readonly existing: ReadonlySet<string>;
  /** The warnings about what could not be created, each with the key of its entry. */
  readonly warnings: ReadonlyMap<string, string>;
  /** This is set if the schema has access rules. */
  readonly access?: { readonly backup: CatalogBackup; readonly failures: readonly AccessFailure[] } | undefined;
}

/** Part of an instance's in-memory file system, by absolute path. A folder is `null` and precedes its files. */
export type Files = Map<string, Uint8Array | null>;

/** A copy of the analyser's data directory. An executor starts from it, and so need not create every table itself. */
export interface Image {
  readonly files: Files;
  readonly database: string;
  readonly schema: InstalledSchema;
}

export interface PostgresWorkerData {
  readonly module: WebAssembly.Module;
  readonly database: string;
  /** The path of the cached image, which may not exist. */
  readonly imageFile: string | undefined;
  /** The first message is an image, or null for the cached one or else the template. Answers to questions follow. */
  readonly mailbox: Mailbox;
}

export interface MigrationProgress {
  readonly isDone: boolean;
  readonly warnings: readonly string[];
}

/** The calls that a worker serves, one at a time. */
export interface Calls {
  /**
   * Creates the definitions that analysis needs and returns the warnings. The others are deferred until a call needs
   * them.
   */
  adopt(databaseSchema: DatabaseSchema): string[];
  /** Creates deferred definitions for about this long. */
  advance(milliseconds: number): MigrationProgress;
  /** Returns the statements of the access file that do not fit the adopted schema. */
  accessFailures(): readonly AccessFailure[];
  resize(sizes: readonly TableSize[]): void;
  image(): Image;
  /** Writes an image to a new file. */
  saveImage(path: string): void;
  analyse(sql: string, parameterTypes: readonly number[], session: SessionContext): Analysis;
  /** Simplifies a tree as `analyse` does. The tree must not be packed. */
  simplify(tree: string, session: SessionContext): Pick<Analysis, 'tree' | 'unsimplified'>;
  execute(run: BoundStatement, session: SessionContext, privileged: boolean): void;
  /** Answers the requests on a `BridgeChannel` for a short while. */
  serveBridge(port: MessagePort, state: Int32Array, session: SessionContext): void;
}

export type PostgresRequest = { [Name in keyof Calls]: { name: Name; values: Parameters<Calls[Name]> } }[keyof Calls];

/** An output or a side effect of a statement. Its session replays them in order. */
export type Effect =
  | { readonly kind: 'rows'; readonly rows: Rows }
  | { readonly kind: 'notice'; readonly fields: ErrorFields }
  | { readonly kind: 'sleep'; readonly milliseconds: number }
  | { readonly kind: 'warm'; readonly schema: string; readonly name: string }
  | { readonly kind: 'set'; readonly name: string; readonly value: string; readonly local: boolean }
  | { readonly kind: 'signal'; readonly pid: number; readonly action: 'cancel' | 'terminate' };

/**
 * What a worker asks the main thread in the middle of a statement. `room` is answered with true once the session can
 * take more effects, and with false if it has abandoned the statement.
 */
export type Question = 'room' | 'activity' | 'published' | 'tables' | 'versions' | PushdownQuestion;

/** What a statement on the fallback asks. If there is no answer, the statement stops. */
export type PushdownQuestion =
  /** Postgres is about to plan a statement, whose tree is as in `Analysis`. The answer is a `SplitAnswer`. */
  | { readonly kind: 'split'; readonly tree: string; readonly isNested: boolean }
  /** Postgres wants a subquery's `PushedRows`. `settings` has those that have changed since the statement began. */
  | ({
      readonly kind: 'run';
      readonly id: string;
      readonly args: string;
      readonly settings: Record<string, string>;
    } & Pick<SessionState, 'definer'>);

export interface SplitAnswer {
  /** The Query node to plan instead, if there is one. */
  readonly tree: string | undefined;
}

export interface PushedRows {
  readonly columns: readonly PushedColumn[];
  /** Canonical text, one field for each column. */
  readonly rows: readonly Rows[];
}

export interface PushedColumn {
  /** The type's qualified and quoted name. */
  readonly type: string;
  readonly isArray: boolean;
  /** What separates values of the type in an array. */
  readonly delimiter: string;
}

export type PostgresReply = { readonly effects: readonly Effect[] } & (
  | { readonly question: Question }
  | { readonly result?: unknown; readonly error?: ErrorFields; readonly memory: number }
);

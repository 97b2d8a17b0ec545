import type { ColumnDescription as Column } from '../../wire/backend.ts';
import type { ErrorFields } from '../../wire/errors.ts';
import type { Format } from '../../wire/frontend.ts';
import type { AccessControl } from '../access/control.ts';
import type { AccessRules } from '../access/rules.ts';
import type { TableCacheUsage } from '../cache/table-cache.ts';

export type { Column, Format };

/** Runs read statements on the replica. Failures are `DatabaseError`s. */
export interface Engine {
  /** Resolves once queries of the first version can be answered without waiting for its schema to be built. */
  readonly started: Promise<void>;
  /** This is set if the server has an access file. */
  readonly access?: AccessControl | undefined;
  /** Returns the version that the session reads now. It stays usable for as long as its files are kept. */
  snapshot(session: SessionState): Promise<ReplicaSnapshot>;
  /** Runs a session's work, and aborts the signal that it is given if the work takes the server past its memory limit. */
  withinBudget<T>(session: SessionState, signal: AbortSignal, work: (signal: AbortSignal) => Promise<T>): Promise<T>;
  /** False while the storage holds no replica any more, or an older one than is being served. */
  isReady(): boolean;
  /** This is undefined if the server keeps no results. */
  resultCacheUsage(): ResultCacheUsage | undefined;
  /** This is undefined if the table cache is off. */
  tableCacheUsage(): TableCacheUsage | undefined;
  close(): Promise<void>;
}

/** `bytes` is what the cache holds now. The others count the queries that could use it, since the process started. */
export interface ResultCacheUsage {
  readonly bytes: number;
  readonly hits: number;
  readonly misses: number;
}

export interface ReplicaSnapshot {
  readonly version: number;
  /** Storage that is wiped and synced again reuses the numbers of versions, but not their times. */
  readonly publishedAt: string;
  /** The access rules that are in force now. Unlike its rows, a snapshot's rules change with a reload. */
  readonly rules?: AccessRules | undefined;
  /** Analyses one statement: a query, EXPLAIN or SHOW. Missing and zero parameter types are inferred. */
  prepare(
    sql: string,
    parameterTypes: readonly number[],
    session: SessionState,
    signal: AbortSignal,
  ): Promise<Statement>;
  /** Checks a value as SET does and returns it as SHOW prints it. `null` asks for the default. */
  setting(name: string, value: string | null, session: SessionState): Promise<string>;
}

export interface Description {
  readonly parameterTypes: readonly number[];
  readonly columns: readonly Column[];
}

export interface Statement extends Description {
  /** The route that its latest run took. */
  readonly route: RouteName;
  /** Fails if a value is not one of its parameter's type, as Postgres does at Bind. */
  checkParameters(parameters: Bindings['parameters'], session: SessionState): Promise<void>;
  /** Yields rows no faster than the caller takes them. If the signal aborts, this throws the signal's reason. */
  execute(bindings: Bindings, session: SessionState, signal: AbortSignal): AsyncGenerator<Rows, void>;
}

export type RouteName = 'catalog' | 'duckdb' | 'bridge' | 'fallback' | 'result_cache';

export interface Bindings {
  readonly parameters: readonly { readonly format: Format; readonly value: Uint8Array | null }[];
  /** The format of each result column. */
  readonly resultFormats: readonly Format[];
}

/** Whole DataRow messages, back to back, with text in UTF-8. */
export interface Rows {
  readonly count: number;
  readonly bytes: Uint8Array;
}

/** What a statement may know about, and do to, the session that runs it. */
export interface SessionState {
  readonly pid: number;
  readonly user: string;
  /** True if the user is a role of the access file. Any other user is the owner, who reads everything. */
  readonly isRestricted: boolean;
  /** Inside a SECURITY DEFINER function, the OID of the role that owns it. */
  readonly definer?: number | undefined;
  readonly database: string;
  /** Sessions with the same user, address and application name have the same value, and share one turn in a queue. */
  readonly client: string;
  /**
   * The settings that the session has changed, by lower-case name, as SHOW prints them. Each change makes a new map.
   */
  readonly settings: ReadonlyMap<string, string>;
  /** This time and the next are in milliseconds since 1970. */
  readonly transactionStart: number;
  readonly statementStart: number;
  notice(fields: ErrorFields): void;
  /** Keeps a value that the statement set with `set_config`. */
  set(name: string, value: string, local: boolean): void;
  /** Resolves as `work` does, and shows the session as waiting for this event until then. */
  waitFor<T>(event: WaitEvent, work: Promise<T>): Promise<T>;
  isWaiting(): boolean;
  /** Lists all sessions, for `pg_stat_activity`. */
  activity(): readonly Activity[];
  /** Cancels a session's statement, or ends the session. */
  signal(pid: number, action: 'cancel' | 'terminate'): void;
}

/** What a statement can queue for: its turn in DuckDB, an embedded Postgres, or the result of an identical query. */
export type WaitEvent = 'QuerySlot' | 'Executor' | 'IdenticalQuery';

export interface TlsDetails {
  readonly version: string | null;
  readonly cipher: string;
  /** The length of the cipher's key. */
  readonly bits: number;
}

export interface Activity {
  readonly pid: number;
  readonly user: string;
  /** Whether the session that asks may see what this one does, and whether it may cancel or end it. */
  readonly mayInspect: boolean;
  readonly maySignal: boolean;
  readonly applicationName: string;
  readonly clientAddress: string | null;
  readonly clientPort: number | null;
  readonly serverAddress: string | null;
  readonly serverPort: number | null;
  /** Undefined if the connection is not encrypted. */
  readonly tls: TlsDetails | undefined;
  readonly state: 'active' | 'idle' | 'idle in transaction' | 'idle in transaction (aborted)';
  readonly waitEvent: WaitEvent | undefined;
  readonly query: string;
  readonly backendStart: number;
  readonly transactionStart: number | null;
  readonly statementStart: number | null;
}

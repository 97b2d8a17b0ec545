import type { ReplicaVersion } from '../../replica/version.ts';
import type { Bindings, Description, Rows, SessionState } from '../statement.ts';

/** The embedded Postgres instances. They hold the sources' definitions and no rows. */
export interface Catalogs {
  /** The catalog of a version, held until it is released. */
  open(version: ReplicaVersion): Promise<Catalog>;
  close(): Promise<void>;
}

export interface Catalog {
  /** The same object for as long as the definitions and their OIDs stay the same: a key for caches. */
  readonly identity: object;
  /** Parses, analyses and describes one statement under the session's settings. It never waits for `run`. */
  analyse(sql: string, parameterTypes: readonly number[], session: SessionState): Promise<Analysis>;
  /** Runs our own quick SQL on the analyser, as its owner, under the canonical settings or else a session's. */
  inspect(sql: string, parameters: readonly Parameter[], session?: SessionState): Promise<TextRow[]>;
  /** Runs a statement as the session: unprivileged, read-only and rolled back. An abort throws the signal's reason. */
  run(request: Run, session: SessionState, signal: AbortSignal): AsyncGenerator<Rows, void>;
  /** As `run`, for our own SQL with a small result. It is called once a vector, so it must be cheap. */
  evaluate(sql: string, parameters: readonly string[], session: SessionState, signal: AbortSignal): Promise<TextRow[]>;
  /** See `Snapshot.setting`. */
  setting(name: string, value: string | null, session: SessionState): Promise<string>;
  release(): void;
}

export type TextRow = readonly (string | null)[];

/** Text, or a value as a client bound it. */
export type Parameter = string | null | (Bindings['parameters'][number] & { readonly typeId: number });

export interface Analysis extends Description {
  /** The list of rewritten Query nodes, on one line. */
  readonly tree: string;
  /** False if Postgres's line wrapping may have split a token of the tree. */
  readonly intact: boolean;
}

export interface Run {
  readonly sql: string;
  readonly parameterTypes: readonly number[];
  readonly bindings: Bindings;
  /** The fallback: rows that these tables hold for this statement alone. Other tables are empty. */
  readonly load?: readonly TableLoad[];
}

export interface TableLoad {
  /** A table or materialized view. Its partitions and children have loads of their own. */
  readonly relationId: number;
  /** Other columns are left null, whatever their constraints, domains and defaults say. May be empty. */
  readonly columns: readonly string[];
  /** Canonical text, one field for each column. */
  readonly rows: readonly Rows[];
}

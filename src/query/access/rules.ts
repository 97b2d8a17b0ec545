/** The operator's access file, in the form in which the embedded Postgres applies it. None of this holds a password. */

/** The objects of the file get the OIDs from here on, in the order of its statements. */
export const firstAccessOid = 2 ** 31 - 2 ** 19;

export interface AccessStatement {
  readonly line: number;
  readonly sql: string;
  /** True if leaving the statement out can let no role read more, as is the case with a GRANT. */
  readonly onlyAllows: boolean;
  /** The quoted name of the table or view that the statement protects. */
  readonly relation?: string | undefined;
  /** For a policy, its name, the bare name of its table, and the roles that it applies to, as SQL. */
  readonly policy?: { readonly name: string; readonly table: string; readonly roles: string } | undefined;
  /** The kind and the quoted name of what the statement creates, such as `role "ann"` or `view "reports"."totals"`. */
  readonly creates?: string | undefined;
  /** SQL that has to succeed before the statement runs. */
  readonly precondition?: string | undefined;
  /** For ALTER DEFAULT PRIVILEGES, there is one of these for each role that it names. */
  readonly defaultPrivileges?: readonly DefaultPrivileges[] | undefined;
}

/** What ALTER DEFAULT PRIVILEGES does to a new object for one role: `${action} ON ${kind} name ${recipient}`. */
export interface DefaultPrivileges {
  readonly action: string;
  readonly kind: 'TABLE' | 'SEQUENCE' | 'ROUTINE' | 'TYPE' | 'SCHEMA';
  /** The role's quoted name, or PUBLIC. */
  readonly role: string;
  /** The clause that names the role, such as `TO "ann" WITH GRANT OPTION`. */
  readonly recipient: string;
  /** The schemas that it is limited to, if any. */
  readonly schemas: readonly string[];
}

/**
 * The synced objects of a version, by the keys of `keyOf`. A table's value names its relation at the source, which stays
 * the same when it is renamed. Any other object's is null.
 */
export type SyncedObjects = ReadonlyMap<string, string | null>;

/** For each entry of default privileges, by `defaultsKeyOf`, the objects that existed when it first took effect. */
export type OlderObjects = ReadonlyMap<string, SyncedObjects>;

export function defaultsKeyOf({ action, kind, recipient, schemas }: DefaultPrivileges): string {
  return JSON.stringify([action.toUpperCase(), kind, recipient, schemas]);
}

interface AppliedFile {
  /** The name of the role that owns the synced objects and runs the file. */
  readonly owner: string;
  readonly statements: readonly AccessStatement[];
}

/** The rules for every replica version. */
export interface AccessRules extends AppliedFile {
  /** The version that was the newest when the file was read. All its statements worked there. */
  readonly checked: { readonly publishedAt: string; readonly objects: SyncedObjects };
  readonly olderObjects: OlderObjects;
}

/** The rules for one database schema. Each object is given by the first OID of its block. */
export interface SchemaRules extends AppliedFile {
  /** The objects that the checked version lacks, so that the file's author may not know of them. */
  readonly uncheckedObjects: readonly number[];
  /** True if those were dropped or renamed before the file was read, which therefore cannot name them. */
  readonly areUncheckedGone: boolean;
  /** The tables whose names belonged to other tables in the checked version. It is empty unless some object is unchecked. */
  readonly replacedTables: readonly number[];
  readonly dueDefaults: readonly DueDefaults[];
}

/** Default privileges that apply to objects which a sync has added. */
export interface DueDefaults extends DefaultPrivileges, Pick<AccessStatement, 'line' | 'onlyAllows'> {
  readonly objects: readonly number[];
  /** The index of the statement before which they are given. */
  readonly position: number;
}

/** A statement of the file that does not fit a schema. */
export interface AccessFailure {
  readonly line: number;
  readonly message: string;
}

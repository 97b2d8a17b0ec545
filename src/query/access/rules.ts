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
  readonly defaultPrivileges?: DefaultPrivileges | undefined;
}

/** What ALTER DEFAULT PRIVILEGES does to a new object: `${action} ON ${kind} name ${grantees}`. */
export interface DefaultPrivileges {
  readonly action: string;
  readonly kind: 'TABLE' | 'SEQUENCE' | 'ROUTINE' | 'TYPE' | 'SCHEMA';
  readonly grantees: string;
  /** The schemas that it is limited to, if any. */
  readonly schemas: readonly string[];
}

interface AppliedFile {
  /** The name of the role that owns the synced objects and runs the file. */
  readonly owner: string;
  readonly statements: readonly AccessStatement[];
}

/** The rules for every replica version. Objects are named by the keys of `keyOf`. */
export interface AccessRules extends AppliedFile {
  /** The objects that existed when the file was read, at which time all its statements worked. */
  readonly checkedObjects: ReadonlySet<string>;
  /** The objects that are older than the file's default privileges, which therefore do not apply to them. */
  readonly olderObjects: ReadonlySet<string>;
}

/** The rules for one database schema. Each object is given by the first OID of its block. */
export interface SchemaRules extends AppliedFile {
  readonly uncheckedObjects: readonly number[];
  readonly newerObjects: readonly number[];
}

/** A statement of the file that Postgres has refused. */
export interface Misfit {
  readonly line: number;
  readonly message: string;
}

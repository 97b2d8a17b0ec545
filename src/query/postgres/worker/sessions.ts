import { canonicalSettings } from '../../../types/stored.ts';
import { sqlError } from '../../../wire/errors.ts';
import { firstAccessOid } from '../../access/rules.ts';
import type { SessionContext } from '../requests.ts';
import type { Backend } from './backend.ts';
import { securityContext } from './structs.ts';

type Settings = ReadonlyMap<string, string>;

export const ownSettings: Settings = new Map(Object.entries(canonicalSettings));

/**
 * These settings are never applied, because they would change how we talk to the instance, or what the next session
 * gets from it.
 */
const withheld = /^(client_encoding|exit_on_error|seed|role|session_authorization|transaction_.*)$/;

const superuser = 10;
/** Under this security context, Postgres itself refuses changes of role, temporary objects, PREPARE and LISTEN. */
const restricted = securityContext.localUserIdChange | securityContext.restrictedOperation;

const searchPathQuery = `SELECT tarndb.current_setting('search_path'), pg_catalog.array_to_string(
  ARRAY(SELECT pg_catalog.quote_ident(pg_catalog.unnest(pg_catalog.current_schemas(false)))), ', ')`;

/** Lets one backend serve many sessions in turn. Between their statements it is the superuser. */
export class Sessions {
  /** The name that the owner goes by while a role of the access file is served. */
  ownerName: string | undefined;
  /** The role that owns the replica's objects. Every session that is not restricted logs in as it. */
  private readonly owner: number;
  private currentOwnerName: string | undefined;
  /** Who is being served, and the role that Postgres has chosen for their statements. */
  private authorization: { readonly key: string; readonly role: number } | undefined;
  private settings: string | undefined;
  /** The time that Postgres reads next, and how far its clock is ahead after that. */
  private pinnedTime: number | undefined;
  private timeSkipped = 0;

  constructor(private readonly backend: Backend) {
    this.owner = Number(backend.query('SELECT datdba FROM pg_database')[0]?.[0]);
    // The WebAssembly Postgres reads the time only through Date.now, so replacing it controls Postgres's clock.
    const realTime = Date.now;
    Date.now = (): number => {
      const time = this.pinnedTime ?? realTime() + this.timeSkipped;
      this.pinnedTime = undefined;
      return time;
    };
  }

  /** Runs `work` in a transaction of the session and rolls it back. Only `prepare` may write, as the superuser. */
  transact<T>(session: SessionContext, privileged: boolean, work: () => T, prepare?: () => void): T {
    const { backend } = this;
    const { user, isRestricted, settings, definer } = session;
    const role = user === undefined ? this.owner : this.authorize(user, isRestricted, settings.get('role'));
    this.configure(prepare ? ownSettings : settings);
    this.timeSkipped = 0;
    this.pinnedTime = session.transactionStart;
    backend.query(prepare ? 'BEGIN' : 'BEGIN READ ONLY');
    try {
      if (prepare) {
        prepare();
        this.apply(settings);
        backend.query('SET TRANSACTION READ ONLY');
      }
      backend.wasm._SetUserIdAndSecContext(privileged ? superuser : (definer ?? role), restricted);
      return work();
    } finally {
      backend.query('ROLLBACK');
    }
  }

  /**
   * Runs `work` inside `transact`, with the right to look up names in every schema. A view or a policy may use a function
   * or a type from a schema that is closed to its reader, and SQL that we write for it has to name them.
   */
  withAllSchemas(work: () => void): void {
    const { backend } = this;
    const role = backend.wasm._GetUserId();
    // Postgres would parse a statement again if the search path then led to other schemas than it does now.
    const [[searchPath, schemas] = []] = backend.query(searchPathQuery);
    const setSearchPath = (path: unknown): unknown =>
      backend.query(`SELECT tarndb.set_config('search_path', $1, true)`, String(path));
    setSearchPath(schemas);
    backend.wasm._SetUserIdAndSecContext(superuser, restricted);
    work();
    backend.wasm._SetUserIdAndSecContext(role, restricted);
    setSearchPath(searchPath);
  }

  /** The next message that Postgres reads starts its statement at this time. */
  pinTime(time: number): void {
    this.pinnedTime = time;
  }

  skipTime(milliseconds: number): void {
    this.timeSkipped += milliseconds;
  }

  /** Runs `work` with all rights, but as the owner, which so owns what it creates. */
  define<T>(work: () => T): T {
    if (this.ownerName !== undefined) this.authorize(this.ownerName, false);
    this.configure(ownSettings);
    this.backend.query(`ALTER ROLE ${this.roleName()} SUPERUSER`);
    this.backend.wasm._SetUserIdAndSecContext(this.owner, 0);
    const result = work();
    this.backend.wasm._SetUserIdAndSecContext(superuser, 0);
    this.backend.query(`ALTER ROLE ${this.roleName()} NOSUPERUSER`);
    this.settings = undefined;
    return result;
  }

  /** Makes these the instance's settings, and returns an error message for each one that could not be set. */
  configure(settings: Settings): string[] {
    const key = JSON.stringify([...settings]);
    if (key === this.settings) return [];
    this.settings = key;
    return this.apply(settings);
  }

  private roleName(): string {
    return this.backend.query(`SELECT ${this.owner}::regrole`)[0]?.[0] ?? '';
  }

  private apply(settings: Settings): string[] {
    const applied = [...settings].filter(([name]) => !withheld.test(name));
    const isolation = settings.get('transaction_isolation');
    if (isolation) applied.push(['default_transaction_isolation', isolation]);
    this.backend.query('RESET ALL');
    this.backend.wasm._SetUserIdAndSecContext(this.owner, 0);
    const refusals = this.backend.query('SELECT tarndb.configure($1)', JSON.stringify(applied));
    this.backend.wasm._SetUserIdAndSecContext(superuser, 0);
    return refusals.map(String);
  }

  /** Makes `user` the session's user, and returns the OID of the role that its statements run as. */
  private authorize(user: string, isRestricted: boolean, role = 'none'): number {
    const { backend } = this;
    const key = JSON.stringify([user, isRestricted, role]);
    if (key === this.authorization?.key) return this.authorization.role;
    this.authorization = undefined;
    this.configure(ownSettings);
    if (isRestricted) this.requireRoleOfFile(user);
    this.renameOwner(isRestricted ? String(this.ownerName) : user);
    // Postgres checks that the user may take the role, since the rules may have changed after SET ROLE.
    try {
      backend.query(`SELECT tarndb.set_config('session_authorization', $1::name, false)`, user);
      backend.query(`SELECT tarndb.set_config('role', $1, false)`, role);
      this.authorization = { key, role: backend.wasm._GetUserId() };
    } finally {
      backend.wasm._SetUserIdAndSecContext(superuser, 0);
    }
    return this.authorization.role;
  }

  private requireRoleOfFile(user: string): void {
    const roles = this.backend.query(`SELECT FROM pg_authid WHERE rolname = $1 AND oid >= ${firstAccessOid}`, user);
    if (roles.length === 0) throw sqlError('28000', `role "${user}" no longer exists`);
  }

  private renameOwner(name: string): void {
    if (name === this.currentOwnerName) return;
    // The other roles are Postgres's predefined ones, our superuser and those of the access file.
    const namesakes = this.backend.query('SELECT 1 FROM pg_authid WHERE rolname = $2 AND oid <> $1', this.owner, name);
    if (namesakes.length > 0) throw sqlError('28000', `role "${name}" is not permitted to log in`);
    this.backend.query('UPDATE pg_authid SET rolname = $2 WHERE oid = $1', this.owner, name);
    this.currentOwnerName = name;
  }
}

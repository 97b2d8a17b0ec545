import { canonicalSettings } from '../../../types/stored.ts';
import { sqlError } from '../../../wire/errors.ts';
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

/** Lets one backend serve many sessions in turn. Between their statements it is the superuser. */
export class Sessions {
  private readonly role: number;
  private user: string | undefined;
  private settings: string | undefined;
  /** The time that Postgres reads next, and how far its clock is ahead after that. */
  private pinnedTime: number | undefined;
  private timeSkipped = 0;

  constructor(private readonly backend: Backend) {
    this.role = Number(backend.query('SELECT datdba FROM pg_database')[0]?.[0]);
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
    if (session.user !== undefined) this.rename(session.user);
    this.configure(prepare ? ownSettings : session.settings);
    this.timeSkipped = 0;
    this.pinnedTime = session.transactionStart;
    backend.query(prepare ? 'BEGIN' : 'BEGIN READ ONLY');
    try {
      if (prepare) {
        prepare();
        this.apply(session.settings);
        backend.query('SET TRANSACTION READ ONLY');
      }
      backend.wasm._SetUserIdAndSecContext(privileged ? superuser : this.role, restricted);
      return work();
    } finally {
      backend.query('ROLLBACK');
    }
  }

  /** The next message that Postgres reads starts its statement at this time. */
  pinTime(time: number): void {
    this.pinnedTime = time;
  }

  skipTime(milliseconds: number): void {
    this.timeSkipped += milliseconds;
  }

  /** Runs `work` with all rights, but as the role of the clients, which so owns what it creates. */
  define(work: () => void): void {
    this.configure(ownSettings);
    this.backend.query(`ALTER ROLE ${this.roleName()} SUPERUSER`);
    this.backend.wasm._SetUserIdAndSecContext(this.role, 0);
    work();
    this.backend.wasm._SetUserIdAndSecContext(superuser, 0);
    this.backend.query(`ALTER ROLE ${this.roleName()} NOSUPERUSER`);
    this.settings = undefined;
  }

  /** Makes these the instance's settings, and returns an error message for each one that could not be set. */
  configure(settings: Settings): string[] {
    const key = JSON.stringify([...settings]);
    if (key === this.settings) return [];
    this.settings = key;
    return this.apply(settings);
  }

  private roleName(): string {
    return this.backend.query(`SELECT ${this.role}::regrole`)[0]?.[0] ?? '';
  }

  private apply(settings: Settings): string[] {
    const applied = [...settings].filter(([name]) => !withheld.test(name));
    const isolation = settings.get('transaction_isolation');
    if (isolation) applied.push(['default_transaction_isolation', isolation]);
    this.backend.query('RESET ALL');
    this.backend.wasm._SetUserIdAndSecContext(this.role, 0);
    const refusals = this.backend.query('SELECT tarndb.configure($1)', JSON.stringify(applied));
    this.backend.wasm._SetUserIdAndSecContext(superuser, 0);
    return refusals.map(String);
  }

  private rename(user: string): void {
    if (user === this.user) return;
    this.configure(ownSettings);
    // The other roles are Postgres's predefined ones and our superuser. None of them may log in.
    const namesakes = this.backend.query('SELECT 1 FROM pg_authid WHERE rolname = $2 AND oid <> $1', this.role, user);
    if (namesakes.length > 0) throw sqlError('28000', `role "${user}" is not permitted to log in`);
    this.backend.query('UPDATE pg_authid SET rolname = $2 WHERE oid = $1', this.role, user);
    this.backend.query(`SELECT tarndb.set_config('session_authorization', $1::name, false)`, user);
    this.backend.wasm._SetUserIdAndSecContext(superuser, 0);
    this.user = user;
  }
}

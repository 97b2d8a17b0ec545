import { randomBytes } from 'node:crypto';
import type { Logger } from 'pino';
import { unlessAborted } from '../concurrency/waiting.ts';
import type { Activity, Engine, ReplicaSnapshot, SessionState, WaitEvent } from '../query/engine/interface.ts';
import * as backend from '../wire/backend.ts';
import { DatabaseError, type ErrorFields, sqlError } from '../wire/errors.ts';
import { requireMayBecome, rightsOver } from './authority.ts';
import type { Assignments } from './commands/command.ts';
import { longestInlineText } from './commands/parse.ts';
import type { Connection } from './connection.ts';
import { Interrupts } from './interrupts.ts';
import { Portals } from './portals.ts';
import { PreparedStatements } from './prepared.ts';
import { isPlaceholder, ownSettings, SessionSettings } from './settings.ts';
import { Transaction } from './transaction.ts';

export type Outcome = 'ok' | 'error' | 'cancelled';

export interface FinishedQuery {
  /** The route that the query took, or `none` if it failed before it had one. */
  readonly route: string;
  readonly outcome: Outcome;
  /** The query's duration, without the time that the client took to read. */
  readonly seconds: number;
}

/** What the sessions of a server share. */
export interface Host {
  readonly engine: Engine;
  readonly logger: Logger;
  readonly database: string;
  readonly maxMessageSize: number;
  readonly sessions: ReadonlyMap<number, Session>;
  /** True while the server shuts down. Sessions then end as soon as they are idle. */
  readonly draining: boolean;
  record(query: FinishedQuery, sql: string): void;
}

/** pg_stat_activity and the log show this many characters of a query. */
export const shownQueryLength = 1023;

/** The state of one logged-in client: its settings, transaction, prepared statements and portals. */
export class Session {
  readonly cancelKey = randomBytes(4);
  readonly interrupts = new Interrupts();
  readonly settings = new SessionSettings();
  readonly portals = new Portals();
  readonly statements = new PreparedStatements();
  /** True from a client's first message until the next ReadyForQuery. */
  active = false;
  query = '';
  statementStart = Date.now();
  private readonly start = Date.now();
  private current: Transaction | undefined;
  private readonly waits = new Set<{ readonly event: WaitEvent }>();

  constructor(
    readonly host: Host,
    readonly connection: Connection,
    readonly pid: number,
    readonly user: string,
    /** True if the user is a role of the access file. */
    readonly isRestricted: boolean,
  ) {
    connection.probe = backend.parameterStatus('server_encoding', 'UTF8', this.settings.encoding);
    connection.onClose = () => this.interrupts.raise(sqlError('08006', 'connection to client lost'));
  }

  /** The current transaction. Every statement runs in one, which begins when it is first asked for. */
  get transaction(): Transaction {
    this.current ??= new Transaction(this.statementStart, this.settings, this.portals);
    return this.current;
  }

  get status(): backend.TransactionStatus {
    if (this.current?.extent !== 'block') return 'I';
    return this.current.failed ? 'E' : 'T';
  }

  endTransaction(commit: boolean): void {
    this.current?.end(commit);
    this.current = undefined;
  }

  /** Returns the engine's view of the session, with the settings and times as they are now. */
  state(): SessionState {
    return {
      pid: this.pid,
      user: this.user,
      isRestricted: this.isRestricted,
      database: this.host.database,
      client: `${this.user}\0${this.connection.address}\0${this.settings.current.get('application_name') ?? ''}`,
      settings: this.settings.current,
      transactionStart: this.current?.start ?? this.statementStart,
      statementStart: this.statementStart,
      notice: (fields) => this.notice(fields),
      set: (name, value, local) => this.keep(name.toLowerCase(), value, local),
      waitFor: (event, work) => this.waitFor(event, work),
      isWaiting: () => this.waits.size > 0,
      activity: () => Array.from(this.host.sessions.values(), (session) => session.activity(this)),
      signal: (pid, action) => this.host.sessions.get(pid)?.[action](),
    };
  }

  /** Checks settings as SET does, and keeps them. */
  async assign(assignments: Assignments, local: boolean): Promise<void> {
    for (const [name, value] of assignments) {
      const needsNoCheck = ownSettings.has(name) || (value === null && isPlaceholder(name));
      const shown = needsNoCheck ? value : await this.latest((snapshot) => snapshot.setting(name, value, this.state()));
      this.keep(name, value === null ? null : shown, local);
    }
  }

  /** Applies the settings of a role. As in Postgres, one that cannot be set does not stop the login. */
  async assignDefaults(defaults: ReadonlyMap<string, string>): Promise<void> {
    for (const assignment of defaults) {
      await this.assign([assignment], false).catch((error) => {
        if (!(error instanceof DatabaseError) || !/^(22|42|55)/.test(error.code ?? '')) throw error;
        this.warn(error.code ?? '', error.message);
      });
    }
  }

  /** Consults the newest version without binding the transaction to it. */
  latest<T>(work: (snapshot: ReplicaSnapshot) => Promise<T>): Promise<T> {
    const snapshot = this.host.engine.snapshot({ ...this.state(), settings: new Map() });
    return unlessAborted(snapshot.then(work), this.interrupts.signal);
  }

  /** Parses or prepares a text. For a long one that may take much memory, so it counts against the server's budget. */
  workOn<T>(sql: string, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { signal } = this.interrupts;
    return sql.length <= longestInlineText ? work(signal) : this.host.engine.withinBudget(this.state(), signal, work);
  }

  notice(fields: ErrorFields): void {
    this.connection.send(backend.noticeResponse(fields, this.settings.encoding));
  }

  warn(code: string, message: string): void {
    if (this.settings.current.get('client_min_messages') !== 'error')
      this.notice({ severity: 'WARNING', code, message });
  }

  cancel(): void {
    this.interrupts.raise(sqlError('57014', 'canceling statement due to user request'));
  }

  terminate(reason: ErrorFields = sqlError('57P01', 'terminating connection due to administrator command')): void {
    this.connection.send(backend.errorResponse(reason, 'FATAL', this.settings.encoding));
    this.connection.close();
  }

  /** Ends the session if it has no running statement, no open transaction and no unread rows. */
  async endIfIdle(): Promise<void> {
    await this.connection.drain();
    if (!this.active && this.status === 'I') this.terminate();
  }

  private waitFor<T>(event: WaitEvent, work: Promise<T>): Promise<T> {
    const wait = { event };
    this.waits.add(wait);
    return work.finally(() => this.waits.delete(wait));
  }

  private keep(name: string, value: string | null, local: boolean): void {
    if (name === 'role' && value !== null) requireMayBecome(this, value, this.host.engine.access?.roles);
    const check = ownSettings.get(name);
    const kept = check && value !== null ? check(value, this.user) : value;
    if (name === 'transaction_isolation' && kept !== this.settings.isolation && this.current?.hasRead) {
      throw sqlError('25001', 'SET TRANSACTION ISOLATION LEVEL must be called before any query');
    }
    if (name === 'session_authorization' && this.settings.current.has('role')) this.settings.set('role', 'none', local);
    if (kept !== undefined) this.settings.set(name, kept, local);
  }

  private activity(asking: Session): Activity {
    const idle = { I: 'idle', T: 'idle in transaction', E: 'idle in transaction (aborted)' } as const;
    return {
      pid: this.pid,
      user: this.user,
      ...rightsOver(this, asking, asking.settings.current.get('role'), this.host.engine.access?.roles),
      applicationName: this.settings.current.get('application_name') ?? '',
      clientAddress: this.connection.address,
      clientPort: this.connection.port,
      serverAddress: this.connection.localAddress,
      serverPort: this.connection.localPort,
      tls: this.connection.tlsDetails,
      state: this.active ? 'active' : idle[this.status],
      waitEvent: [...this.waits].at(-1)?.event,
      query: this.query.slice(0, shownQueryLength),
      backendStart: this.start,
      transactionStart: this.current?.start ?? null,
      statementStart: this.query ? this.statementStart : null,
    };
  }
}

import { randomInt, timingSafeEqual } from 'node:crypto';
import { createServer } from 'node:net';
import type { SecureContext } from 'node:tls';
import type { Logger } from 'pino';
import { longestTimer } from '../concurrency/waiting.ts';
import type { Engine } from '../query/engine/interface.ts';
import * as backend from '../wire/backend.ts';
import { utf8 } from '../wire/encodings.ts';
import { sqlError } from '../wire/errors.ts';
import { Connection } from './connection.ts';
import { converse, forClient } from './conversation.ts';
import { type Access, type Login, logIn } from './login.ts';
import { statusReporter } from './parameter-status.ts';
import { type FinishedQuery, type Host, Session, shownQueryLength } from './session.ts';

/** Times are in milliseconds, and zero means no limit. */
export interface ServerOptions {
  readonly engine: Engine;
  readonly logger: Logger;
  readonly access: Access;
  readonly tls: SecureContext | undefined;
  readonly maxConnections: number;
  readonly maxMessageSize: number;
  readonly loginTimeout: number;
  readonly statementTimeout: number;
  readonly slowQueryTime: number;
  readonly onQuery: ((query: FinishedQuery) => void) | undefined;
}

/** The connections that have yet to log in may outnumber `maxConnections` by this many. */
const spareLogins = 100;

export class Server implements Host {
  readonly engine: Engine;
  readonly logger: Logger;
  readonly database: string;
  readonly maxMessageSize: number;
  readonly sessions = new Map<number, Session>();
  draining = false;
  /** The certificate that new connections get. */
  tls: SecureContext | undefined;
  /** The connections that have yet to log in, the oldest first. */
  private readonly loggingIn = new Set<Connection>();
  private readonly served = new Set<Promise<void>>();
  /** The caller makes this listen. */
  readonly listener = createServer({
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 60_000,
  });

  constructor(private readonly options: ServerOptions) {
    this.engine = options.engine;
    this.logger = options.logger;
    this.database = options.access.database;
    this.maxMessageSize = options.maxMessageSize;
    this.tls = options.tls;
    this.listener.on('connection', (socket) => {
      const served = this.serve(new Connection(socket, this.tls)).finally(() => this.served.delete(served));
      this.served.add(served);
    });
    this.listener.once('listening', () => {
      this.listener.on('error', (error) => this.logger.warn(`Cannot accept a connection: ${error.message}`));
    });
  }

  record(query: FinishedQuery, sql: string): void {
    this.options.onQuery?.(query);
    const level = query.seconds * 1000 >= this.options.slowQueryTime ? 'warn' : 'debug';
    if (!this.logger.isLevelEnabled(level)) return;
    this.logger[level]({ ...query, sql: sql.slice(0, shownQueryLength) }, level === 'warn' ? 'Slow query' : 'Query');
  }

  /** Ends the sessions of the roles that the access file no longer lets log in. */
  endRevokedSessions(): void {
    for (const session of this.sessions.values()) {
      const { role, refusal } = this.options.access.accounts.find(session.user);
      if (refusal || session.isRestricted !== (role !== undefined)) session.terminate();
    }
  }

  /** Stops accepting connections, and ends each session when it is idle or else after `gracePeriod` milliseconds. */
  async close(gracePeriod: number): Promise<void> {
    this.draining = true;
    this.listener.close();
    for (const connection of this.loggingIn) connection.close();
    for (const session of this.sessions.values()) void session.endIfIdle();
    const endAll = (): void => {
      for (const session of this.sessions.values()) session.terminate();
    };
    const timer = setTimeout(endAll, Math.min(gracePeriod, longestTimer));
    await Promise.all(this.served);
    clearTimeout(timer);
  }

  private async serve(connection: Connection): Promise<void> {
    try {
      const request = await this.receiveLogin(connection);
      if (request.kind === 'login') return await this.runSession(connection, request);
      const session = this.sessions.get(request.pid);
      if (request.key.length === session?.cancelKey.length && timingSafeEqual(request.key, session.cancelKey)) {
        session.cancel();
      }
    } catch (caught) {
      if (connection.closed) return;
      const error = forClient(caught, this.logger);
      this.logger.warn({ client: connection.address, code: error.code, reason: error.message }, 'Refused a connection');
      connection.send(backend.errorResponse(error, 'FATAL', utf8));
    } finally {
      connection.close();
    }
  }

  private async receiveLogin(connection: Connection): ReturnType<typeof logIn> {
    const { access, loginTimeout, maxConnections } = this.options;
    // The oldest connection is closed to make room, so that silent connections cannot keep out logins and cancels.
    const [oldest] = this.loggingIn;
    if (oldest && this.loggingIn.size >= maxConnections + spareLogins) {
      oldest.close();
      this.loggingIn.delete(oldest);
    }
    this.loggingIn.add(connection);
    const expire = (): void => {
      connection.send(
        backend.errorResponse(sqlError('57014', 'canceling authentication due to timeout'), 'FATAL', utf8),
      );
      connection.close();
    };
    const timer = loginTimeout ? setTimeout(expire, Math.min(loginTimeout, longestTimer)) : undefined;
    try {
      return await logIn(connection, access);
    } finally {
      clearTimeout(timer);
      this.loggingIn.delete(connection);
    }
  }

  private async runSession(connection: Connection, { user, role, settings }: Login): Promise<void> {
    if (this.sessions.size >= this.options.maxConnections) {
      throw sqlError('53300', 'sorry, too many clients already', { hint: 'The limit is set by --max-connections.' });
    }
    const namesakes = [...this.sessions.values()].filter((other) => other.user === user);
    if (role && role.connectionLimit >= 0 && namesakes.length >= role.connectionLimit) {
      throw sqlError('53300', `too many connections for role "${user}"`);
    }
    const session = new Session(this, connection, this.freePid(), user, role !== undefined);
    this.sessions.set(session.pid, session);
    try {
      const timeout = String(Math.min(this.options.statementTimeout, longestTimer));
      const reportStatus = await statusReporter(session);
      await session.assign([['statement_timeout', timeout]], false);
      await session.assignDefaults(role?.settings ?? new Map());
      await session.assign([...settings], false);
      session.settings.keepAsInitial();
      reportStatus();
      connection.send(backend.backendKeyData(session.pid, session.cancelKey));
      await converse(session, reportStatus);
    } finally {
      this.sessions.delete(session.pid);
      session.endTransaction(false);
      session.portals.closeAll();
    }
  }

  /** Picks an unused process id at random, so that servers behind one load balancer seldom use the same one. */
  private freePid(): number {
    const pid = randomInt(1000, 2 ** 22);
    return this.sessions.has(pid) ? this.freePid() : pid;
  }
}

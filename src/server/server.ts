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

/** Times are in milliseconds, where zero is no limit. */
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

/** Connections that have not logged in, beyond `maxConnections` of them. */
const spareStrangers = 100;

export class Server implements Host {
  readonly engine: Engine;
  readonly logger: Logger;
  readonly database: string;
  readonly maxMessageSize: number;
  readonly sessions = new Map<number, Session>();
  draining = false;
  /** Oldest first. */
  private readonly strangers = new Set<Connection>();
  private readonly served = new Set<Promise<void>>();
  /** Not yet listening. */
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
    this.listener.on('connection', (socket) => {
      const served = this.serve(new Connection(socket, options.tls)).finally(() => this.served.delete(served));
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

  /** Takes no new sessions, and ends each one when it is idle, or else after `patience` milliseconds. */
  async close(patience: number): Promise<void> {
    this.draining = true;
    this.listener.close();
    for (const stranger of this.strangers) stranger.close();
    for (const session of this.sessions.values()) void session.retire();
    const endAll = (): void => {
      for (const session of this.sessions.values()) session.terminate();
    };
    const timer = setTimeout(endAll, Math.min(patience, longestTimer));
    await Promise.all(this.served);
    clearTimeout(timer);
  }

  private async serve(connection: Connection): Promise<void> {
    try {
      const request = await this.receiveStranger(connection);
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

  private async receiveStranger(connection: Connection): ReturnType<typeof logIn> {
    const { access, loginTimeout, maxConnections } = this.options;
    // The oldest makes room, so that silent connections cannot keep out logins and cancels.
    const [oldest] = this.strangers;
    if (oldest && this.strangers.size >= maxConnections + spareStrangers) {
      oldest.close();
      this.strangers.delete(oldest);
    }
    this.strangers.add(connection);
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
      this.strangers.delete(connection);
    }
  }

  private async runSession(connection: Connection, { user, settings }: Login): Promise<void> {
    if (this.sessions.size >= this.options.maxConnections) {
      throw sqlError('53300', 'sorry, too many clients already', { hint: 'The limit is set by --max-connections.' });
    }
    const session = new Session(this, connection, this.freePid(), user);
    this.sessions.set(session.pid, session);
    try {
      const timeout = String(Math.min(this.options.statementTimeout, longestTimer));
      const reportStatus = await statusReporter(session);
      await session.assign([...new Map([['statement_timeout', timeout], ...settings])], false);
      session.settings.settle();
      reportStatus();
      connection.send(backend.backendKeyData(session.pid, session.cancelKey));
      await converse(session, reportStatus);
    } finally {
      this.sessions.delete(session.pid);
      session.endTransaction(false);
      session.portals.closeAll();
    }
  }

  /** Random, so that servers behind one balancer seldom share one. */
  private freePid(): number {
    const pid = randomInt(1000, 2 ** 22);
    return this.sessions.has(pid) ? this.freePid() : pid;
  }
}

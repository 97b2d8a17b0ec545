import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { Server as SecureServer } from 'node:https';
import type { SecureContextOptions } from 'node:tls';
import type { Logger } from 'pino';
import { tableKey } from '../replica/names.ts';
import { VersionPoller } from '../replica/poller.ts';
import { type ObjectStore, StorageError } from '../storage/store.ts';
import { CatalogError, type Reply } from './errors.ts';
import { type CatalogAccess, Logins } from './logins.ts';
import { route, type UserCatalog } from './routes.ts';
import { Snapshots } from './snapshots.ts';

export interface RestCatalogOptions {
  readonly store: ObjectStore;
  readonly logger: Logger;
  readonly access: CatalogAccess;
  /** With a certificate, the catalog speaks only HTTPS. */
  readonly tls: SecureContextOptions | undefined;
}

/** The largest request for a token, in bytes. */
const formLimit = 16_384;

/** A read-only Iceberg REST catalog of the replica. Clients get metadata from it, and read the files from the storage. */
export class RestCatalog {
  /** The caller makes this listen. */
  readonly listener: Server | SecureServer;
  private readonly logins: Logins;
  private readonly poller: VersionPoller;
  private readonly snapshots: Snapshots;

  constructor(private readonly options: RestCatalogOptions) {
    const { store, logger, access, tls } = options;
    this.logins = new Logins(access, (client) => logger.warn({ client }, 'Refused a login to the catalog'));
    this.poller = new VersionPoller(store);
    this.snapshots = new Snapshots(store, (message) => logger.warn(message));
    this.listener = tls ? new SecureServer(tls) : createServer();
    this.listener.on('request', (request, response) => void this.serve(request, response));
    this.listener.once('listening', () => {
      this.listener.on('error', (error) => logger.warn(`The catalog cannot accept a connection: ${error.message}`));
    });
  }

  /** Ends all tokens, since the logins may have changed, and gives new connections this certificate. */
  reload(tls: SecureContextOptions | undefined): void {
    this.logins.revokeTokens();
    if (tls && this.listener instanceof SecureServer) this.listener.setSecureContext(tls);
  }

  close(): void {
    this.listener.close();
    this.listener.closeAllConnections();
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { status, body } = await this.answer(request).catch((error) => this.forClient(error).reply);
    const text = body && JSON.stringify(body);
    response.statusCode = status;
    response.setHeader('cache-control', 'no-store');
    if (text) response.setHeader('content-type', 'application/json');
    if (status === 401) response.setHeader('www-authenticate', 'Bearer');
    response.end(text);
  }

  private async answer(request: IncomingMessage): Promise<Reply> {
    const { method = '', url = '', headers, socket } = request;
    // The class URL would resolve a table's name if that is `..`.
    const [, path = '', query] = /^([^?]*)(.*)$/s.exec(url) ?? [];
    if (method === 'POST' && path === '/v1/oauth/tokens') {
      return this.logins.grant(await readForm(request), headers.authorization, socket.remoteAddress);
    }
    const user = await this.logins.userOf(headers.authorization, socket.remoteAddress);
    return route(method, path, new URLSearchParams(query), () => this.openFor(user));
  }

  private async openFor(user: string): Promise<UserCatalog> {
    const version = await this.poller.newest();
    const readable = await this.options.access.readableTables(user);
    const keys = new Set((readable === 'all' ? version.tables : readable).map(tableKey));
    return {
      tables: version.tables.filter((table) => keys.has(tableKey(table))),
      load: (table) => this.snapshots.load(table),
    };
  }

  /** The details of an unexpected error go only to the log. */
  private forClient(error: unknown): CatalogError {
    if (error instanceof CatalogError) return error;
    this.options.logger.error(`The catalog failed to answer a request: ${(error as Error).message}`);
    return error instanceof StorageError
      ? new CatalogError('ServiceUnavailableException', 'The server cannot read the storage. Its log says why.')
      : new CatalogError('InternalServerError', 'The server failed to answer. Its log says why.');
  }
}

async function readForm(request: IncomingMessage): Promise<URLSearchParams> {
  let text = '';
  try {
    for await (const chunk of request.setEncoding('utf8')) if (text.length <= formLimit) text += chunk;
  } catch {
    throw new CatalogError('BadRequestException', 'The request was broken off.');
  }
  if (text.length > formLimit) throw new CatalogError('BadRequestException', 'The request for a token is too long.');
  return new URLSearchParams(text);
}

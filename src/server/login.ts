import type { Role } from '../query/access/roles.ts';
import * as backend from '../wire/backend.ts';
import { sqlError } from '../wire/errors.ts';
import { decodeSaslInitialResponse, decodeStartup, type StartupMessage } from '../wire/frontend.ts';
import type { Accounts } from './accounts.ts';
import type { Connection } from './connection.ts';
import { type Scram, scramMechanism } from './scram.ts';

export interface Access {
  readonly database: string;
  readonly accounts: Accounts;
  readonly tlsRequired: boolean;
}

export interface Login {
  readonly kind: 'login';
  readonly user: string;
  /** The user's role in the access file. Without one, the user is the owner. */
  readonly role: Role | undefined;
  /** The start-up settings by lower-case name, with their values as the client wrote them. */
  readonly settings: ReadonlyMap<string, string>;
}

type Opening = Extract<StartupMessage, { kind: 'startup' | 'cancelRequest' }>;

/** The largest message, in bytes, that a client may send before it has logged in. */
const messageLimit = 10_000;

/** Takes a connection from its first byte to AuthenticationOk, unless it came only to cancel. */
export async function logIn(
  connection: Connection,
  access: Access,
): Promise<Login | Exclude<Opening, { kind: 'startup' }>> {
  const opening = await negotiateEncryption(connection);
  if (opening.kind === 'cancelRequest') return opening;
  const { parameters, minorVersion } = opening;
  const protocolOptions = [...parameters.keys()].filter((name) => name.startsWith('_pq_.'));
  if (minorVersion > 0 || protocolOptions.length > 0)
    connection.send(backend.negotiateProtocolVersion(protocolOptions));

  if (access.tlsRequired && !connection.encrypted) {
    throw sqlError('28000', 'this server requires TLS', { hint: 'Connect with sslmode=require.' });
  }
  const user = parameters.get('user');
  if (!user) throw sqlError('28000', 'no PostgreSQL user name specified in startup packet');
  const { scram, role, refusal } = access.accounts.find(user);
  const isProven = !scram || (await authenticate(connection, scram));
  if (!isProven) throw sqlError('28P01', `password authentication failed for user "${user}"`);
  if (refusal) throw refusal;
  connection.send(backend.authenticationOk);

  const database = parameters.get('database') || user;
  if (database !== access.database) {
    throw sqlError('3D000', `database "${database}" does not exist`, { hint: `Connect to "${access.database}".` });
  }
  if (!/^(f|false|n|no|off|0)$/i.test(parameters.get('replication') ?? 'off')) {
    throw sqlError('0A000', 'replication connections are not supported');
  }
  const reserved = ['user', 'database', 'options', 'replication', ...protocolOptions];
  const direct = [...parameters].filter(([name]) => !reserved.includes(name));
  const settings = [...settingsInOptions(parameters.get('options') ?? ''), ...direct];
  return { kind: 'login', user, role, settings: new Map(settings.map(([name, value]) => [name.toLowerCase(), value])) };
}

async function negotiateEncryption(connection: Connection): Promise<Opening> {
  for (const asked = new Set<string>(); ; ) {
    const message = decodeStartup(await receive(connection, ''));
    if (message.kind === 'startup' || message.kind === 'cancelRequest') return message;
    if (asked.has(message.kind) || connection.encrypted) throw sqlError('08P01', 'encryption was already negotiated');
    asked.add(message.kind);
    if (message.kind === 'sslRequest') connection.offerTls();
    else connection.send(Buffer.from('N'));
  }
}

async function authenticate(connection: Connection, scram: Scram): Promise<boolean> {
  connection.send(backend.authenticationSasl(scramMechanism));
  const { mechanism, data } = decodeSaslInitialResponse(await receive(connection, 'p'));
  if (mechanism !== scramMechanism) throw sqlError('08P01', 'client selected an invalid SASL authentication mechanism');
  const { serverFirst, verify } = scram.challenge(data);
  connection.send(backend.authenticationSaslContinue(serverFirst));
  const serverFinal = verify((await receive(connection, 'p')).toString());
  if (!serverFinal) return false;
  connection.send(backend.authenticationSaslFinal(serverFinal));
  return true;
}

async function receive(connection: Connection, type: string): Promise<Buffer> {
  const frame = await connection.read(type !== '', messageLimit);
  if (!frame) connection.close();
  if (frame?.type !== type) throw sqlError('08P01', 'the login was broken off');
  return frame.body;
}

/** Reads `-c name=value` and `--name=value` from the `options` parameter. A backslash escapes the next character. */
function settingsInOptions(options: string): [string, string][] {
  const words = (options.match(/(?:\\.|[^\s\\])+/gs) ?? []).map((word) => word.replace(/\\(.)/gs, '$1'));
  const settings: [string, string][] = [];
  for (let word = words.shift(); word; word = words.shift()) {
    const [, name, value = ''] = /^-[c-]([^=]+)=(.*)$/s.exec(word === '-c' ? word + (words.shift() ?? '') : word) ?? [];
    if (!name) throw sqlError('42601', `invalid command-line argument for server process: ${word}`);
    settings.push([name.replaceAll('-', '_'), value]);
  }
  return settings;
}

import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import pg from 'pg';
import pgpass from 'pgpass';
import { ConnectError } from './faults.ts';
import { type Keywords, parseConnectionString } from './url.ts';

/** For each sslmode, whether to use TLS, in the order of trying. */
const tlsAttempts: Readonly<Record<string, readonly boolean[]>> = {
  disable: [false],
  allow: [false, true],
  prefer: [true, false],
  require: [true],
  'verify-ca': [true],
  'verify-full': [true],
};

const poolerRemedy = 'A pooler such as PgBouncer may have no free connection to Postgres. Raise its pool size.';
/** How long to wait for the source, in milliseconds, unless the URL has a `connect_timeout`. */
const defaultTimeout = 15_000;

const remedies: readonly (readonly [RegExp, string])[] = [
  [/^28P01|password/, 'Check the user and password in --pg-database-url.'],
  [/^28000/, "Check the user and sslmode in --pg-database-url against the source's pg_hba.conf."],
  [/^3D000/, 'Check the database name in --pg-database-url.'],
  [/idle_session_timeout/, 'tarndb needs Postgres 14 or later.'],
  [/no answer came|query_wait_timeout|max_client_conn/, poolerRemedy],
  [/^53300/, 'Lower --pg-connections, or raise the limit at the source.'],
  [/certificate|SSL/i, 'Check sslmode and sslrootcert in --pg-database-url.'],
  [/./, 'Check the host and port in --pg-database-url, and that Postgres is running there.'],
];

/** With `replication`, the connection takes the commands of logical replication besides SQL. */
interface ConnectionKind {
  readonly replication?: 'database';
}

/** Connects as libpq would: to the first listed host that meets `target_session_attrs`, with TLS as `sslmode` says. */
export async function connect(url: string, kind: ConnectionKind = {}): Promise<pg.Client> {
  const keywords = parseConnectionString(url);
  const mode = keywords.sslmode ?? (keywords.sslrootcert === 'system' ? 'verify-full' : 'prefer');
  const attempts = tlsAttempts[mode];
  if (!attempts) throw new ConnectError(`sslmode must be one of ${Object.keys(tlsAttempts).join(', ')}.`);
  const ports = (keywords.port ?? '').split(',');
  const hosts = (keywords.hostaddr ?? keywords.host ?? '').split(',');
  const wanted = keywords.target_session_attrs ?? 'any';
  let failure = '';
  for (const role of wanted === 'prefer-standby' ? ['standby', 'any'] : [wanted]) {
    for (const [index, name] of hosts.entries()) {
      const port = Number((ports.length === 1 ? ports[0] : ports[index]) || 5432);
      const host = name || defaultHost(port);
      try {
        return await connectTo(
          { ...keywords, ...kind, sslmode: mode },
          host,
          port,
          host.startsWith('/') ? [false] : attempts,
          role,
        );
      } catch (error) {
        const { code = '', message } = error as NodeJS.ErrnoException;
        const remedy = remedies.find(([pattern]) => pattern.test(`${code} ${message}`))?.[1];
        failure = `Cannot connect to the source at ${host}:${port}: ${message || code}.\n${remedy}`;
      }
    }
  }
  throw new ConnectError(failure);
}

/**
 * Runs a query that opens a session or a transaction. A pooler lets a client in at once, and makes such a query wait until
 * Postgres has room. If no answer comes within `timeout` milliseconds, this closes the connection and throws.
 */
export async function queryWithTimeout(
  client: pg.Client,
  text: string,
  timeout = defaultTimeout,
): Promise<pg.QueryResult> {
  const giveUp = (): void =>
    void client.connection.stream.destroy(new Error(`no answer came within ${timeout / 1000} s`));
  const timer = timeout > 0 ? setTimeout(giveUp, timeout) : undefined;
  return client.query(text).finally(() => clearTimeout(timer));
}

/** Ends the transaction first, so that a pooler can use its connection to Postgres again. */
export async function disconnect(client: pg.Client): Promise<void> {
  await queryWithTimeout(client, 'ROLLBACK').catch(() => {});
  await client.end();
}

function defaultHost(port: number): string {
  return ['/var/run/postgresql', '/tmp'].find((folder) => existsSync(`${folder}/.s.PGSQL.${port}`)) ?? 'localhost';
}

async function connectTo(
  keywords: Keywords & ConnectionKind,
  host: string,
  port: number,
  [tls, ...others]: readonly boolean[],
  role: string,
): Promise<pg.Client> {
  const target = { host, port, user: keywords.user, database: keywords.dbname };
  const timeout = keywords.connect_timeout === undefined ? defaultTimeout : 1000 * Number(keywords.connect_timeout);
  const client = new pg.Client({
    ...target,
    password: async () => keywords.password ?? passwordFromFile(target),
    ssl: tls && tlsOptions(keywords),
    options: keywords.options,
    ...(keywords.replication && { replication: keywords.replication }),
    application_name: keywords.application_name ?? 'tarndb',
    connectionTimeoutMillis: timeout,
    keepAlive: true,
    keepAliveInitialDelayMillis: 30_000,
  });
  // A connection that breaks while idle fails its next query.
  client.on('error', () => {});
  try {
    await client.connect();
    const { rows } = await queryWithTimeout(
      client,
      `SELECT pg_catalog.pg_is_in_recovery() AS standby,
      pg_catalog.current_setting('transaction_read_only') = 'on' AS "read-only",
      pg_catalog.set_config('idle_session_timeout', '0', false)`,
      timeout,
    );
    const roles = { ...rows[0], any: true, primary: !rows[0].standby, 'read-write': !rows[0]['read-only'] };
    if (roles[role] !== true) throw new Error(`it does not meet target_session_attrs=${role}`);
    return client;
  } catch (error) {
    client.connection.stream.destroy();
    const { code = '', message } = error as NodeJS.ErrnoException;
    if (others.length === 0 || !/^28000|SSL|TLS/.test(`${code} ${message}`)) throw error;
    return connectTo(keywords, host, port, others, role);
  }
}

async function passwordFromFile(target: pgpass.Target): Promise<string> {
  const host = target.host.startsWith('/') ? 'localhost' : target.host;
  const password = await new Promise<string | undefined>((resolve) => pgpass({ ...target, host }, resolve));
  if (password === undefined) throw new Error('it asks for a password, and none is in the URL, PGPASSWORD or .pgpass');
  return password;
}

function tlsOptions({
  sslmode,
  sslrootcert,
  sslcert,
  sslkey,
  sslpassword,
  host,
  hostaddr,
}: Keywords): ConnectionOptions {
  const read = (given: string | undefined, usual: string): Buffer | undefined => {
    const path = given ?? join(homedir(), '.postgresql', usual);
    if (existsSync(path)) return readFileSync(path);
    if (given) throw new Error(`the certificate file ${given} does not exist`);
    return undefined;
  };
  const ca = sslrootcert === 'system' ? undefined : read(sslrootcert, 'root.crt');
  if (sslmode === 'verify-ca' && !ca) throw new Error('sslmode=verify-ca needs a root certificate');
  return {
    ca,
    cert: read(sslcert, 'postgresql.crt'),
    key: read(sslkey, 'postgresql.key'),
    passphrase: sslpassword,
    rejectUnauthorized: sslmode === 'verify-full' || (ca !== undefined && sslmode !== 'prefer' && sslmode !== 'allow'),
    ...(hostaddr && host && { servername: host }),
    ...(sslmode !== 'verify-full' && { checkServerIdentity: () => undefined }),
  };
}

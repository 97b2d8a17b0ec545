import {
  atLeastMinute,
  choice,
  columnPatterns,
  duration,
  integer,
  patterns,
  secret,
  size,
  slotName,
  text,
  toggle,
  type ValueKind,
} from './values.ts';

export interface Option<T = unknown> {
  readonly kind: ValueKind<T>;
  /** A `BEMIDB_` name also has a `TARNDB_` spelling, which wins. */
  readonly variable: string;
  /** The default, written as a user would type it. */
  readonly default?: string;
  readonly help: string;
}

const port = integer(0, 65535);

const source = {
  pgDatabaseUrl: { kind: text('url'), variable: 'PG_DATABASE_URL', help: 'The database to copy' },
  pgSyncInterval: { kind: duration, variable: 'PG_SYNC_INTERVAL', help: 'Keep syncing, with this pause between runs' },
  pgReplicationSlot: {
    kind: slotName,
    variable: 'PG_REPLICATION_SLOT',
    help: 'Follow changes by this replication slot instead of scanning',
  },
  pgIncludeTables: { kind: patterns, variable: 'PG_INCLUDE_TABLES', help: 'Copy only these: schema.table, with *' },
  pgExcludeTables: { kind: patterns, variable: 'PG_EXCLUDE_TABLES', help: 'Never copy these' },
  pgExcludeColumns: {
    kind: columnPatterns,
    variable: 'PG_EXCLUDE_COLUMNS',
    help: 'Never read these: schema.table.column, with *',
  },
  pgIncrementallyRefreshedTables: {
    kind: patterns,
    variable: 'PG_INCREMENTALLY_REFRESHED_TABLES',
    help: 'Archives: tables that keep the rows deleted at the source',
  },
  pgSchemaPrefix: { kind: text('prefix'), variable: 'PG_SCHEMA_PREFIX', help: 'Put this before every schema name' },
  pgPreserveUnsynced: {
    kind: toggle,
    variable: 'PG_PRESERVE_UNSYNCED',
    default: 'false',
    help: 'Keep stored tables that this run does not cover',
  },
  pgConnections: {
    kind: integer(1, 64),
    variable: 'TARNDB_PG_CONNECTIONS',
    help: 'How many connections copy at once; by default it follows the number of cores',
  },
  maxSourceRate: {
    kind: size,
    variable: 'TARNDB_MAX_SOURCE_RATE',
    help: 'The most to read from the source in a second',
  },
  compact: {
    kind: toggle,
    variable: 'TARNDB_COMPACT',
    default: 'false',
    help: 'Also rewrite the stored files so that no delete files remain',
  },
  full: { kind: toggle, variable: 'TARNDB_FULL', default: 'false', help: 'Copy everything again, changed or not' },
  dryRun: { kind: toggle, variable: 'TARNDB_DRY_RUN', default: 'false', help: 'Only show what a sync would do' },
  dropArchivedRows: {
    kind: toggle,
    variable: 'TARNDB_DROP_ARCHIVED_ROWS',
    default: 'false',
    help: 'Let this run discard rows that only an archive holds',
  },
  retention: { kind: duration, variable: 'TARNDB_RETENTION', default: '24h', help: 'How long old versions are kept' },
  thinAfter: {
    kind: atLeastMinute,
    variable: 'TARNDB_THIN_AFTER',
    default: '15m',
    help: 'After this, keep one version in five minutes',
  },
} satisfies Record<string, Option>;

const server = {
  host: { kind: text('address'), variable: 'BEMIDB_HOST', default: '127.0.0.1', help: 'The address to listen on' },
  port: { kind: port, variable: 'BEMIDB_PORT', default: '54321', help: 'The port to listen on; 0 takes a free one' },
  database: { kind: text('name'), variable: 'BEMIDB_DATABASE', default: 'bemidb', help: 'The name clients connect to' },
  user: { kind: text('name'), variable: 'BEMIDB_USER', help: 'The only user name to accept' },
  password: { kind: secret, variable: 'BEMIDB_PASSWORD', help: 'The password that clients must give' },
  accessSql: {
    kind: text('file'),
    variable: 'TARNDB_ACCESS_SQL',
    help: 'Postgres SQL that defines roles, grants and policies',
  },
  tlsCert: { kind: text('file'), variable: 'TARNDB_TLS_CERT', help: 'The certificate chain for TLS, in PEM' },
  tlsKey: { kind: text('file'), variable: 'TARNDB_TLS_KEY', help: 'Its private key, in PEM' },
  tlsRequired: { kind: toggle, variable: 'TARNDB_TLS_REQUIRED', default: 'false', help: 'Refuse clients without TLS' },
  catalogPort: { kind: port, variable: 'TARNDB_CATALOG_PORT', help: 'Serve an Iceberg REST catalog on this port' },
  resultCache: {
    kind: toggle,
    variable: 'TARNDB_RESULT_CACHE',
    default: 'true',
    help: 'Reuse the results of repeated queries',
  },
  tableCache: {
    kind: toggle,
    variable: 'TARNDB_TABLE_CACHE',
    default: 'true',
    help: 'Keep the tables that queries scan in a faster format under --cache-path',
  },
  initSql: {
    kind: text('file'),
    variable: 'BEMIDB_INIT_SQL',
    help: 'DuckDB SQL to run at start; by default ./init.sql, if it exists',
  },
} satisfies Record<string, Option>;

const limits = {
  maxConnections: {
    kind: integer(1, 100_000),
    variable: 'TARNDB_MAX_CONNECTIONS',
    default: '500',
    help: 'Sessions at once',
  },
  maxMessageSize: {
    kind: size,
    variable: 'TARNDB_MAX_MESSAGE_SIZE',
    default: '64MB',
    help: 'The largest statement or set of parameters',
  },
  loginTimeout: { kind: duration, variable: 'TARNDB_LOGIN_TIMEOUT', default: '1m', help: 'Time to log in; 0 is none' },
  statementTimeout: {
    kind: duration,
    variable: 'TARNDB_STATEMENT_TIMEOUT',
    default: '1h',
    help: 'The statement_timeout that sessions start with; 0 is none',
  },
  shutdownTimeout: {
    kind: duration,
    variable: 'TARNDB_SHUTDOWN_TIMEOUT',
    default: '25s',
    help: 'How long running statements and transactions may take to end after SIGTERM',
  },
  memoryLimit: {
    kind: size,
    variable: 'TARNDB_MEMORY_LIMIT',
    help: 'Memory for the whole server, at least 640MB; by default 80% of the machine or container',
  },
} satisfies Record<string, Option>;

const storage = {
  storageType: { kind: choice('local', 's3'), variable: 'BEMIDB_STORAGE_TYPE', default: 'local', help: 'Disk or S3' },
  storagePath: {
    kind: text('path'),
    variable: 'BEMIDB_STORAGE_PATH',
    default: 'iceberg',
    help: 'The folder, or the key prefix in the bucket',
  },
  awsS3Endpoint: {
    kind: text('endpoint'),
    variable: 'AWS_S3_ENDPOINT',
    default: 's3.amazonaws.com',
    help: 'host[:port] or a URL',
  },
  awsRegion: { kind: text('region'), variable: 'AWS_REGION', help: 'Required for S3' },
  awsS3Bucket: { kind: text('bucket'), variable: 'AWS_S3_BUCKET', help: 'Required for S3' },
  awsAccessKeyId: { kind: text('id'), variable: 'AWS_ACCESS_KEY_ID', help: "By default the SDK's credential chain" },
  awsSecretAccessKey: { kind: secret, variable: 'AWS_SECRET_ACCESS_KEY', help: 'Goes with the key id' },
  awsSessionToken: { kind: secret, variable: 'AWS_SESSION_TOKEN', help: 'Goes with a temporary key' },
  cachePath: {
    kind: text('path'),
    variable: 'TARNDB_CACHE_PATH',
    help: 'The folder that caches tables, large catalogs and what is read from S3',
  },
  cacheSize: { kind: size, variable: 'TARNDB_CACHE_SIZE', default: '10GB', help: 'How large that cache may grow' },
} satisfies Record<string, Option>;

const output = {
  logLevel: {
    kind: choice('error', 'warn', 'info', 'debug', 'trace'),
    variable: 'BEMIDB_LOG_LEVEL',
    default: 'info',
    help: 'How much to log',
  },
  slowQueryTime: {
    kind: duration,
    variable: 'TARNDB_SLOW_QUERY_TIME',
    default: '10s',
    help: 'Log queries that take at least this long',
  },
  httpPort: { kind: port, variable: 'TARNDB_HTTP_PORT', help: 'Serve /healthz, /readyz and /metrics on this port' },
  json: { kind: toggle, variable: 'TARNDB_JSON', default: 'false', help: 'Print reports as JSON' },
  disableAnonymousAnalytics: {
    kind: toggle,
    variable: 'BEMIDB_DISABLE_ANONYMOUS_ANALYTICS',
    default: 'false',
    help: 'Has no effect: nothing is ever sent',
  },
} satisfies Record<string, Option>;

export const optionGroups = {
  Sync: source,
  Server: server,
  Limits: limits,
  Storage: storage,
  Output: output,
};

export type OptionGroup = keyof typeof optionGroups;

/** Every option, by its name in `Config`. Flags, variables and `--help` all come from here. */
export const options = { ...source, ...server, ...limits, ...storage, ...output };

/** Durations are in milliseconds and sizes in bytes. An option with no default is `undefined` until it is set. */
export type Config = {
  readonly [Name in keyof typeof options]: (typeof options)[Name] extends Option<infer T>
    ? T | ((typeof options)[Name] extends { default: string } ? never : undefined)
    : never;
};

export function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
}

/** Lists the variables that set an option. The first one that is set wins. */
export function variablesOf({ variable }: Option): string[] {
  return [...new Set([variable.replace(/^BEMIDB_/, 'TARNDB_'), variable])];
}

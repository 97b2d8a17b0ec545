import { expect, test } from 'vitest';
import { readInvocation } from '../../src/cli/arguments.ts';
import { commands } from '../../src/cli/commands.ts';
import { flagOf, options } from '../../src/cli/options.ts';
import { tarndb } from '../support/tarndb.ts';

const read = (line, environment = {}) => readInvocation(line.split(' ').filter(Boolean), environment);

test('no arguments mean start, with the defaults', () => {
  expect(read('')).toMatchObject({
    command: 'start',
    config: { host: '127.0.0.1', port: 54321, database: 'bemidb', storageType: 'local', storagePath: 'iceberg' },
  });
});

test('flags stand before or after the command, in every spelling', () => {
  expect(read('--port 1 --full sync --host=::1 -user me --password -x= --dry-run=false --json no')).toMatchObject({
    command: 'sync',
    config: { port: 1, full: true, host: '::1', user: 'me', password: '-x=', dryRun: false, json: false },
  });
});

test.each([
  [['SYNC\r'], 'sync', {}],
  [['', 'status', '--json\r'], 'status', { json: true }],
  [['--password', '--help', '--user', 'sync'], 'start', { password: '--help', user: 'sync' }],
  [['--password', '--', '--user=a=b\nc'], 'start', { password: '--', user: 'a=b\nc' }],
  [
    ['-full', 'OFF', '-dry-run', 'verify', '--tls-required='],
    'verify',
    { full: false, dryRun: true, tlsRequired: false },
  ],
  [['--port=x', '--port=2', 'version'], 'version', { port: 2 }],
  ...['-v', '--v', '-version', '--version'].map((flag) => [['sync', '--port=x', flag, '--nope'], 'version', {}]),
])('%j runs %s', (args, command, config) => {
  expect(readInvocation(args, {})).toMatchObject({ command, config });
});

test('every flag reaches its own setting, under every command', () => {
  for (const [name, { kind }] of Object.entries(options)) {
    const text = ['7', '7s', 'on', 's3', 'trace', 'a.b.c', '7m'].find((each) => kind.parse(each) !== undefined);
    for (const command of Object.keys(commands)) {
      expect(read(`${command} ${flagOf(name)} ${text}`).config[name], name).toEqual(kind.parse(text));
    }
  }
});

test('a flag beats TARNDB_, which beats BEMIDB_, and empty is unset', () => {
  expect(read('--port 1', { TARNDB_PORT: '2', BEMIDB_PORT: '3' }).config.port).toBe(1);
  expect(read('', { TARNDB_PORT: '2', BEMIDB_PORT: '3' }).config.port).toBe(2);
  expect(read('--port=', { TARNDB_PORT: '', BEMIDB_PORT: '3' }).config.port).toBe(3);
  expect(read('', { TARNDB_PORT: 'tcp://127.0.0.1:5', BEMIDB_PORT: '3' }).config.port).toBe(3);
  expect(read('', { BEMIDB_PASSWORD: '' }).config.password).toBeUndefined();
});

test.each([
  ['BEMIDB_STORAGE_TYPE', 'S3\r', 'storageType', 's3'],
  ['BEMIDB_LOG_LEVEL', 'Debug', 'logLevel', 'debug'],
  ['PG_PRESERVE_UNSYNCED', 'TRUE', 'pgPreserveUnsynced', true],
  ['PG_PRESERVE_UNSYNCED', 'yes\r', 'pgPreserveUnsynced', true],
  ['PG_INCLUDE_TABLES', 'a.b, c.*,\r', 'pgIncludeTables', ['a.b', 'c.*']],
  ['PG_SYNC_INTERVAL', '1h30m', 'pgSyncInterval', 5_400_000],
  ['PG_SYNC_INTERVAL', '1.5 S', 'pgSyncInterval', 1500],
  ['TARNDB_CACHE_SIZE', '1.5 GiB', 'cacheSize', 1.5 * 2 ** 30],
  ['BEMIDB_PASSWORD', ' a b \r', 'password', ' a b '],
])('%s=%j', (variable, text, name, value) => {
  expect(read('', { [variable]: text }).config[name]).toEqual(value);
});

test.each([
  ['--port 70000', 'Bad value for --port. Use a whole number from 0 to 65535.'],
  ['--pg-sync-interval 30', 'such as 30s'],
  ['--retention 1h-', 'such as 30s'],
  ['--cache-size lots', 'such as 512MB'],
  ['--storage-type gcs', 'one of local, s3'],
  ['--full=maybe', 'true or false'],
  ['--pasword=secret', 'Unknown option --pasword. Did you mean --password?'],
  ['status -pg-databse-url x', 'Did you mean --pg-database-url?'],
  ['--verbose', 'Unknown option --verbose. Run tarndb --help'],
  ['--', 'Unknown option'],
  ['snyc', 'Unknown command. Did you mean sync?'],
  ['constructor', 'Unknown command. Use one of start, sync'],
  ['sync --port', '--port needs a value'],
  ['sync start', 'Give one command'],
])('%s is refused', (line, message) => {
  expect(() => read(line)).toThrow(message);
});

test.each([
  [['--pasword=hunter2']],
  [['--pasword', 'hunter2']],
  [['--password hunter2']],
  [['--password:hunter2']],
  [['-phunter2']],
  [['-=hunter2']],
  [['--port', 'hunter2']],
  [['--full=hunter2']],
  [['--port', '--password=hunter2']],
  [['postgres://me:hunter2@localhost/db']],
  [['sync', '--password', 'my', 'hunter2']],
])('the error for %j does not repeat the secret', (args) => {
  expect(() => readInvocation(args, {})).toThrow(/^(?!.*hunter2)(Unknown|Bad value|Too many)/s);
});

test('--help lists every command, flag and variable', async () => {
  const { code, stdout } = await tarndb(['--help']);
  expect(code).toBe(0);
  for (const [name, { summary }] of Object.entries(commands))
    expect(stdout).toMatch(RegExp(`${name} +${summary.slice(0, 15)}`));
  for (const [name, { variable }] of Object.entries(options))
    expect(stdout).toMatch(RegExp(`${flagOf(name)} .*${variable}`));
});

test.each(['help', '-h', '--h', '-help', '--port=x --help --nope'])('%s asks for that help too', (line) => {
  expect(read(line)).toEqual(read('--help'));
});

test.each(['sync --help', 'help sync', '--full SYNC -h'])("%s lists that command's options", (line) => {
  const { help } = read(line);
  expect(help).toMatch(/^Usage: tarndb sync.*--pg-database-url.*--storage-path/s);
  expect(help).not.toContain('--tls-cert');
});

test('version prints the version', async () => {
  expect(await tarndb(['version'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^tarndb \d+\.\d+\.\d+\n$/),
  });
});

test('a failure is one line and a non-zero exit', async () => {
  expect(await tarndb([], { env: { BEMIDB_PORT: 'x' } })).toEqual({
    code: 1,
    stdout: '',
    stderr: 'Bad value for BEMIDB_PORT. Use a whole number from 0 to 65535.\n',
  });
});

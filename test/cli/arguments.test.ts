import { expect, test } from 'vitest';
import { readInvocation } from '../../src/cli/arguments.ts';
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
  ['--port 70000', 'Bad value "70000" for --port. Use a whole number from 0 to 65535.'],
  ['--pg-sync-interval 30', 'such as 30s'],
  ['--retention 1h-', 'such as 30s'],
  ['--cache-size lots', 'such as 512MB'],
  ['--storage-type gcs', 'one of local, s3'],
  ['--full=maybe', 'true or false'],
  ['--pasword=secret', 'Unknown option --pasword. Run'],
  ['sync --port', '--port needs a value'],
  ['sync start', 'Give one command'],
])('%s is refused', (line, message) => {
  expect(() => read(line)).toThrow(message);
});

test('--help lists every flag and variable', async () => {
  const { code, stdout } = await tarndb(['sync', '--help']);
  expect(code).toBe(0);
  for (const [name, { variable }] of Object.entries(options))
    expect(stdout).toMatch(RegExp(`${flagOf(name)} .*${variable}`));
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
    stderr: 'Bad value "x" for BEMIDB_PORT. Use a whole number from 0 to 65535.\n',
  });
});

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readAccessFile } from '../../../dist/query/access/file.js';
import { Accounts } from '../../../dist/server/accounts.js';
import { temporaryFolder } from '../../support/tarndb.ts';

const path = join(temporaryFolder(), 'access.sql');

function read(contents) {
  writeFileSync(path, contents);
  return readAccessFile(path, 'postgres');
}

const sample = "-- Zoë's login\nCREATE ROLE zoë LOGIN\n  PASSWORD 'hünter2';\n\nGRANT SELECT ON t TO zoë\n";

test.each([
  ['UTF-8', sample],
  ['UTF-8 with a byte order mark and CRLF', `\ufeff${sample.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${sample}`, 'utf16le')],
  ['UTF-16, big-endian', Buffer.from(`\ufeff${sample}`, 'utf16le').swap16()],
])('a file in %s gives the same rules', async (_name, contents) => {
  const { statements, passwords } = await read(contents);
  expect(statements.map(({ line, sql }) => [line, sql.replace(/\s+/g, ' ')])).toEqual([
    [2, "CREATE ROLE zoë LOGIN PASSWORD U&''"],
    [5, 'GRANT SELECT ON t TO zoë'],
  ]);
  expect([...passwords]).toEqual([['zoë', 'hünter2']]);
});

test.each([
  "ALTER ROLE ann ENCRYPTED PASSWORD E'hunter\\x32'",
  'CREATE USER ann PASSWORD $x$hunter2$x$',
  "CREATE ROLE ann PASSWORD 'hunter'\n'2'",
  "CREATE ROLE ann PASSWORD U&'hunter!0032' UESCAPE '!'",
  "CREATE ROLE ann PASSWORD /* was 'hunter1' */ 'hunter2'",
])('the password is taken out of %s', async (sql) => {
  const { statements, passwords } = await read(sql);
  expect(passwords.get('ann')).toBe('hunter2');
  expect(JSON.stringify(statements)).not.toContain('hunter');
});

test('PASSWORD NULL removes a password, and an empty file has no rules', async () => {
  expect((await read("CREATE ROLE ann PASSWORD 'a'; ALTER ROLE ann PASSWORD NULL")).passwords.size).toBe(0);
  for (const text of ['', '\n', '-- nothing yet']) expect((await read(text)).statements).toEqual([]);
});

test.each([
  ['CREATE ROLE ann PASSWORD hunter2', 'syntax error (column 26)'],
  ["CREATE ROLE ann PASSWORD 'hunter2;\nGRANT ann TO bob", 'unterminated quoted string (column 26)'],
  ['CREATE\u00a0ROLE ann', 'no-break space'],
  [`CREATE ROLE ann PASSWORD 'md5${'0'.repeat(32)}'`, 'an MD5 password cannot be used'],
  ["CREATE ROLE ann PASSWORD 'SCRAM-SHA-256$4096:hunter2'", 'the SCRAM verifier is incomplete'],
  ["ALTER ROLE postgres PASSWORD 'hunter2'", 'set by --user and --password'],
  ['CREATE ROLE ann SUPERUSER', 'cannot be a SUPERUSER'],
  ['CREATE ROLE ann IN ROLE pg_read_server_files', 'cannot be granted'],
  ['GRANT tarndb_system TO ann', 'cannot be granted'],
  ['GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA tarndb TO ann', 'the schema tarndb'],
  ['ALTER TABLE t DROP secret', 'only the row-level security'],
  ["CREATE FUNCTION f() RETURNS int LANGUAGE internal AS 'pg_backend_pid'", 'SQL or PL/pgSQL'],
  ["DO $$ BEGIN CREATE ROLE ann PASSWORD 'hunter2'; END $$", 'this DO statement is not supported'],
  ['CREATE TABLE t (n int)', 'this CREATE TABLE statement is not supported'],
  ['SET ROLE ann', 'always runs as the owner'],
])('%s is refused', async (sql, cause) => {
  const { message } = await read(`CREATE ROLE é;\n\n${sql}`).catch((error) => error);
  expect(message).toContain(`Cannot apply line 3 of ${path}: `);
  expect(message).toContain(cause);
  expect(message).not.toContain('hunter');
});

test.each([
  [{}, 'anyone', '', false],
  [{ user: 'boss' }, 'boss', '', true],
  [{ user: 'boss', password: 'p' }, 'anyone', 'p', false],
  [{ password: 'p' }, 'anyone', 'p', true],
  [{ password: 'p' }, 'ann', 'p', false],
  [{ password: 'p' }, 'ann', 'hers', true],
])('beside an access file and %j, whether %s logs in with "%s" is %s', async (owner, user, password, isAccepted) => {
  const roles = new Map([['ann', { canLogIn: true, mayConnect: true, password: 'hers', validUntil: Infinity }]]);
  expect(await new Accounts(owner, () => roles).checkPassword(user, password)).toBe(isAccepted);
});

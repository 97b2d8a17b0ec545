import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { intercept, Replica, withRole } from '../support/replica.ts';

const table = 'CREATE TABLE t AS SELECT generate_series(1, 20000);';

test.each([
  [1, 1],
  [2, 3],
])('--pg-connections %i opens %i, under our name', async (connections, most) => {
  const replica = await Replica.of(table);
  const sessions = "pg_stat_activity WHERE application_name = 'tarndb' AND datname = current_database()";
  const counts = [];
  const counting = intercept(replica.store, async (_operation, _key, proceed) => {
    counts.push(Number(await replica.sql(`SELECT count(*) FROM ${sessions}`)));
    return proceed();
  });
  await replica.sync({ connections }, counting);
  expect(Math.max(...counts)).toBe(most);
});

test.each([
  ['REVOKE EXECUTE ON FUNCTION pg_export_snapshot() FROM public', /may not run pg_export_snapshot/],
  ['ALTER ROLE $role CONNECTION LIMIT 1', /too many connections for role/],
])('after %s, one connection does the work and a warning names the cause', async (sql, cause) => {
  const { replica, url } = await withRole(`${table} GRANT SELECT ON t TO $role; ${sql}`);
  await replica.sync({ url, connections: 2 });
  expect(replica.warnings).toEqual([expect.stringMatching(cause)]);
  await replica.expectMirror();
});

test('a role that may not ask about the server still syncs', async () => {
  const functions = 'pg_export_snapshot(), pg_control_system(), pg_stat_get_archiver()';
  const { replica, url } = await withRole(
    `${table} GRANT SELECT ON t TO $role; REVOKE EXECUTE ON FUNCTION ${functions} FROM public`,
  );
  await replica.sync({ url });
  expect(replica.warnings).toEqual([]);
  await replica.expectMirror();
});

/** Lets every client log in, and like a pooler with a pool of one holds back the queries of all but the first. */
async function poolOfOne(url) {
  const { hostname, port } = new URL(url);
  let clients = 0;
  const server = createServer((client) => {
    const isServed = ++clients === 1;
    const upstream = connect(Number(port), hostname);
    upstream.on('error', () => {}).pipe(client);
    client.on('error', () => {}).on('close', () => upstream.destroy());
    client.on('data', (data) => (isServed || data[0] !== 'Q'.charCodeAt(0)) && upstream.write(data));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return url.replace(`:${port}/`, `:${server.address().port}/`);
}

test('behind a pool of one, a warning names the pooler', async () => {
  const replica = await Replica.of(table);
  await replica.sync({ url: `${await poolOfOne(replica.url)}?sslmode=disable&connect_timeout=5`, connections: 2 });
  expect(replica.warnings).toEqual([expect.stringMatching(/no answer came.*PgBouncer.*--pg-connections 1/s)]);
  await replica.expectMirror();
});

test.each([
  ['SQL_ASCII', 'id int PRIMARY KEY', 'TABLE', `the row with "id" = 4000 and ctid = '\\(\\d+,\\d+\\)'`, '0xe9'],
  ['WIN1252', 'id int', 'TABLE', `the row with ctid = '\\(\\d+,\\d+\\)'`, '0x81'],
  ['SQL_ASCII', 'id int', 'COLUMNS', 'row number 4000', '0xe9'],
])('a stray byte in a %s database is named by column and row (%#)', async (encoding, id, grant, row, byte) => {
  const { replica, url } = await withRole(
    `CREATE TABLE guests (${id}, city text, names text[]);
    INSERT INTO guests SELECT g, 'Oslo', ARRAY[CASE g WHEN 4000 THEN E'Zo\\x${byte.slice(2)}' END] FROM generate_series(1, 5000) g;
    GRANT SELECT ${grant === 'TABLE' ? '' : '(id, city, names)'} ON guests TO $role`,
    `ENCODING '${encoding}'`,
  );
  const { failures } = await replica.attempt({ url });
  expect(failures[0].message).toMatch(new RegExp(`public.guests: in ${row}, column "names" holds text .*${byte}`));
});

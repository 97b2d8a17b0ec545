import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import pg from 'pg';
import { beforeAll, expect, test } from 'vitest';
import { requireTool } from '../../scripts/tools.ts';
import { comparable, read, rowsOf } from '../iceberg/read.ts';
import { Replica } from '../support/replica.ts';
import { startServer, temporaryFolder } from '../support/tarndb.ts';
import { catalogUrlOf, readingsOf, schema } from './shop.ts';

const password = 'p:ss+wörd';
const folder = temporaryFolder();
const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
const readings = [];
const served = {};

beforeAll(async () => {
  requireTool('openssl');
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], { stdio: 'pipe' });
  const replica = await Replica.of(schema);
  readings.push(...(await readingsOf(replica)));
  const access = ['--user', 'ann', '--password', password, '--tls-cert', cert, '--tls-key', key];
  const server = await startServer(replica.store.location, ['--catalog-port', '0', ...access]);
  Object.assign(served, { replica, url: catalogUrlOf(server) });
}, 300_000);

test('PyIceberg lists and reads the tables, also as of each version', { timeout: 300_000 }, async () => {
  const { url, replica } = served;
  const properties = { uri: url, credential: `ann:${password}`, ssl: { cabundle: cert }, 'rest-page-size': '2' };
  const [names, ...answers] = await read('pyiceberg', [{ list: true }, ...readings], properties);
  expect(names.map((name) => name.join('.')).sort()).toEqual(await replica.names());
  for (const [index, { rows, ...request }] of readings.entries()) {
    expect(comparable(rowsOf(answers[index])), JSON.stringify(request)).toEqual(rows);
  }
});

test('DuckDB attaches the catalog and reads the tables, also as of each version', async () => {
  const setUp = `SET ca_cert_file = '${cert}'; SET enable_server_cert_verification = true;
    CREATE SECRET (TYPE iceberg, CLIENT_ID 'ann', CLIENT_SECRET '${password}', OAUTH2_SERVER_URI '${served.url}/v1/oauth/tokens');
    ATTACH 'replica' (TYPE iceberg, ENDPOINT '${served.url}');
    SELECT schema || '.' || name FROM (SHOW ALL TABLES)`;
  const queries = readings.map(({ table, tag, filter = 'true' }) => {
    const moment = tag ? `AT (VERSION => ${tag.slice(1)})` : '';
    return `FROM replica.${table.map(pg.escapeIdentifier).join('.')} ${moment} WHERE ${filter}`;
  });
  const requests = [setUp, 'SELECT count(*) FROM replica.public.events', ...queries].map((sql) => ({ sql }));
  const [names, count, ...answers] = await read('duckdb', requests);
  expect(names.flat().sort()).toEqual(await served.replica.names());
  expect(count).toEqual(await served.replica.sql('SELECT count(*) FROM events'));
  for (const [index, { rows }] of readings.entries()) expect(comparable(answers[index]), queries[index]).toEqual(rows);
});

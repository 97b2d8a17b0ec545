import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { inject } from 'vitest';

/** Connects a client that leaves every value as the text that the server sent. */
export async function connect(url) {
  const client = new pg.Client({ connectionString: url, types: { getTypeParser: () => (text) => text } });
  await client.connect();
  return client;
}

/** Runs statements in a fresh session and returns the last result, with rows as arrays of text. */
export async function run(url, text, values?) {
  const client = await connect(url);
  try {
    return [await client.query({ text, values, rowMode: 'array' })].flat().at(-1);
  } finally {
    await client.end();
  }
}

const sourcePrefix = `source_${process.pid}_`;

/** Makes a database, runs `sql` in it and returns its URL. `options` go to CREATE DATABASE. */
export async function createSource(sql = '', options = '') {
  const name = sourcePrefix + randomBytes(6).toString('hex');
  await run(
    `${inject('postgresUrl')}/postgres`,
    `CREATE DATABASE ${name} TEMPLATE template0 STRATEGY file_copy ${options}`,
  );
  const url = `${inject('postgresUrl')}/${name}`;
  await run(url, sql);
  return url;
}

/** Drops the databases that this process has made, except those that are still in use. */
export async function dropSources() {
  const client = await connect(`${inject('postgresUrl')}/postgres`);
  const { rows } = await client.query(
    `SELECT datname FROM pg_database WHERE starts_with(datname, $1)
    EXCEPT SELECT datname FROM pg_stat_activity EXCEPT SELECT database FROM pg_replication_slots`,
    [sourcePrefix],
  );
  for (const { datname } of rows) await client.query(`DROP DATABASE ${datname} WITH (FORCE)`);
  await client.end();
}

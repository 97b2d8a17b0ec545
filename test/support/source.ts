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

/** Makes a database, runs `sql` in it and returns its URL. `options` go to CREATE DATABASE. */
export async function createSource(sql = '', options = '') {
  const name = `source_${randomBytes(6).toString('hex')}`;
  await run(`${inject('postgresUrl')}/postgres`, `CREATE DATABASE ${name} TEMPLATE template0 ${options}`);
  const url = `${inject('postgresUrl')}/${name}`;
  await run(url, sql);
  return url;
}

import { rmSync } from 'node:fs';
import type pg from 'pg';
import { type ServerProcess, startServer, sync } from '../scripts/tarndb.ts';
import { connect } from '../test/support/source.ts';

/** A server with a client. The fallback is off, so every query that is answered has run on DuckDB. */
export interface Served {
  readonly storage: string;
  readonly server: ServerProcess;
  readonly url: string;
  readonly client: pg.Client;
  /** Stops the server. With `linger`, it prints the URLs and leaves the server running until Ctrl-C instead. */
  stop(linger?: boolean): Promise<void>;
}

/** With these arguments every query reads the Parquet files, however often it has run. */
export const onParquet = ['--table-cache=false'];

/** Syncs a source afresh, and serves it. */
export async function serve(source: string, storage: string, args = onParquet): Promise<Served> {
  rmSync(storage, { recursive: true, force: true });
  await sync(source, storage);
  return serveAgain(storage, args, source);
}

/** Starts a server on a replica that is there already. */
export async function serveAgain(storage: string, args = onParquet, source = ''): Promise<Served> {
  const server = await startServer(storage, args);
  const url = `${server.url}?options=-ctarndb.fallback%3Doff`;
  const client = await connect(url);
  return {
    storage,
    server,
    url,
    client,
    async stop(linger) {
      await client.end();
      if (linger) console.log(`Serving until Ctrl-C\n  Postgres  ${source}\n  tarndb    ${server.url}`);
      await (linger ? server.exited : server.stop());
    },
  };
}

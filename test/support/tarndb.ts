import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import * as product from '../../scripts/tarndb.ts';
import { createSource } from './source.ts';

export { launch, sync } from '../../scripts/tarndb.ts';

const servers = [];
const folders = [];

afterAll(async () => {
  await Promise.all(servers.map((server) => server.stop()));
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

/** An empty folder that goes when the test file ends. */
export function temporaryFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'tarndb-test-')));
  return folders.at(-1);
}

/** Runs a command to its end and gives `{ code, stdout, stderr }`. */
export function tarndb(args, how?) {
  return product.launch(args, how).exited;
}

/** A server that stops when the test file ends, if not before. */
export async function startServer(storage, args?, how?) {
  const server = await product.startServer(storage, args, how);
  servers.push(server);
  return server;
}

/** Makes a source from `sql`, syncs it and serves it. `args` go to both commands. */
export async function replicate(sql, args = []) {
  const source = await createSource(sql);
  const storage = temporaryFolder();
  await product.sync(source, storage, args);
  return { source, storage, server: await startServer(storage, args) };
}

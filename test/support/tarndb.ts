import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import * as product from '../../scripts/tarndb.ts';
import { createSource } from './source.ts';

export { sync } from '../../scripts/tarndb.ts';

const processes = [];
const folders = [];

afterAll(async () => {
  for (const { child } of processes) child.kill('SIGINT');
  await Promise.all(processes.map(({ exited }) => exited));
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

/** Creates an empty folder, which is removed when the test file ends. */
export function temporaryFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'tarndb-test-')));
  return folders.at(-1);
}

/** Starts a command. If it is still running when the test file ends, it is stopped. */
export function launch(args, options?) {
  processes.push(product.launch(args, options));
  return processes.at(-1);
}

/** Runs a command to its end and gives `{ code, stdout, stderr }`. */
export function tarndb(args, options?) {
  return launch(args, options).exited;
}

/** Starts a server. If it is still running when the test file ends, it is stopped. */
export async function startServer(storage, args?, options?) {
  const server = await product.startServer(storage, args, options);
  processes.push(server);
  return server;
}

/** Makes a source from `sql`, syncs it and serves it. `args` go to both commands. */
export async function replicate(sql, args = []) {
  const source = await createSource(sql);
  const storage = temporaryFolder();
  await product.sync(source, storage, args);
  return { source, storage, server: await startServer(storage, args) };
}

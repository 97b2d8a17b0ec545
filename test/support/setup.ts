import { accessSync, chmodSync, constants, mkdtempSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startPostgres } from '../../scripts/postgres.ts';

const memoryFolder = '/dev/shm';
const neededBytes = 4 * 2 ** 30;

/** One Postgres serves the whole run; each test file makes its own databases in it. */
export default async function setup(project) {
  const folder = mkdtempSync(join(canUseMemory() ? memoryFolder : tmpdir(), 'tarndb-run-'));
  const remove = () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  // Postgres may run as another user.
  chmodSync(folder, 0o1777);
  process.env.TMPDIR = folder;
  const cluster = await startPostgres({ max_connections: '200', autovacuum: 'off', full_page_writes: 'off' });
  process.once('exit', remove);
  project.provide('postgresUrl', cluster.url);
  return cluster.stop;
}

/** Temporary files are much cheaper in memory. That needs a file system which is large, and lets programs run from it. */
function canUseMemory() {
  const probe = join(memoryFolder, `tarndb-probe-${process.pid}`);
  try {
    writeFileSync(probe, '', { mode: 0o700 });
    accessSync(probe, constants.X_OK);
    const { bavail, bsize } = statfsSync(memoryFolder);
    return bavail * bsize >= neededBytes;
  } catch {
    return false;
  } finally {
    rmSync(probe, { force: true });
  }
}

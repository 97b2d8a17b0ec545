import { randomBytes } from 'node:crypto';
import { mkdir, readdir, rename, rm, stat, utimes } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { hasExited, thisProcess } from './owner.ts';

const heartbeat = 5_000;

/** Each process has a folder of its own, so that none evicts what another is reading. */
export function newCacheFolder(root: string): string {
  return join(root, `${thisProcess}-${randomBytes(4).toString('hex')}`);
}

/** Creates the folder out of one whose process has ended, if there is one, and removes any other such. */
export async function claimCacheFolder(folder: string): Promise<void> {
  const root = dirname(folder);
  await mkdir(root, { recursive: true, mode: 0o700 });
  let claimed = false;
  for (const name of await readdir(root)) {
    const other = join(root, name);
    const touchedAt = (await stat(other).catch(() => undefined))?.mtimeMs ?? Date.now();
    if (name === basename(folder) || !(hasExited(name) || Date.now() - touchedAt > 6 * heartbeat)) continue;
    if (claimed) await rm(other, { recursive: true, force: true });
    // Of two processes that start at once, only one renames it.
    else
      claimed = await rename(other, folder).then(
        () => true,
        () => false,
      );
  }
  await mkdir(folder, { recursive: true });
  const touch = (): Promise<void> => utimes(folder, new Date(), new Date()).catch(() => {});
  await touch();
  setInterval(touch, heartbeat).unref();
}

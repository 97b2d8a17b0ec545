import { randomBytes } from 'node:crypto';
import { mkdir, readdir, rename, rm, stat, utimes } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { hasExited, thisProcess } from './owner.ts';

/** How often a process touches its folder, in milliseconds. After six missed beats the folder counts as abandoned. */
const heartbeat = 5_000;

/** Returns the path of a new cache folder. Each process has its own, so that none evicts what another is reading. */
export function newCacheFolder(root: string): string {
  return join(root, `${thisProcess}-${randomBytes(4).toString('hex')}`);
}

/**
 * Creates the folder. If a process that has ended left one behind, that is renamed and so keeps its cached files. Any
 * further abandoned folders are removed. The returned function gives the folder up, so that the next process need not
 * wait to see it abandoned.
 */
export async function claimCacheFolder(folder: string): Promise<() => Promise<void>> {
  const root = dirname(folder);
  await mkdir(root, { recursive: true, mode: 0o700 });
  let claimed = false;
  for (const name of await readdir(root)) {
    const other = join(root, name);
    const touchedAt = (await stat(other).catch(() => undefined))?.mtimeMs ?? Date.now();
    const isAbandoned = hasExited(name) || Date.now() - touchedAt > 6 * heartbeat;
    if (name === basename(folder) || !isAbandoned) continue;
    if (claimed) {
      await rm(other, { recursive: true, force: true });
    } else {
      // If two processes start at once, the rename succeeds for only one of them.
      claimed = await rename(other, folder).then(
        () => true,
        () => false,
      );
    }
  }
  await mkdir(folder, { recursive: true });
  const touch = (): Promise<void> => utimes(folder, new Date(), new Date()).catch(() => {});
  await touch();
  const timer = setInterval(touch, heartbeat).unref();
  return () => {
    clearInterval(timer);
    return utimes(folder, 0, 0).catch(() => {});
  };
}

import { randomUUID } from 'node:crypto';
import { mkdir, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { hasExited, thisProcess } from './owner.ts';

/** A file that nobody has written to for this long is abandoned, whoever made it. */
const staleAfter = 24 * 3600_000;

/**
 * Hands out unused paths in a folder. At first, and then once a day, it removes the files that others have abandoned.
 */
export class Scratch {
  private clearedAt = 0;

  constructor(private readonly folder: string) {}

  async path(): Promise<string> {
    await mkdir(this.folder, { recursive: true });
    if (Date.now() - this.clearedAt > staleAfter) {
      this.clearedAt = Date.now();
      // The folder's own time stands in for the present. It comes from the same clock as its files' times, whereas on a
      // network file system this machine's clock may differ.
      const now = (await stat(this.folder)).mtimeMs;
      for (const name of await readdir(this.folder)) {
        const path = join(this.folder, name);
        const writtenAt = (await stat(path).catch(() => undefined))?.mtimeMs ?? 0;
        if (hasExited(name) || now - writtenAt > staleAfter) await rm(path, { force: true });
      }
    }
    return join(this.folder, `${thisProcess}-${randomUUID()}`);
  }
}

import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, truncateSync, utimesSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { LocalStore } from '../../dist/storage/local.js';

const writes = ['put', 'create', 'upload'];

/** The storage that all syncs share. It performs one operation at a time, and stamps objects by the simulated clock. */
export class Storage {
  /** How far the simulated time is ahead of the real one, in milliseconds. */
  clockOffset = 0;
  /** By key, how many syncs had started when the simulation damaged the file. */
  damaged = new Map();
  /** By key, the contents of the archives' files that are damaged. */
  backups = new Map();
  // A disk in memory spares the flushes, which no fault here depends on.
  store = new LocalStore(mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'tarndb-simulation-')));

  constructor() {
    process.once('exit', this.remove);
  }

  /** Gives `{ result }` or `{ error }`. */
  async perform(operation, args) {
    try {
      const result = await this.store[operation](...args);
      if (writes.includes(operation) && result !== false) {
        const now = new Date(Date.now() + this.clockOffset);
        utimesSync(this.store.localPath(args[0]), now, now);
        this.damaged.delete(args[0]);
      }
      return { result };
    } catch (error) {
      return { error: error.message };
    }
  }

  isIntact({ key, bytes }) {
    return statSync(this.store.localPath(key), { throwIfNoEntry: false })?.size === bytes;
  }

  /** Cuts a file down to `bytes`, or deletes it if that is undefined. An archive's file is backed up first. */
  damage({ key, isArchive }, syncsStarted, bytes?) {
    const path = this.store.localPath(key);
    if (isArchive) this.backups.set(key, readFileSync(path));
    if (bytes === undefined) rmSync(path);
    else truncateSync(path, bytes);
    this.damaged.set(key, syncsStarted);
  }

  /** Does what an operator is told to do, since no sync can copy archived rows again. */
  async restoreBackups() {
    for (const [key, data] of this.backups) await this.perform('put', [key, data]);
    this.backups.clear();
  }

  remove = () => {
    process.off('exit', this.remove);
    rmSync(this.store.location, { recursive: true, force: true });
  };
}

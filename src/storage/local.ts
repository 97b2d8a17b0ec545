import { link, mkdir, open, rename, rm, rmdir, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { digestOf } from '../parquet/file.ts';
import { asDamage, FileChecks } from './checks.ts';
import { type FileReads, pooledReads } from './file-reads.ts';
import { Scratch } from './scratch.ts';
import {
  DamagedFileError,
  type ObjectStore,
  type Pin,
  StorageError,
  type StoredObject,
  type WantedFile,
} from './store.ts';

const remedies: Readonly<Record<string, string>> = {
  EACCES: 'permission is denied. Give this user access',
  EPERM: 'the operation is not permitted. Use a file system with hard links that this user may write to',
  EROFS: 'the file system is read-only. Mount it for writing',
  ENOSPC: 'the disk is full. Free some space, shorten --retention',
  EDQUOT: 'the disk quota is used up. Free some space, shorten --retention',
  ENOTDIR: 'a part of the path is a file. Move that file',
  EEXIST: 'a part of the path is a file. Move that file',
};

/** Turns a file system error into one that tells the operator the cause and the remedy. */
export function diskError(error: unknown, folder: string): StorageError {
  const { code = '', message } = error as NodeJS.ErrnoException;
  const remedy = remedies[code] ?? `${message}. Check the disk`;
  return new StorageError(`Cannot use ${folder}: ${remedy}, or choose another --storage-path.`, { cause: error });
}

/** Keeps a replica in a folder. Every write goes to a scratch file, which is flushed and then moved into place. */
export class LocalStore implements ObjectStore {
  readonly location: string;
  private readonly scratch: Scratch;
  private readonly checks = new FileChecks((key) => this.localPath(key));

  constructor(
    folder: string,
    private readonly reads: FileReads = pooledReads,
  ) {
    this.location = resolve(folder);
    // The scratch folder is inside the root, so that a finished file can be renamed into place and need not be copied.
    this.scratch = new Scratch(this.localPath('_tarndb/scratch'));
  }

  localPath(key: string): string {
    return join(this.location, key);
  }

  async pin(files: readonly WantedFile[], signal?: AbortSignal): Promise<Pin> {
    await this.checks.check(files, signal).catch((error) => {
      throw (error as NodeJS.ErrnoException).syscall ? diskError(error, this.location) : error;
    });
    return { release() {} };
  }

  digest({ key }: Pick<WantedFile, 'key'>): Promise<string> {
    return digestOf(this.localPath(key)).catch((error) => {
      const damage = asDamage(error, key);
      throw damage instanceof DamagedFileError ? damage : diskError(error, this.location);
    });
  }

  get(key: string): Promise<Buffer | undefined> {
    return this.withDiskErrors(() => unlessMissing(this.reads.readFile(this.localPath(key))));
  }

  async put(key: string, data: Uint8Array): Promise<void> {
    await this.write(key, data, rename);
  }

  async create(key: string, data: Uint8Array): Promise<boolean> {
    let created = true;
    await this.write(key, data, (from, to) =>
      link(from, to).catch((error: NodeJS.ErrnoException) => {
        if (error.code !== 'EEXIST') throw error;
        created = false;
      }),
    );
    return created;
  }

  scratchPath(): Promise<string> {
    return this.withDiskErrors(() => this.scratch.path());
  }

  upload(key: string, scratchPath: string): Promise<void> {
    return this.write(key, scratchPath, rename);
  }

  async list(prefix: string, after = ''): Promise<StoredObject[]> {
    const objects: StoredObject[] = [];
    const add = async (key: string): Promise<void> => {
      const found = await unlessMissing(this.reads.stat(this.localPath(key)));
      if (found) objects.push({ key, bytes: found.size, modifiedAt: found.mtimeMs });
    };
    const visit = async (folder: string): Promise<void> => {
      const entries = (await unlessMissing(this.reads.readdir(this.localPath(folder)))) ?? [];
      const visits = entries.map((entry) => {
        const key = folder + entry.name;
        // The root of a mounted volume has a lost+found that only its owner may read.
        if (!key.startsWith(prefix) || key === 'lost+found') return undefined;
        if (entry.isDirectory()) return visit(`${key}/`);
        return key > after ? add(key) : undefined;
      });
      await Promise.all(visits);
    };
    await this.withDiskErrors(() => visit(prefix.slice(0, prefix.lastIndexOf('/') + 1)));
    return objects.sort((a, b) => (a.key < b.key ? -1 : 1));
  }

  async delete(key: string): Promise<void> {
    await this.withDiskErrors(() => rm(this.localPath(key), { force: true }));
    if (key.startsWith('_tarndb/')) return;
    // Remove the folders that this has left empty. `rmdir` fails on the first one that is not, which ends the loop.
    try {
      for (let folder = dirname(key); folder !== '.'; folder = dirname(folder)) await rmdir(this.localPath(folder));
    } catch {}
  }

  /**
   * Stores `content`, which is either the bytes or the path of a scratch file. `place` gives the file its final name.
   */
  private async write(key: string, content: Uint8Array | string, place: typeof rename): Promise<void> {
    const scratch = typeof content === 'string' ? content : await this.scratchPath();
    const folder = dirname(this.localPath(key));
    await this.withDiskErrors(async () => {
      try {
        if (typeof content !== 'string') await writeFile(scratch, content);
        await flush(scratch);
        const firstNew = await mkdir(folder, { recursive: true });
        await place(scratch, this.localPath(key));
        // A new name is durable only once the folder that holds it is flushed, and that goes for new folders too.
        const top = firstNew ? dirname(firstNew) : folder;
        for (let changed = folder; changed !== top; changed = dirname(changed)) await flush(changed);
        await flush(top);
      } finally {
        await rm(scratch, { force: true });
      }
    });
  }

  private async withDiskErrors<T>(operation: () => Promise<T>): Promise<T> {
    try {
      return await operation();
    } catch (error) {
      throw diskError(error, this.location);
    }
  }
}

/** Waits until a file or a folder is safely on disk. */
export async function flush(path: string): Promise<void> {
  const file = await open(path);
  await file.sync().finally(() => file.close());
}

function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  return operation.catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return undefined;
    throw error;
  });
}

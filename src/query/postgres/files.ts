import type { PGlite } from '@electric-sql/pglite';

type FileSystem = PGlite['Module']['FS'];

/** Part of an instance's in-memory file system, by absolute path. A folder is `null` and precedes its files. */
export type Files = Map<string, Uint8Array | null>;

export const dataFolder = '/pglite/data';

export function readFiles(fs: FileSystem, folder: string, files: Files = new Map()): Files {
  files.set(folder, null);
  for (const name of fs.readdir(folder)) {
    if (name === '.' || name === '..' || name === 'postmaster.pid') continue;
    const path = `${folder}/${name}`;
    if (fs.isDir(fs.stat(path).mode)) readFiles(fs, path, files);
    else files.set(path, fs.readFile(path));
  }
  return files;
}

/** Takes the buffers over without copying them. */
export function writeFiles(fs: FileSystem, files: Files): void {
  for (const [path, bytes] of files) {
    if (!bytes) fs.mkdirTree(path, 0o700);
    else fs.writeFile(path, bytes, { canOwn: true } as object);
  }
}

import type { PGlite } from '@electric-sql/pglite';
import type { Files } from '../requests.ts';

type FileSystem = PGlite['Module']['FS'];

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

/** Writes files into the instance's in-memory file system, which takes the buffers over without copying them. */
export function writeFiles(fs: FileSystem, files: Files): void {
  for (const [path, bytes] of files) {
    if (!bytes) fs.mkdirTree(path, 0o700);
    else fs.writeFile(path, bytes, { canOwn: true } as object);
  }
}

/** Makes a folder on disk appear at `path` in the instance's file system. Nothing else of the disk is visible there. */
export function mountFolder(module: PGlite['Module'], folder: string, path: string): void {
  module.FS.mkdirTree(path, 0o700);
  module.FS.mount(module.NODEFS, { root: folder }, path);
}

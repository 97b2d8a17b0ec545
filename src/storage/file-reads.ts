import { type Dirent, promises, readdirSync, readFileSync, type Stats, statSync } from 'node:fs';

/** The reads of the file system that a store makes in large numbers. */
export interface FileReads {
  readdir(path: string): Promise<Dirent[]>;
  stat(path: string): Promise<Stats>;
  readFile(path: string): Promise<Buffer>;
}

/** Reads in Node's thread pool, and so never blocks the calling thread. */
export const pooledReads: FileReads = {
  readdir: (path) => promises.readdir(path, { withFileTypes: true }),
  stat: (path) => promises.stat(path),
  readFile: (path) => promises.readFile(path),
};

/** Each read allows this many milliseconds of blocking, and up to `mostAllowance` can be saved up. */
const allowancePerRead = 0.05;
const mostAllowance = 100;

/**
 * Reads in the calling thread for as long as that is quick. When the kernel has the answer in its cache, handing a read
 * to the thread pool costs eight times as much as the read, and a sync makes about twenty for each table. On a network
 * file system or a cold disk, the allowance soon runs out and the reads run in parallel in the pool.
 */
export function quickReads(): FileReads {
  let allowance = mostAllowance;
  const choosing =
    <T>(blocking: (path: string) => T, pooled: (path: string) => Promise<T>) =>
    async (path: string): Promise<T> => {
      allowance = Math.min(allowance + allowancePerRead, mostAllowance);
      if (allowance < 0) return pooled(path);
      const start = performance.now();
      try {
        return blocking(path);
      } finally {
        allowance -= performance.now() - start;
      }
    };
  return {
    readdir: choosing((path) => readdirSync(path, { withFileTypes: true }), pooledReads.readdir),
    stat: choosing((path) => statSync(path), pooledReads.stat),
    readFile: choosing((path) => readFileSync(path), pooledReads.readFile),
  };
}

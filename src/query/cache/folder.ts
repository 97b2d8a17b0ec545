import { createHash, randomBytes } from 'node:crypto';
import { existsSync, readdirSync, rmSync, statfsSync, statSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { memoizeAsyncOnce } from '../../concurrency/memoize-async.ts';
import { claimCacheFolder, newCacheFolder } from '../../storage/cache-folder.ts';

/** Raise this when the tables in a file change their layout. Files of another layout or DuckDB version are removed. */
const layout = 1;

/** The cache leaves this much of its disk free, since a sync or a query that spills may need it more. */
const spareBytes = 256 * 2 ** 20;

/** The cache of another replica is removed once no server has used it for this long. */
const keptMilliseconds = 7 * 24 * 3_600_000;

/** DuckDB keeps a database's write-ahead log beside it. */
const fileSuffixes = ['', '.wal'];

/** One DuckDB database of the cache. */
export interface CacheFile {
  readonly path: string;
  /** DuckDB does not store this, so it is part of the file's name. */
  readonly rowGroupSize: number;
}

/** The folder in which one server keeps its cached tables: `<root>/<replica>/<process>`. */
export class CacheFolder {
  private readonly path: string;
  private release: (() => Promise<void>) | undefined;

  /** Returns how the names of the files that this program can use begin. */
  private readonly claim = memoizeAsyncOnce(async (): Promise<string> => {
    this.release = await claimCacheFolder(this.path);
    await this.removeUnusedReplicas().catch(() => undefined);
    return `${layout}-${await this.duckdbVersion()}-`;
  });

  constructor(
    private readonly root: string,
    location: string,
    private readonly duckdbVersion: () => Promise<string>,
  ) {
    this.path = newCacheFolder(join(root, createHash('sha256').update(location).digest('hex').slice(0, 16)));
  }

  /** Returns the files that an earlier process has left, and removes whatever else is in their folder. */
  async inherit(): Promise<CacheFile[]> {
    if (!existsSync(dirname(this.path))) return [];
    const prefix = await this.claim();
    return readdirSync(this.path).flatMap((name) => {
      const path = join(this.path, name);
      const [, size, log] = (name.startsWith(prefix) && /-(\d+)-\w+\.duckdb(\.wal)?$/.exec(name)) || [];
      if (!size || (log && !existsSync(path.slice(0, -log.length)))) rmSync(path, { recursive: true, force: true });
      return size && !log ? [{ path, rowGroupSize: Number(size) }] : [];
    });
  }

  /** Names a new file. The folder is made again if someone has removed it. */
  async newFile(rowGroupSize: number): Promise<CacheFile> {
    const prefix = await this.claim();
    await mkdir(this.path, { recursive: true, mode: 0o700 });
    return { path: join(this.path, `${prefix}${rowGroupSize}-${randomBytes(8).toString('hex')}.duckdb`), rowGroupSize };
  }

  /** How many more bytes the disk has room for. */
  freeBytes(): number {
    try {
      const { bavail, bsize } = statfsSync(this.path);
      return bavail * bsize - spareBytes;
    } catch {
      return Number.POSITIVE_INFINITY;
    }
  }

  /** Lets the next server take over the folder at once, even if it runs in another container. */
  async close(): Promise<void> {
    await this.release?.();
  }

  /** A server touches its own folder for as long as it runs, and the replica's folder when it starts. */
  private async removeUnusedReplicas(): Promise<void> {
    for (const replica of readdirSync(this.root).map((name) => join(this.root, name))) {
      const paths = [replica, ...readdirSync(replica).map((name) => join(replica, name))];
      const isUnused = paths.every((path) => Date.now() - statSync(path).mtimeMs > keptMilliseconds);
      if (isUnused) await rm(replica, { recursive: true, force: true });
    }
  }
}

export function fileBytes({ path }: CacheFile): number {
  return fileSuffixes.reduce((sum, suffix) => sum + (statSync(path + suffix, { throwIfNoEntry: false })?.size ?? 0), 0);
}

export function removeFile({ path }: CacheFile): void {
  for (const suffix of fileSuffixes) rmSync(path + suffix, { force: true });
}

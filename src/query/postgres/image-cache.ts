import { createHash } from 'node:crypto';
import { mkdir, readdir, rename, rm, stat, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import type { Logger } from 'pino';
import { Scratch } from '../../storage/scratch.ts';
import type { DatabaseSchema } from './database-schema.ts';
import { cachedSchemaDigest, discardImageFile } from './image-file.ts';
import { stopped } from './instance.ts';

/** A schema with fewer objects than this is built in about a second, so it is not worth a file. */
const fewestObjects = 300;
/** The folder keeps the images of this many replicas, the most recently served. */
const mostImages = 4;

/**
 * Keeps an image of the embedded Postgres on disk for one replica, so that a large schema is built only once. An instance
 * that is given no image loads this file by itself, and applies whatever has changed since it was written.
 */
export class ImageCache {
  readonly path: string;
  private readonly scratch: Scratch;
  /** Updates run one at a time, so that a second caller finds the file that the first one wrote. */
  private readonly oneAtATime = pLimit(1);
  private hasWarned = false;

  constructor(
    private readonly folder: string,
    replicaLocation: string,
    private readonly logger: Logger,
  ) {
    this.path = join(folder, `${createHash('sha256').update(replicaLocation).digest('hex').slice(0, 32)}.image`);
    this.scratch = new Scratch(join(folder, 'scratch'));
  }

  holds({ digest }: DatabaseSchema): boolean {
    return cachedSchemaDigest(this.path) === digest;
  }

  /**
   * Brings the file up to date, and returns whether it now holds the schema. If an image is needed, `write` is called to
   * create one at the given path.
   */
  update(databaseSchema: DatabaseSchema, write: (path: string) => Promise<void>): Promise<boolean> {
    return this.oneAtATime(() => this.updateNow(databaseSchema, write));
  }

  private async updateNow(databaseSchema: DatabaseSchema, write: (path: string) => Promise<void>): Promise<boolean> {
    const objects = databaseSchema.sources.reduce((count, { entries }) => count + entries.length, 0);
    if (objects < fewestObjects) {
      discardImageFile(this.path);
      return false;
    }
    if (this.holds(databaseSchema)) {
      await utimes(this.path, new Date(), new Date()).catch(() => undefined);
      return true;
    }
    try {
      await this.replace(write);
    } catch (error) {
      // The analyser is stopped when the server is, and that is no fault of the folder.
      if (error !== stopped) this.warnOnce((error as Error).message);
      return false;
    }
    // Another server may be removing the same files.
    await this.removeOldImages().catch(() => undefined);
    return true;
  }

  private async replace(write: (path: string) => Promise<void>): Promise<void> {
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    const partial = await this.scratch.path();
    try {
      await write(partial);
      await rename(partial, this.path);
    } finally {
      await rm(partial, { force: true });
    }
  }

  private async removeOldImages(): Promise<void> {
    const names = (await readdir(this.folder)).filter((name) => /^[0-9a-f]{32}\.image$/.test(name));
    const paths = names.map((name) => join(this.folder, name));
    const images = await Promise.all(paths.map(async (path) => ({ path, usedAt: (await stat(path)).mtimeMs })));
    images.sort((a, b) => b.usedAt - a.usedAt);
    for (const { path } of images.slice(mostImages)) await rm(path, { force: true });
  }

  private warnOnce(cause: string): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    this.logger.warn(
      `Cannot cache the catalog in ${this.folder}: ${cause}. The next start will build it again. ` +
        'Point --cache-path at a folder that this user may write to.',
    );
  }
}

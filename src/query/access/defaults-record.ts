import { createHash } from 'node:crypto';
import { mkdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Logger } from 'pino';
import { Scratch } from '../../storage/scratch.ts';
import type { OlderObjects } from './rules.ts';

/**
 * Remembers between runs which objects are older than an access file's default privileges, so that the newer ones keep
 * those privileges. Without the record, every object counts as older at the start.
 */
export class DefaultsRecord {
  private readonly path: string;

  constructor(
    folder: string,
    replicaLocation: string,
    accessFile: string,
    private readonly logger: Logger,
  ) {
    const hash = createHash('sha256').update(`${replicaLocation}\0${resolve(accessFile)}`);
    this.path = join(folder, `${hash.digest('hex').slice(0, 32)}.json`);
  }

  async read(): Promise<OlderObjects> {
    try {
      if ((await stat(this.path)).uid !== process.getuid?.()) throw new Error('it belongs to another user');
      const entries: [string, [string, string | null][]][] = JSON.parse(await readFile(this.path, 'utf8'));
      return new Map(entries.map(([key, objects]) => [key, new Map(objects)]));
    } catch (error) {
      const { code = '', message } = error as NodeJS.ErrnoException;
      if (!['ENOENT', 'ENOTDIR'].includes(code)) {
        this.logger.warn(
          `Cannot read ${this.path}: ${message}. Default privileges apply only to what is synced from now on.`,
        );
      }
      return new Map();
    }
  }

  async write(olderObjects: OlderObjects): Promise<void> {
    if (olderObjects.size === 0) return rm(this.path, { force: true }).catch(() => undefined);
    try {
      const folder = dirname(this.path);
      await mkdir(folder, { recursive: true, mode: 0o700 });
      const partial = await new Scratch(join(folder, 'scratch')).path();
      await writeFile(partial, JSON.stringify(Array.from(olderObjects, ([key, objects]) => [key, [...objects]])));
      await rename(partial, this.path);
    } catch (error) {
      this.logger.warn(
        `Cannot write ${this.path}: ${(error as Error).message}. New objects will lose their default privileges at the ` +
          'next start. Point --cache-path at a folder that this user may write to.',
      );
    }
  }
}

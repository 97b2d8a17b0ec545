import { type Stats, stat, statSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { unlessAborted } from '../concurrency/waiting.ts';
import { checksumOf, digestOf, hashRanges, readRange } from '../parquet/file.ts';
import { type FileMap, frame, InvalidFooterError, mapFile } from '../parquet/footer.ts';
import { DamagedFileError, type WantedFile } from './store.ts';

/** The id that stands for a whole file. A file without checksums for its columns can be checked only as a whole. */
const wholeFile = -1;

/** A file's times advance in ticks of up to 10 ms, so a second change that soon after the first may not show in them. */
const clockTickMilliseconds = 20;

const mostBlockingStats = 4;
const quickStatMilliseconds = 2;

/** The checks of one file, which hold for as long as the file system reports it unchanged. */
interface Checked {
  /** The file's expected digest, its inode and its times. If any of them changes, the file is checked again. */
  readonly stamp: string;
  /** Whether each part is intact, by field id. A check that is under way is shared by all who need it. */
  readonly verdicts: Map<number, Promise<boolean> | boolean>;
}

/** Checks local Parquet files against their stored checksums. A part that has passed costs one `stat` after that. */
export class FileChecks {
  private readonly checked = new LRUCache<string, Checked>({ max: 100_000 });
  /** The paths for which the file system has answered quickly within the last second. */
  private readonly justSeen = new LRUCache<string, true>({ max: 1000, ttl: 1000 });

  constructor(private readonly pathOf: (key: string) => string) {}

  /** Throws a `DamagedFileError` unless the frame and the wanted columns of each file are as they were written. */
  async check(files: readonly WantedFile[], signal?: AbortSignal): Promise<void> {
    const stats = await this.statsOf(files);
    const states = files.map((file, index) => ({
      file,
      checked: this.checkedSoFar(file, stats[index] as Stats | Error),
    }));
    const due = states.filter(({ file, checked }) => partsOf(file).some((id) => checked.verdicts.get(id) !== true));
    if (due.length === 0) return;
    // Each caller has a limit of its own, so that a small query does not wait in line behind a large one.
    const limit = pLimit(2);
    const checks = limit.map(due, ({ file, checked }) => this.checkFile(file, checked));
    await unlessAborted(checks, signal).finally(() => limit.clearQueue());
  }

  /**
   * Handing a `stat` to the thread pool costs far more than the call. So a query that reads a few files, all of
   * which were looked at a moment ago and so are in the kernel's cache, makes the calls in this thread.
   */
  private async statsOf(files: readonly WantedFile[]): Promise<(Stats | Error)[]> {
    const paths = files.map(({ key }) => this.pathOf(key));
    if (paths.length > mostBlockingStats) return statAll(paths);
    if (paths.every((path) => this.justSeen.has(path))) return paths.map(statNow);
    const start = performance.now();
    const stats = await statAll(paths);
    if (performance.now() - start < quickStatMilliseconds) for (const path of paths) this.justSeen.set(path, true);
    return stats;
  }

  private checkedSoFar({ key, bytes, sha256 }: WantedFile, found: Stats | Error): Checked {
    if (found instanceof Error) throw asDamage(found, key);
    if (found.size !== bytes) throw new DamagedFileError(key, 'resized');
    const stamp = `${sha256} ${found.ino} ${found.mtimeMs} ${found.ctimeMs}`;
    const known = this.checked.get(key);
    if (known?.stamp === stamp) return known;
    const fresh: Checked = { stamp, verdicts: new Map() };
    if (isOlderThanClockTick(found)) this.checked.set(key, fresh);
    return fresh;
  }

  private async checkFile(file: WantedFile, { verdicts }: Checked): Promise<void> {
    const path = this.pathOf(file.key);
    let map: FileMap | undefined;
    const isIntact = async (id: number): Promise<boolean> => {
      if (id === wholeFile) return (await digestOf(path)) === file.sha256;
      map ??= await mapFile(file.bytes, (range) => readRange(path, range));
      return checksumOf(await hashRanges(path, map.get(id) ?? [])) === file.checksums?.[id];
    };
    for (const id of partsOf(file)) {
      const verdict = verdicts.get(id) ?? isIntact(id);
      verdicts.set(id, verdict);
      try {
        verdicts.set(id, await verdict);
      } catch (error) {
        // A failed read may succeed the next time.
        verdicts.delete(id);
        throw asDamage(error, file.key);
      }
      if (verdicts.get(id) === false) throw new DamagedFileError(file.key, 'altered');
    }
  }
}

/** Calls `stat` on each path. Every query does this for all its files, and callbacks take half the time of promises. */
function statAll(paths: readonly string[]): Promise<(Stats | Error)[]> {
  const results = new Array<Stats | Error>(paths.length);
  let pending = paths.length;
  return new Promise((resolve) => {
    if (pending === 0) resolve(results);
    for (const [index, path] of paths.entries()) {
      stat(path, (error, stats) => {
        results[index] = error ?? stats;
        pending--;
        if (pending === 0) resolve(results);
      });
    }
  });
}

function statNow(path: string): Stats | Error {
  try {
    return statSync(path);
  } catch (error) {
    return error as Error;
  }
}

/** Returns the ids of the parts to check. The frame comes first, because its footer says where the columns are. */
function partsOf({ checksums, fieldIds }: WantedFile): number[] {
  if (!checksums) return [wholeFile];
  return [frame, ...(fieldIds ?? Object.keys(checksums).map(Number)).filter((id) => id in checksums)];
}

/** Whether a further change to the file would show in its times. Until then, its checks must not be remembered. */
function isOlderThanClockTick({ ctimeMs }: Stats): boolean {
  return Math.abs(Date.now() - ctimeMs) > clockTickMilliseconds;
}

/** Turns the errors that show a file to be damaged into a `DamagedFileError`, and returns any other as it is. */
export function asDamage(error: unknown, key: string): unknown {
  if (error instanceof InvalidFooterError) return new DamagedFileError(key, 'altered');
  return (error as NodeJS.ErrnoException).code === 'ENOENT' ? new DamagedFileError(key, 'missing') : error;
}

import { EventEmitter, once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { unlessAborted } from '../concurrency/waiting.ts';
import { readRange } from '../parquet/file.ts';
import { type ByteRange, type FileMap, frame, InvalidFooterError, mapFile } from '../parquet/footer.ts';
import { claimCacheFolder, newCacheFolder } from './cache-folder.ts';
import { FileChecks } from './checks.ts';
import { addParts, bytesIn, copiesIn, type FilePart, removeCopy, startCopy } from './sparse-copy.ts';
import {
  CacheFullError,
  type CacheSharer,
  type CacheUsage,
  DamagedFileError,
  type Pin,
  StorageError,
  type WantedFile,
} from './store.ts';

/** The state of one file's sparse copy in the cache. */
interface Entry {
  readonly path: string;
  map?: FileMap;
  /** The parts that are on disk or being downloaded, by field id. */
  readonly parts: Map<number, { readonly bytes: number; readonly arrived: Promise<void> }>;
  /** How many queries and downloads are using the copy. It can be evicted only when none is. */
  holds: number;
}

/** The parts of one file that a query needs. */
interface NeededParts {
  readonly key: string;
  readonly path: string;
  readonly map: FileMap;
  readonly parts: readonly FilePart[];
}

/** How long a query waits for other queries to release the space that it needs, in milliseconds. */
const spaceTimeout = 30_000;

/**
 * A file without checksums for its columns can be checked only as a whole. Up to this size it is always fetched whole.
 */
const smallFileBytes = 2 ** 20;

/** Keeps on disk the parts of remote Parquet files that queries use, and evicts the files used longest ago. */
export class DiskCache {
  sharer: CacheSharer | undefined;
  private readonly folder: string;
  private readonly fetch: (key: string, range: ByteRange) => Promise<Buffer>;
  /** The copies by their paths, with the most recently used last. */
  private readonly entries = new Map<string, Entry>();
  /** The footers that are being read, by key, so that queries share one read. */
  private readonly mapping = new Map<string, Promise<FileMap>>();
  private readonly checks = new FileChecks((key) => this.pathOf(key));
  /** The keys of files that have failed a check. They are not read unchecked again, even if that takes all of one. */
  private readonly distrusted = new Set<string>();
  private readonly requests = pLimit(16);
  private readonly releases = new EventEmitter().setMaxListeners(0);
  private readonly counts = { hits: 0, misses: 0, downloadedBytes: 0 };
  private used = 0;
  private loaded: Promise<void> | undefined;

  constructor(
    root: string,
    private readonly capacity: number,
    fetch: (key: string, range: ByteRange) => Promise<Buffer>,
  ) {
    this.folder = newCacheFolder(root);
    this.fetch = (key, range) => {
      this.counts.downloadedBytes += range.end - range.start;
      return fetch(key, range);
    };
  }

  usage(): CacheUsage {
    return { bytes: this.used, ...this.counts };
  }

  /** Returns the path of a file's copy. The names of data files are unique across folders, so the cache is flat. */
  pathOf(key: string): string {
    return join(this.folder, key.slice(key.lastIndexOf('/') + 1));
  }

  /**
   * Fetches and checks the wanted parts of these files. A file that fails its check is fetched once more, since the
   * damage may be in the copy and not in the store.
   */
  async pin(files: readonly WantedFile[], signal?: AbortSignal): Promise<Pin> {
    const refetched = new Set<string>();
    for (;;) {
      const pin = await this.fill(files, signal);
      try {
        await this.checks.check(await this.checkable(files), signal);
        return pin;
      } catch (error) {
        pin.release();
        if (!(error instanceof DamagedFileError)) {
          throw (error as NodeJS.ErrnoException).syscall ? this.diskError(error as Error) : error;
        }
        this.distrust(error.key);
        if (refetched.has(error.key)) throw error;
        refetched.add(error.key);
      }
    }
  }

  /** Leaves out the files that have no checksums for their columns and are not yet complete in the cache. */
  private async checkable(files: readonly WantedFile[]): Promise<WantedFile[]> {
    const checkable: WantedFile[] = [];
    for (const file of files) {
      if (file.checksums || (await this.isWhole(file.key))) checkable.push(file);
    }
    return checkable;
  }

  private async isWhole(key: string): Promise<boolean> {
    const entry = this.entries.get(this.pathOf(key));
    if (!entry || entry.parts.size !== entry.map?.size) return false;
    const arrivals = await Promise.allSettled([...entry.parts.values()].map(({ arrived }) => arrived));
    return arrivals.every(({ status }) => status === 'fulfilled');
  }

  /** Makes the next pin fetch a file again. A copy that other queries are reading stays on disk and is overwritten. */
  private distrust(key: string): void {
    this.distrusted.add(key);
    const entry = this.entries.get(this.pathOf(key));
    if (!entry) return;
    for (const { bytes } of entry.parts.values()) this.used -= bytes;
    entry.parts.clear();
    entry.map = undefined;
    if (entry.holds === 0) this.evict(entry);
  }

  /** Holds the files, and waits until their wanted parts are here. */
  private async fill(files: readonly WantedFile[], signal?: AbortSignal): Promise<Pin> {
    const needs = await unlessAborted(this.needsOf(files), signal);
    let deadline: AbortSignal | undefined;
    for (;;) {
      const fits = this.makeRoom(needs);
      if (fits) break;
      deadline ??= AbortSignal.timeout(spaceTimeout);
      const released = once(this.releases, 'release', { signal: deadline });
      await unlessAborted(
        released.catch(() => Promise.reject(this.full('is taken up by other queries'))),
        signal,
      );
    }
    const entries = needs.map((need) => this.hold(need));
    const release = (): void => this.release(entries.splice(0));
    try {
      const arrivals = needs.flatMap(({ parts }, index) =>
        parts.map(({ id }) => entries[index]?.parts.get(id)?.arrived),
      );
      await unlessAborted(Promise.all(arrivals), signal);
      return { release };
    } catch (error) {
      release();
      throw error;
    }
  }

  private async needsOf(files: readonly WantedFile[]): Promise<NeededParts[]> {
    this.loaded ??= this.load().catch((error) => {
      this.loaded = undefined;
      throw this.diskError(error);
    });
    await this.loaded;
    const maps = await Promise.all(files.map((file) => this.mapOf(file)));
    const needs = new Map<string, NeededParts>();
    for (const [index, { key, bytes, checksums, fieldIds }] of files.entries()) {
      const map = maps[index] as FileMap;
      const earlier = needs.get(key)?.parts.map(({ id }) => id) ?? [];
      const needsWhole = !checksums && (bytes <= smallFileBytes || this.distrusted.has(key));
      const wanted = needsWhole || !fieldIds ? map.keys() : fieldIds;
      const ids = new Set([frame, ...wanted, ...earlier]);
      // A file lacks the columns that were added after it was written.
      const parts = [...map].filter(([id]) => ids.has(id)).map(([id, ranges]) => ({ id, ranges }));
      needs.set(key, { key, path: this.pathOf(key), map, parts });
    }
    return [...needs.values()];
  }

  /** Claims the cache folder, and takes stock of the copies that an earlier process left in it. */
  private async load(): Promise<void> {
    await claimCacheFolder(this.folder);
    for await (const [path, sizes] of copiesIn(this.folder)) {
      const parts = new Map([...sizes].map(([id, bytes]) => [id, { bytes, arrived: Promise.resolve() }]));
      for (const bytes of sizes.values()) this.used += bytes;
      this.entries.set(path, { path, parts, holds: 0 });
    }
  }

  private async mapOf({ key, bytes }: WantedFile): Promise<FileMap> {
    const entry = this.entries.get(this.pathOf(key));
    // Another program may have deleted the copy.
    if (entry?.holds === 0 && !existsSync(entry.path)) this.evict(entry);
    if (entry?.map) return entry.map;
    const remote = (range: ByteRange): Promise<Buffer> => this.requests(this.fetch, key, range);
    const local = (range: ByteRange): Promise<Buffer> => this.requests(readRange, this.pathOf(key), range);
    const mapping =
      this.mapping.get(key) ??
      (entry?.parts.has(frame) ? mapFile(bytes, local).catch(() => mapFile(bytes, remote)) : mapFile(bytes, remote));
    this.mapping.set(key, mapping);
    return mapping
      .catch((error) =>
        Promise.reject(error instanceof InvalidFooterError ? new DamagedFileError(key, 'altered') : error),
      )
      .finally(() => this.mapping.delete(key));
  }

  /** Evicts idle copies until the needed parts fit. Returns false if they cannot until other queries release theirs. */
  private makeRoom(needs: readonly NeededParts[]): boolean {
    const missing = (): number => bytesOf(needs.flatMap((need) => this.absent(need)));
    const room = this.capacity - (this.sharer?.bytes() ?? 0);
    let shortfall = this.used + missing() - room;
    if (shortfall <= 0) return true;
    const whole = bytesOf(needs.flatMap(({ parts }) => parts));
    if (whole > this.capacity) throw this.full(`is too small for this query, which reads ${whole} bytes`);

    // The query's own files are evicted last. Evicting one can still help, as it may hold columns that are not needed.
    const needed = new Set(needs.map(({ path }) => path));
    const idle = [...this.entries.values()].filter(({ holds }) => holds === 0);
    for (const entry of idle.sort((a, b) => Number(needed.has(a.path)) - Number(needed.has(b.path)))) {
      const before = this.used;
      this.evict(entry);
      shortfall = needed.has(entry.path) ? this.used + missing() - room : shortfall - (before - this.used);
      if (shortfall <= 0) return true;
    }
    return (this.sharer?.shrink(shortfall) ?? 0) >= shortfall;
  }

  private absent({ path, parts }: NeededParts): FilePart[] {
    return parts.filter(({ id }) => !this.entries.get(path)?.parts.has(id));
  }

  private evict(entry: Entry): void {
    removeCopy(entry.path);
    for (const { bytes } of entry.parts.values()) this.used -= bytes;
    this.entries.delete(entry.path);
  }

  /** Holds a file, and starts to fetch the parts that nobody has asked for yet. */
  private hold(need: NeededParts): Entry {
    const { key, path, map } = need;
    const entry: Entry = this.entries.get(path) ?? { path, parts: new Map(), holds: 0 };
    this.entries.delete(path);
    this.entries.set(path, entry);
    entry.map = map;
    entry.holds++;
    const absent = this.absent(need);
    this.counts[absent.length === 0 ? 'hits' : 'misses']++;
    if (absent.length === 0) return entry;

    // The download has a hold of its own, because it goes on if the query is cancelled.
    entry.holds++;
    const arrived = this.download(key, entry, absent);
    for (const { id, ranges } of absent) {
      entry.parts.set(id, { bytes: bytesIn(ranges), arrived });
      this.used += bytesIn(ranges);
    }
    const forget = (): void => {
      for (const { id, ranges } of absent) {
        const wasCounted = entry.parts.delete(id);
        if (wasCounted) this.used -= bytesIn(ranges);
      }
    };
    arrived.catch(forget).then(() => this.release([entry]));
    return entry;
  }

  private async download(key: string, entry: Entry, parts: readonly FilePart[]): Promise<void> {
    try {
      if (entry.parts.size === 0) startCopy(entry.path);
      await addParts(entry.path, parts, (range) => this.fetch(key, range), this.requests);
    } catch (error) {
      throw error instanceof StorageError || error instanceof DamagedFileError ? error : this.diskError(error as Error);
    }
  }

  private release(entries: readonly Entry[]): void {
    for (const entry of entries) entry.holds--;
    this.releases.emit('release');
  }

  private full(reason: string): CacheFullError {
    return new CacheFullError(`The cache of ${this.capacity} bytes ${reason}. Raise --cache-size.`);
  }

  private diskError({ message }: Error): CacheFullError {
    return new CacheFullError(
      `Cannot write to the cache: ${message}. Lower --cache-size, or choose another --cache-path.`,
    );
  }
}

function bytesOf(parts: readonly FilePart[]): number {
  return bytesIn(parts.flatMap(({ ranges }) => ranges));
}

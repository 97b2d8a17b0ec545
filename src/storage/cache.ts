import { EventEmitter, once } from 'node:events';
import { constants, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { appendFile, open, readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { type ByteRange, type FileMap, frame, mapFile } from '../parquet/footer.ts';
import { allEnded, unlessAborted } from '../waiting.ts';
import { claimCacheFolder, newCacheFolder } from './cache-folder.ts';
import { flush } from './local.ts';
import { CacheFullError, type CacheUsage, type Pin, StorageError, type WantedFile } from './store.ts';

/** A sparse copy of a Parquet file. Its parts are its frame and its columns, by field id. */
interface Entry {
  readonly path: string;
  map?: FileMap;
  /** The parts that are there or on their way. */
  readonly parts: Map<number, { readonly bytes: number; readonly arrived: Promise<void> }>;
  /** Queries and downloads that use it. */
  holds: number;
}

interface Need {
  readonly key: string;
  readonly path: string;
  readonly map: FileMap;
  readonly ids: readonly number[];
}

/** Beside each copy, a list of its parts. A part is listed only once it is safely on disk. */
const partsSuffix = '.parts';
/** How long a query waits for others to let go of the space that it needs. */
const patience = 30_000;
/** Closer ranges are fetched as one, up to a size that bounds memory. */
const [smallGap, largestRequest] = [4096, 8 * 2 ** 20];

/** Keeps on disk the parts of remote Parquet files that queries use, and evicts the files used longest ago. */
export class DiskCache {
  private readonly folder: string;
  private readonly fetch: (key: string, range: ByteRange) => Promise<Buffer>;
  /** By path, the most recently used last. */
  private readonly entries = new Map<string, Entry>();
  private readonly mapping = new Map<string, Promise<FileMap>>();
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

  /** Data files have names of their own, whatever their folder. */
  pathOf(key: string): string {
    return join(this.folder, key.slice(key.lastIndexOf('/') + 1));
  }

  async pin(files: readonly WantedFile[], signal?: AbortSignal): Promise<Pin> {
    const needs = await unlessAborted(this.needsOf(files), signal);
    let deadline: AbortSignal | undefined;
    while (!this.makeRoom(needs)) {
      deadline ??= AbortSignal.timeout(patience);
      const released = once(this.releases, 'release', { signal: deadline });
      await unlessAborted(
        released.catch(() => Promise.reject(this.full('is taken up by other queries'))),
        signal,
      );
    }
    const entries = needs.map((need) => this.hold(need));
    const release = (): void => this.release(entries.splice(0));
    try {
      const arrivals = needs.flatMap(({ ids }, index) => ids.map((id) => entries[index]?.parts.get(id)?.arrived));
      await unlessAborted(Promise.all(arrivals), signal);
      return { release };
    } catch (error) {
      release();
      throw error;
    }
  }

  private async needsOf(files: readonly WantedFile[]): Promise<Need[]> {
    this.loaded ??= this.load().catch((error) => {
      this.loaded = undefined;
      throw this.diskError(error);
    });
    await this.loaded;
    const maps = await Promise.all(files.map((file) => this.mapOf(file)));
    const needs = new Map<string, Need>();
    for (const [index, { key, fieldIds }] of files.entries()) {
      const map = maps[index] as FileMap;
      const ids = new Set([frame, ...(fieldIds ?? map.keys()), ...(needs.get(key)?.ids ?? [])]);
      needs.set(key, { key, path: this.pathOf(key), map, ids: [...ids] });
    }
    return [...needs.values()];
  }

  private async load(): Promise<void> {
    await claimCacheFolder(this.folder);
    for (const name of await readdir(this.folder)) {
      if (name.endsWith(partsSuffix)) continue;
      const entry: Entry = { path: join(this.folder, name), parts: new Map(), holds: 0 };
      const listed = await readFile(entry.path + partsSuffix, 'utf8').catch(() => '');
      for (const [, id, bytes] of listed.matchAll(/\((\d+) (\d+)\)/g)) {
        if (!entry.parts.has(Number(id))) this.used += Number(bytes);
        entry.parts.set(Number(id), { bytes: Number(bytes), arrived: Promise.resolve() });
      }
      this.entries.set(entry.path, entry);
    }
  }

  private async mapOf({ key, bytes }: WantedFile): Promise<FileMap> {
    const entry = this.entries.get(this.pathOf(key));
    // Someone may have cleaned the folder.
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
        Promise.reject(
          error instanceof StorageError ? error : new StorageError(`Cannot read ${key}: ${error.message}.`),
        ),
      )
      .finally(() => this.mapping.delete(key));
  }

  /** Evicts until the needs fit. False if that has to wait for other queries. */
  private makeRoom(needs: readonly Need[]): boolean {
    const bytesOf = (map: FileMap, ids: readonly number[]): number => sizeOf(ids.flatMap((id) => map.get(id) ?? []));
    const missing = (): number =>
      needs.reduce(
        (sum, { path, map, ids }) =>
          sum +
          bytesOf(
            map,
            ids.filter((id) => !this.entries.get(path)?.parts.has(id)),
          ),
        0,
      );
    let short = this.used + missing() - this.capacity;
    if (short <= 0) return true;
    const whole = needs.reduce((sum, { map, ids }) => sum + bytesOf(map, ids), 0);
    if (whole > this.capacity) throw this.full(`is too small for this query, which reads ${whole} bytes`);

    // Files that the query reads go last: they too may hold columns that it does not.
    const needed = new Set(needs.map(({ path }) => path));
    const idle = [...this.entries.values()].filter(({ holds }) => holds === 0);
    for (const entry of idle.sort((a, b) => Number(needed.has(a.path)) - Number(needed.has(b.path)))) {
      const before = this.used;
      this.evict(entry);
      short = needed.has(entry.path) ? this.used + missing() - this.capacity : short - (before - this.used);
      if (short <= 0) return true;
    }
    return false;
  }

  private evict(entry: Entry): void {
    for (const suffix of [partsSuffix, '']) rmSync(entry.path + suffix, { force: true });
    for (const { bytes } of entry.parts.values()) this.used -= bytes;
    this.entries.delete(entry.path);
  }

  /** Holds a file, and starts to fetch the parts that nobody has asked for yet. */
  private hold({ key, path, map, ids }: Need): Entry {
    const entry: Entry = this.entries.get(path) ?? { path, parts: new Map(), holds: 0 };
    this.entries.delete(path);
    this.entries.set(path, entry);
    entry.map = map;
    entry.holds++;
    const absent = ids.filter((id) => !entry.parts.has(id)).map((id) => ({ id, ranges: map.get(id) ?? [] }));
    this.counts[absent.length === 0 ? 'hits' : 'misses']++;
    if (absent.length === 0) return entry;

    entry.holds++;
    const arrived = this.download(key, entry, absent);
    for (const { id, ranges } of absent) {
      entry.parts.set(id, { bytes: sizeOf(ranges), arrived });
      this.used += sizeOf(ranges);
    }
    const forget = (): void => {
      for (const { id, ranges } of absent) if (entry.parts.delete(id)) this.used -= sizeOf(ranges);
    };
    arrived.catch(forget).then(() => this.release([entry]));
    return entry;
  }

  private async download(
    key: string,
    { path, parts: present }: Entry,
    parts: { id: number; ranges: readonly ByteRange[] }[],
  ): Promise<void> {
    try {
      if (present.size === 0) {
        mkdirSync(this.folder, { recursive: true });
        writeFileSync(path + partsSuffix, '');
      }
      const writes = requestsFor(parts.flatMap(({ ranges }) => ranges)).map((range) =>
        this.requests(async () => {
          const data = await this.fetch(key, range);
          const file = await open(path, constants.O_WRONLY | constants.O_CREAT);
          const written = file.write(data, 0, data.length, range.start).finally(() => file.close());
          if ((await written).bytesWritten < data.length) throw new Error('the disk is full');
        }),
      );
      await allEnded(writes);
      await this.requests(flush, path);
      await appendFile(path + partsSuffix, parts.map(({ id, ranges }) => `(${id} ${sizeOf(ranges)})`).join(''));
    } catch (error) {
      throw error instanceof StorageError ? error : this.diskError(error as Error);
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

function sizeOf(ranges: readonly ByteRange[]): number {
  return ranges.reduce((sum, { start, end }) => sum + end - start, 0);
}

function requestsFor(ranges: ByteRange[]): ByteRange[] {
  const requests: { start: number; end: number }[] = [];
  for (const { start, end } of ranges.sort((a, b) => a.start - b.start)) {
    const last = requests.at(-1);
    if (last && start - last.end <= smallGap && end - last.start <= largestRequest) last.end = end;
    else requests.push({ start, end });
  }
  return requests;
}

async function readRange(path: string, { start, end }: ByteRange): Promise<Buffer> {
  const file = await open(path);
  return (await file.read(Buffer.alloc(end - start), 0, end - start, start).finally(() => file.close())).buffer;
}

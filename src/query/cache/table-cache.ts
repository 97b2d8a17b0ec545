import { statSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { unlessAborted } from '../../concurrency/waiting.ts';
import { labelOf } from '../../replica/names.ts';
import type { ReplicaTable, ReplicaVersion } from '../../replica/version.ts';
import { CacheFullError, DamagedFileError } from '../../storage/store.ts';
import { sqlError } from '../../wire/errors.ts';
import type { CachedRelation, TableRead } from '../compiler/table-reads.ts';
import { CachedTable } from './cached-table.ts';
import { rowStateOf } from './contents.ts';
import { CacheEntry } from './entry.ts';
import { CacheFolder } from './folder.ts';
import { type CacheServices, causeOf, Loads } from './loads.ts';
import { CacheSpace } from './space.ts';

export interface TableCacheOptions {
  /** The folder under which the tables of all replicas and servers are cached. */
  readonly folder: string;
  /** The most bytes that this cache and the one for S3 may take together. */
  readonly size: number;
}

export interface TableCacheUsage {
  readonly bytes: number;
  readonly tables: number;
  /** These count from the start of the process. Each table that a large query scans is a hit or a miss. */
  readonly hits: number;
  readonly misses: number;
  readonly loads: number;
}

/** Queries on S3 fail if their files find no room, so the tables take only this share of the cache there. */
const shareBesideS3 = 0.5;

/** A query whose version is just being applied waits for that, but only for about as long as Parquet would cost it more. */
const followingWait = { millisecondsPerRow: 6e-5, longestMilliseconds: 500 };

const memoryCheckMilliseconds = 100;

/**
 * Keeps the tables that queries scan in DuckDB's own format, which is read about twice as fast as Parquet. Whatever
 * goes wrong with a copy, it is discarded, and queries read the Parquet until it has been loaded again.
 */
export class TableCache {
  /** By Iceberg UUID. */
  private readonly entries = new Map<string, CacheEntry>();
  private newest = new Map<string, ReplicaTable>();
  private readonly folder: CacheFolder;
  private readonly space: CacheSpace;
  private readonly loads: Loads;
  private readonly counts = { hits: 0, misses: 0 };
  private hitsAtRelease = 0;
  private readonly memoryCheck = setInterval(() => this.releaseMemory(), memoryCheckMilliseconds).unref();

  constructor(
    { folder, size }: TableCacheOptions,
    private readonly services: CacheServices,
    first: ReplicaVersion,
  ) {
    const { store, duckdb, logger } = services;
    this.folder = new CacheFolder(folder, store.location, async () => String(await duckdb.ask('SELECT version()')));
    const capacity = store.shareCache ? size * shareBesideS3 : size;
    this.space = new CacheSpace(capacity, this.folder, () => this.held());
    store.shareCache?.(this.space);
    this.loads = new Loads(services, this.folder, this.space, () => [...this.entries.values()]);
    this.follow(first);
    this.loads
      .inTurn(() => this.restore())
      .catch((error) => logger.warn(`Cannot open the table cache: ${causeOf(error)}`));
  }

  /** Starts to apply a new version to the cached tables. */
  follow({ tables }: ReplicaVersion): void {
    this.newest = new Map(tables.map((table) => [table.iceberg.uuid, table]));
    for (const [id, entry] of this.entries) {
      const table = this.newest.get(id);
      if (table) {
        void entry.follow(table);
      } else {
        entry.drop();
        this.entries.delete(id);
      }
    }
  }

  /** Notes that a query runs, so that loading gives way to it. The returned function notes its end. */
  noteQuery(): () => void {
    return this.loads.priority.noteQuery();
  }

  /** Notes what a query reads, and whether it could read that from the cache. A table that is wanted enough is loaded. */
  noteRead(table: ReplicaTable, read: TableRead, isHit: boolean): void {
    this.counts[isHit ? 'hits' : 'misses']++;
    const entry = this.entryFor(table.iceberg.uuid);
    entry?.demand.noteRead(read, entry.cached?.contents);
    if (entry?.demand.isDue(entry.table)) this.loads.schedule();
  }

  isWarmed({ iceberg }: ReplicaTable): boolean {
    return this.entries.get(iceberg.uuid)?.demand.isWarmed ?? false;
  }

  /**
   * Returns what a query can read in place of the files of this version of a table, if anything. `queryRows` counts the
   * rows that it reads from all its tables.
   */
  async relationFor(table: ReplicaTable, read: TableRead, queryRows: number): Promise<CachedRelation | undefined> {
    const entry = this.entries.get(table.iceberg.uuid);
    if (entry?.cached?.isRemoved) entry.replace();
    if (!entry?.cached?.covers(read)) return undefined;
    if (entry.following && rowStateOf(entry.table) === rowStateOf(table)) {
      const { millisecondsPerRow, longestMilliseconds } = followingWait;
      await Promise.race([entry.following, setTimeout(Math.min(queryRows * millisecondsPerRow, longestMilliseconds))]);
    }
    const { cached } = entry;
    return cached?.covers(read) && cached.isAt(table) ? cached.relationFor(read) : undefined;
  }

  /** Keeps a table's copy from changing until the returned function is called. It returns nothing if it is too late. */
  hold(table: ReplicaTable, relation: CachedRelation): (() => void) | undefined {
    return this.entries.get(table.iceberg.uuid)?.cached?.hold(relation);
  }

  /** Whether a relation is still the table's copy. If not, a query that names it fails through no fault of the copy. */
  isCurrent(table: ReplicaTable, { name }: CachedRelation): boolean {
    const entry = this.entries.get(table.iceberg.uuid);
    return entry?.following === undefined && entry?.cached?.relationName === name;
  }

  /** Discards a table's copy, which a query could not read. */
  distrust(table: ReplicaTable, cause: string): void {
    this.services.logger.warn(`Discarding the copy of ${labelOf(table)} in the table cache: ${cause}`);
    this.entries.get(table.iceberg.uuid)?.replace();
  }

  /** Loads all the columns of some tables, and returns when queries can read them. It throws the client's error. */
  async warm(tables: readonly ReplicaTable[], signal: AbortSignal): Promise<void> {
    const entries = tables.flatMap(({ iceberg, columns }) => (columns.length > 0 && this.entryFor(iceberg.uuid)) || []);
    for (const entry of entries) {
      const loading = this.loads.now(entry).catch((error) => Promise.reject(warmingError(entry.table, error)));
      await unlessAborted(loading, signal);
    }
    const lost = entries.find(({ cached }) => !cached);
    if (lost) throw warmingError(lost.table, new CacheFullError('there is no room for it. Raise --cache-size.'));
  }

  /** The size of the table's copy, if the cache has one with the rows of this version. */
  bytesOf(table: ReplicaTable): number | undefined {
    const cached = this.entries.get(table.iceberg.uuid)?.cached;
    return cached?.isAt(table) ? cached.bytes : undefined;
  }

  usage(): TableCacheUsage {
    return { bytes: this.space.bytes(), tables: this.held().length, ...this.counts, loads: this.loads.count };
  }

  /** Waits until nothing is being written, and hands the folder to the next server. */
  async close(): Promise<void> {
    clearInterval(this.memoryCheck);
    await this.loads.close();
    await Promise.all(this.held().map((entry) => entry.close()));
    await this.folder.close();
  }

  private held(): CacheEntry[] {
    return [...this.entries.values()].filter(({ cached }) => cached);
  }

  /** There is none if the newest version lacks the table. */
  private entryFor(id: string): CacheEntry | undefined {
    const table = this.newest.get(id);
    if (table && !this.entries.has(id)) this.entries.set(id, new CacheEntry(table, this.services, () => this.adjust()));
    return this.entries.get(id);
  }

  private adjust(): void {
    this.space.enforce();
    this.loads.schedule();
  }

  /** Takes over the copies that an earlier process has left. Each is brought to the newest version. */
  private async restore(): Promise<void> {
    const { duckdb, logger } = this.services;
    for (const file of await this.folder.inherit()) {
      const usedAt = statSync(file.path).mtimeMs;
      const cached = await CachedTable.attach(duckdb, file).catch((error) =>
        logger.warn(`Discarding a file of the table cache: ${causeOf(error)}`),
      );
      if (!cached) continue;
      const entry = this.entryFor(cached.contents.tableId);
      entry?.demand.restore(cached.contents, usedAt);
      await (entry ? entry.install(cached) : cached.discard());
    }
  }

  /** DuckDB keeps the blocks that it has read until its own share is full, though others may need the memory more. */
  private releaseMemory(): void {
    if (this.counts.hits === this.hitsAtRelease || this.services.budget.hasRoomFor(0)) return;
    const hasStarted = this.services.duckdb.releaseBuffers();
    if (hasStarted) this.hitsAtRelease = this.counts.hits;
  }
}

function warmingError(table: ReplicaTable, error: Error): Error {
  const code = error instanceof CacheFullError ? '53100' : error instanceof DamagedFileError ? 'XX001' : '55000';
  return sqlError(code, `cannot load ${labelOf(table)} into the table cache: ${causeOf(error)}`);
}

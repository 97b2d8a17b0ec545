import { setTimeout } from 'node:timers/promises';
import pLimit from 'p-limit';
import type { Logger } from 'pino';
import { total } from '../../collections/total.ts';
import { labelOf } from '../../replica/names.ts';
import type { ReplicaTable } from '../../replica/version.ts';
import { CacheFullError, type ObjectStore } from '../../storage/store.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import type { DuckDBInstances } from '../duckdb/instances.ts';
import type { MemoryBudget } from '../resources/memory-budget.ts';
import { CachedTable } from './cached-table.ts';
import type { CachedColumns } from './contents.ts';
import { holds } from './demand.ts';
import type { CacheEntry } from './entry.ts';
import { type CacheFolder, fileBytes } from './folder.ts';
import { draftOf, loadTable, rowGroupSizeFor } from './loader.ts';
import { LoadPriority } from './priority.ts';
import type { CacheSpace } from './space.ts';

/** A load starts this long after it falls due, so that it also gets the columns of the queries that follow. */
const delayMilliseconds = 1000;

/** Only a table whose Parquet takes at most this share of the cache gets columns that no query has used. */
const modestShare = 1 / 16;

/** The loader's DuckDB may use a quarter of DuckDB's share of the memory, within these bounds. */
const loaderBytes = { least: 64 * 2 ** 20, most: 256 * 2 ** 20 };

/** A load is given up if the process comes this close to its budget, so that no statement is ended for its sake. */
const highestMemoryShare = 0.9;

/** What the parts of the table cache work with. */
export interface CacheServices {
  readonly store: ObjectStore;
  readonly duckdb: DuckDBInstances;
  readonly budget: MemoryBudget;
  readonly logger: Logger;
}

/** Loads tables into the cache, one at a time. */
export class Loads {
  readonly priority = new LoadPriority();
  /** How many have been finished. */
  count = 0;
  private readonly queue = pLimit(1);
  private readonly closing = new AbortController();
  private isScheduled = false;

  constructor(
    private readonly services: CacheServices,
    private readonly folder: CacheFolder,
    private readonly space: CacheSpace,
    private readonly entries: () => readonly CacheEntry[],
  ) {}

  /** Runs work in its turn among the loads. */
  inTurn(work: () => Promise<void>): Promise<void> {
    return this.queue(work);
  }

  /** Starts to load the tables that are due, in the background. */
  schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    void this.loadDue().finally(() => {
      this.isScheduled = false;
    });
  }

  /** Loads all the columns of a table as soon as its turn comes, and without pauses. */
  now(entry: CacheEntry): Promise<void> {
    return this.priority.urgently(() =>
      this.inTurn(async () => {
        await entry.following;
        if (entry.cached?.isRemoved) entry.evict();
        entry.demand.warm(entry.table);
        await this.load(entry);
      }),
    );
  }

  /** Loads the wanted columns of a table, unless the cache has them. It throws the cause if it cannot. */
  private async load(entry: CacheEntry): Promise<void> {
    const { table, demand } = entry;
    demand.noteLoad();
    const columns = demand.columnsOf(table);
    const fieldIds = columns.fields.map(({ fieldId }) => fieldId);
    if (fieldIds.length === 0 || holds(entry.cached?.contents, fieldIds, columns.computed)) return;
    try {
      await this.build(entry, table, this.withSpareColumns(entry, columns));
      demand.noteSuccess();
    } catch (error) {
      if (columns.computed.length === 0 || !String(error).includes('bridged')) throw error;
      demand.stopComputing();
      await this.load(entry);
    }
  }

  /** Interrupts the running load, and waits until it has ended. */
  async close(): Promise<void> {
    this.closing.abort();
    await this.queue(() => undefined);
  }

  /** Each load writes the whole table. So if queries have come to want more of one, it gets all its columns at once. */
  private withSpareColumns({ table, demand, cached }: CacheEntry, wanted: CachedColumns): CachedColumns {
    const isModest = total(table.files, 'bytes') <= this.space.capacity * modestShare;
    if (!cached || !isModest || demand.hasHadTrouble) return wanted;
    return { ...wanted, fields: table.columns.map(({ fieldId, stored }) => ({ fieldId, stored })) };
  }

  private async loadDue(): Promise<void> {
    const { signal } = this.closing;
    await setTimeout(delayMilliseconds, undefined, { ref: false });
    while (!signal.aborted) {
      const due = this.entries().filter(({ demand, table }) => demand.isDue(table));
      const [entry] = due.toSorted((a, b) => b.demand.usedAt - a.demand.usedAt);
      if (!entry) return;
      await this.inTurn(() => this.load(entry)).catch((error) => signal.aborted || this.report(entry, error));
    }
  }

  private report({ demand, table }: CacheEntry, error: Error): void {
    const message = `Cannot load ${labelOf(table)} into the table cache, so it is read from Parquet: ${causeOf(error)}`;
    // A table that does not fit is an ordinary thing, and it is tried again as soon as queries show that it is wanted.
    const isOrdinary = error instanceof CacheFullError;
    if (!isOrdinary) demand.noteFailure();
    this.services.logger[isOrdinary ? 'debug' : 'warn'](message);
  }

  private async build(entry: CacheEntry, table: ReplicaTable, columns: CachedColumns): Promise<void> {
    const { store, duckdb, budget, logger } = this.services;
    const { signal } = this.closing;
    signal.throwIfAborted();
    const memoryLimit = Math.min(Math.max(Math.floor(budget.duckdb / 4), loaderBytes.least), loaderBytes.most);
    const isShortOfMemory = (bytes: number): boolean =>
      process.memoryUsage.rss() + bytes > budget.total * highestMemoryShare;
    if (isShortOfMemory(memoryLimit)) throw new Error(noMemory);

    const start = performance.now();
    const file = await this.folder.newFile(rowGroupSizeFor(table));
    let stepStart = start;
    const beforeStep = async (expectedBytes: number): Promise<void> => {
      await this.priority.giveWay(performance.now() - stepStart, signal);
      signal.throwIfAborted();
      if (isShortOfMemory(0)) throw new Error(noMemory);
      this.reserve(entry, columns, expectedBytes, fileBytes(draftOf(file)));
      stepStart = performance.now();
    };
    const { isUrgent } = this.priority;
    const cached = await loadTable(file, table, columns, { store, memoryLimit, isUrgent, signal, beforeStep })
      .then(() => CachedTable.attach(duckdb, file))
      .finally(() => this.space.release());
    this.count++;
    const seconds = Math.round(performance.now() - start) / 1000;
    logger.info({ bytes: cached.bytes, seconds }, `Loaded ${labelOf(table)} into the table cache`);
    await entry.install(cached);
  }

  /** The copy that a load replaces goes on serving, unless there is no room for both. */
  private reserve(entry: CacheEntry, columns: CachedColumns, expectedBytes: number, written: number): void {
    const { demand } = entry;
    const bytes = Math.max(expectedBytes, demand.knownSize(columns));
    const fits = this.space.reserve(bytes, written, demand.usedBefore, entry);
    if (fits) return;
    demand.noteTooLarge(columns, bytes, entry.cached?.contents);
    throw new CacheFullError(
      `it needs about ${Math.ceil(bytes / 2 ** 20)} MB, for which there is no room. Raise --cache-size, or free disk space.`,
    );
  }
}

const noMemory = 'the server is short of memory. Raise --memory-limit.';

/** Only the first line of DuckDB's errors is given, since the others quote the SQL. */
export function causeOf({ message }: Error): string {
  return new DuckDBError(message).summary;
}

import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { memoizeAsync, memoizeAsyncOnce } from '../../concurrency/memoize-async.ts';
import { temporaryFolder } from '../../storage/temporary.ts';
import type { Script } from '../init/script.ts';
import { Admission, tiersFor } from '../resources/admission.ts';
import type { MemoryBudget } from '../resources/memory-budget.ts';
import { BridgingPool } from './bridging-pool.ts';
import { DuckDB, strings } from './duckdb.ts';
import type { SmallQueryDuckDB } from './small-queries.ts';

/** The time zones and collations that DuckDB knows. */
export interface Vocabulary {
  /** DuckDB's spelling of each time zone, by its name in lower case. */
  readonly zones: ReadonlyMap<string, string>;
  readonly languages: ReadonlySet<string>;
}

/**
 * The server's DuckDBs. Small queries try the small-query DuckDB first, and most others run in the main one. A
 * bridged call blocks the worker that runs its query, so queries that bridge every row run in DuckDBs of their own.
 */
export class DuckDBInstances {
  readonly main: DuckDB;
  readonly bridging: BridgingPool;
  /** Clients' queries wait here for their turn in the main DuckDB or a bridging one. */
  readonly admission: Admission;
  readonly vocabulary = memoizeAsyncOnce(() => this.readVocabulary());
  private readonly openSmall: (generation: object) => Promise<SmallQueryDuckDB>;
  /** The main DuckDB's `memory_limit`, unless init.sql sets that. */
  private readonly mainLimit: number | undefined;
  private smallGeneration = {};
  private readonly spillFolder = temporaryFolder();

  constructor(dataFolder: string, script: Script, budget: MemoryBudget, cacheFolder?: string) {
    this.admission = new Admission(tiersFor(budget));
    // The shares add up to more than the whole, since all are seldom full at once. If they are, each gives way.
    const part = (share: number): number => Math.floor(budget.duckdb * share);
    const folders = cacheFolder ? [dataFolder, cacheFolder] : [dataFolder];
    const hasOwnLimit = script.statements.some(({ sql }) => /memory_limit|max_memory/i.test(sql));
    const instance = (name: string, share: number): DuckDB =>
      new DuckDB({
        folders,
        script,
        spillFolder: join(this.spillFolder, name),
        memoryLimit: part(share),
        budget: hasOwnLimit ? undefined : budget.total,
      });
    this.main = instance('main', 1);
    this.mainLimit = hasOwnLimit ? undefined : part(1);
    this.bridging = new BridgingPool((number) => instance(`bridging-${number}`, 0.4), budget);
    // The module is imported on first use, because loading DuckDB on this thread would delay the start.
    this.openSmall = memoizeAsync(
      (generation) => generation,
      async () => (await import('./small-queries.ts')).SmallQueryDuckDB.open(dataFolder, part(0.05)),
    );
  }

  /** Returns the DuckDB for small queries. If an internal error has invalidated it, a new one is opened. */
  async small(): Promise<SmallQueryDuckDB> {
    const small = await this.openSmall(this.smallGeneration);
    if (!small.isInvalidated) return small;
    this.smallGeneration = {};
    return this.openSmall(this.smallGeneration);
  }

  /** Runs a small query of our own that returns one column of strings. */
  ask(sql: string): Promise<string[]> {
    return strings(this.main.run({ sql, encodings: [{ kind: 'bytes' }] }));
  }

  /** Runs statements of our own in the main DuckDB. */
  async command(sql: string): Promise<void> {
    await strings(this.main.run({ sql, encodings: [], isCommand: true }));
  }

  /**
   * Has the main DuckDB keep at most half its share for the blocks that it has read, by lowering its limit for a moment.
   * Returns false, and does nothing, while a query might need the whole share.
   */
  releaseBuffers(): boolean {
    const { mainLimit: limit } = this;
    if (limit === undefined || !this.main.isIdle) return false;
    this.command(`SET memory_limit = '${Math.floor(limit / 2)}B'; SET memory_limit = '${limit}B'`).catch(
      () => undefined,
    );
    return true;
  }

  async close(): Promise<void> {
    await Promise.all([this.main.close(), this.bridging.close()]);
    rmSync(this.spillFolder, { recursive: true, force: true });
  }

  private async readVocabulary(): Promise<Vocabulary> {
    const [zones, languages] = await Promise.all([
      this.ask('SELECT name FROM pg_timezone_names()'),
      this.ask('SELECT collname FROM pragma_collations()'),
    ]);
    return { zones: new Map(zones.map((name) => [name.toLowerCase(), name])), languages: new Set(languages) };
  }
}

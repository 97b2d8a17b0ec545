import { rmSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { memoizeAsync, memoizeAsyncOnce } from '../../concurrency/memoize-async.ts';
import { temporaryFolder } from '../../storage/temporary.ts';
import { bytesEncoding } from '../compiler/values/output.ts';
import type { Script } from '../init/script.ts';
import { DuckDB, strings } from './duckdb.ts';
import type { SmallQueryDuckDB } from './small-queries.ts';

/** The time zones and collations that DuckDB knows. */
export interface Vocabulary {
  /** DuckDB's spelling of each time zone, by its name in lower case. */
  readonly zones: ReadonlyMap<string, string>;
  readonly languages: ReadonlySet<string>;
}

/**
 * The server's three DuckDBs. Small queries try the small-query DuckDB first, and most others run in the main one. A
 * bridged call blocks the worker that runs its query, so queries that bridge every row run in the bridging DuckDB,
 * where they hold up only each other.
 */
export class DuckDBInstances {
  readonly main: DuckDB;
  readonly bridging: DuckDB;
  readonly vocabulary = memoizeAsyncOnce(() => this.readVocabulary());
  private readonly openSmall: (generation: object) => Promise<SmallQueryDuckDB>;
  private smallGeneration = {};
  private readonly spillFolder = temporaryFolder();

  constructor(dataFolder: string, script: Script, memoryLimit = defaultMemoryLimit()) {
    const part = (share: number): number => Math.floor(memoryLimit * share);
    const instance = (name: string, share: number): DuckDB =>
      new DuckDB({ dataFolder, script, spillFolder: join(this.spillFolder, name), memoryLimit: part(share) });
    this.main = instance('main', 0.72);
    this.bridging = instance('bridging', 0.25);
    // The module is imported on first use, because loading DuckDB on this thread would delay the start.
    this.openSmall = memoizeAsync(
      (generation) => generation,
      async () => (await import('./small-queries.ts')).SmallQueryDuckDB.open(dataFolder, part(0.03)),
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
    return strings(this.main.run({ sql, encodings: [bytesEncoding] }));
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

/** The rest is left for the embedded Postgres, for Node and for the file system's cache. */
function defaultMemoryLimit(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY) * 0.6;
}

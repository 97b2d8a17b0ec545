import { rmSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { memoizeAsync, memoizeAsyncOnce } from '../../concurrency/memoize-async.ts';
import { temporaryFolder } from '../../storage/temporary.ts';
import { bytesEncoding } from '../compiler/values/output.ts';
import type { Script } from '../init/script.ts';
import { DuckDB, strings } from './duckdb.ts';
import type { SmallQueryDuckDB } from './small-queries.ts';

/** What DuckDB knows by name. */
export interface Vocabulary {
  /** By lower-case name. */
  readonly zones: ReadonlyMap<string, string>;
  readonly languages: ReadonlySet<string>;
}

/**
 * A bridged call blocks the worker that runs its query. Queries that bridge every row have a DuckDB of their own,
 * with a quarter of the memory, so that they hold up only each other. Small queries try the shortcut first.
 */
export class DuckDBInstances {
  readonly main: DuckDB;
  readonly bridging: DuckDB;
  readonly vocabulary = memoizeAsyncOnce(() => this.readVocabulary());
  private readonly openShortcut: (generation: object) => Promise<SmallQueryDuckDB>;
  private shortcutGeneration = {};
  private readonly spillFolder = temporaryFolder();

  constructor(dataFolder: string, script: Script, memoryLimit = defaultMemoryLimit()) {
    const part = (share: number): number => Math.floor(memoryLimit * share);
    const instance = (name: string, share: number): DuckDB =>
      new DuckDB({ dataFolder, script, spillFolder: join(this.spillFolder, name), memoryLimit: part(share) });
    this.main = instance('fast', 0.72);
    this.bridging = instance('bridging', 0.25);
    // Imported late, since loading DuckDB on this thread would hold up the start.
    this.openShortcut = memoizeAsync(
      (generation) => generation,
      async () => (await import('./small-queries.ts')).SmallQueryDuckDB.open(dataFolder, part(0.03)),
    );
  }

  /** One that an internal error has made useless is replaced. */
  async small(): Promise<SmallQueryDuckDB> {
    const small = await this.openShortcut(this.shortcutGeneration);
    if (!small.isInvalidated) return small;
    this.shortcutGeneration = {};
    return this.openShortcut(this.shortcutGeneration);
  }

  /** The values of a small query of our own, of one column of strings. */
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

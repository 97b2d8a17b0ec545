import { rmSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { temporaryFolder } from '../../storage/temporary.ts';
import { plainCell } from '../compiler/values/output.ts';
import type { Script } from '../init/script.ts';
import { remembered, rememberedOnce } from '../remembered.ts';
import { DuckDB, strings } from './duckdb.ts';
import type { Shortcut } from './shortcut.ts';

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
export class Lanes {
  readonly fast: DuckDB;
  readonly bridging: DuckDB;
  readonly vocabulary = rememberedOnce(() => this.readVocabulary());
  private readonly openShortcut: (generation: object) => Promise<Shortcut>;
  private shortcutGeneration = {};
  private readonly spillFolder = temporaryFolder();

  constructor(dataFolder: string, script: Script, memoryLimit = defaultMemoryLimit()) {
    const part = (share: number): number => Math.floor(memoryLimit * share);
    const lane = (name: string, share: number): DuckDB =>
      new DuckDB({ dataFolder, script, spillFolder: join(this.spillFolder, name), memoryLimit: part(share) });
    this.fast = lane('fast', 0.72);
    this.bridging = lane('bridging', 0.25);
    // Imported late, since loading DuckDB on this thread would hold up the start.
    this.openShortcut = remembered(
      (generation) => generation,
      async () => (await import('./shortcut.ts')).Shortcut.open(dataFolder, part(0.03)),
    );
  }

  /** One that an internal error has made useless is replaced. */
  async shortcut(): Promise<Shortcut> {
    const shortcut = await this.openShortcut(this.shortcutGeneration);
    if (!shortcut.isInvalidated) return shortcut;
    this.shortcutGeneration = {};
    return this.openShortcut(this.shortcutGeneration);
  }

  /** The values of a small query of our own, of one column of strings. */
  ask(sql: string): Promise<string[]> {
    return strings(this.fast.run({ sql, cells: [plainCell] }));
  }

  async close(): Promise<void> {
    await Promise.all([this.fast.close(), this.bridging.close()]);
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

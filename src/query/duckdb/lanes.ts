import { rmSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { temporaryFolder } from '../../storage/temporary.ts';
import { plainCell } from '../compiler/values/output.ts';
import type { Script } from '../init/script.ts';
import { DuckDB, strings } from './duckdb.ts';

/** What DuckDB knows by name. */
export interface Vocabulary {
  /** By lower-case name. */
  readonly zones: ReadonlyMap<string, string>;
  readonly languages: ReadonlySet<string>;
}

/**
 * A bridged call blocks the worker that runs its query. Queries that bridge every row have a DuckDB of their own,
 * with a quarter of the memory, so that they hold up only each other.
 */
export class Lanes {
  readonly fast: DuckDB;
  readonly bridging: DuckDB;
  private readonly spillFolder = temporaryFolder();
  private known?: Promise<Vocabulary>;

  constructor(dataFolder: string, script: Script, memoryLimit = defaultMemoryLimit()) {
    const lane = (name: string, share: number): DuckDB =>
      new DuckDB({
        dataFolder,
        script,
        spillFolder: join(this.spillFolder, name),
        memoryLimit: Math.floor(memoryLimit * share),
      });
    this.fast = lane('fast', 3 / 4);
    this.bridging = lane('bridging', 1 / 4);
  }

  /** The values of a small query of our own, of one column of strings. */
  ask(sql: string): Promise<string[]> {
    return strings(this.fast.run({ sql, cells: [plainCell] }));
  }

  vocabulary(): Promise<Vocabulary> {
    this.known ??= this.readVocabulary().catch((error) => {
      this.known = undefined;
      throw error;
    });
    return this.known;
  }

  close(): void {
    this.fast.close();
    this.bridging.close();
    rmSync(this.spillFolder, { recursive: true, force: true });
  }

  private async readVocabulary(): Promise<Vocabulary> {
    const zones = await this.ask('SELECT name FROM pg_timezone_names()');
    const languages = await this.ask('SELECT collname FROM pragma_collations()');
    return { zones: new Map(zones.map((name) => [name.toLowerCase(), name])), languages: new Set(languages) };
  }
}

/** The rest is left for the embedded Postgres, for Node and for the file system's cache. */
function defaultMemoryLimit(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY) * 0.6;
}

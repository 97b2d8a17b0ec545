import { total } from '../../collections/total.ts';
import type { ParquetFile } from '../../parquet/file.ts';
import type { ReplicaFile } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import type { StoredField } from '../../types/stored.ts';
import { columnName, type ScratchDuckDB, scan, withScratchDuckDB } from '../duckdb.ts';
import { KeyRun, mostRunRows, readEntries } from './key-run.ts';

/** A local Parquet file of keys, which has the key's fields as the table stores them. */
export interface KeyFile extends ParquetFile {
  readonly path: string;
}

export interface KeyIndexOptions {
  readonly store: ObjectStore;
  /** If a search has to read the keys of more rows than this, those files are indexed. */
  readonly mostSearchedRows: number;
  warn(message: string): void;
}

/** How long to go without an index, in milliseconds, after it could not be built. */
const retryAfter = 5 * 60_000;

/**
 * Finds the stored rows of one table that have given keys. The index is made of *runs*, each a sorted file of the keys in
 * some data files. Data files never change, so neither does a run. Files without a run are searched by reading their
 * keys, and runs are built in the background. So nothing waits for the index, and a new process starts without one.
 */
export class KeyIndex {
  private runs: KeyRun[] = [];
  private building: Promise<void> | undefined;
  private failedAt = Number.NEGATIVE_INFINITY;

  constructor(
    readonly key: readonly StoredField[],
    private readonly options: KeyIndexOptions,
  ) {}

  /** Returns the positions of the rows with one of these keys, by their files' keys. Deleted rows are among them. */
  async find(duckdb: ScratchDuckDB, keys: KeyFile, files: readonly ReplicaFile[]): Promise<Map<string, number[]>> {
    const positions = new Map(files.map(({ key }) => [key, [] as number[]]));
    const found = (file: ReplicaFile, position: number): unknown => positions.get(file.key)?.push(position);
    const wanted: Uint32Array[] = [];
    if (this.runs.length > 0) {
      await duckdb.withConnection((connection) =>
        readEntries(connection, [keys], this.key, (entries) => wanted.push(entries)),
      );
    }
    // A build may replace the runs at any await, so there is none between using them and noting what they cover.
    const isCurrent = ({ key }: ReplicaFile): boolean => positions.has(key);
    for (const run of this.runs.filter((each) => each.files.some(isCurrent)))
      for (const entries of wanted) run.find(entries, found);

    const indexed = new Set(this.runs.flatMap((run) => run.files.map(({ key }) => key)));
    const searched = files.filter((file) => !indexed.has(file.key) && this.mayOverlap(file, keys));
    if (total(searched, 'rows') > this.options.mostSearchedRows) this.buildInBackground(searched, isCurrent);
    for (const [index, list = ''] of await this.search(duckdb, keys, searched))
      for (const position of list.split(',')) found(searched[Number(index)] as ReplicaFile, Number(position));
    return new Map([...positions].flatMap(([key, rows]) => (rows.length > 0 ? [[key, [...new Set(rows)]]] : [])));
  }

  async close(): Promise<void> {
    await this.building;
    for (const run of this.runs.splice(0)) run.close();
  }

  /** Compares the bounds of the key's first column. That spares a table with a serial key an index of its old rows. */
  private mayOverlap(file: ParquetFile, keys: ParquetFile): boolean {
    const { fieldId, stored } = this.key[0] as StoredField;
    const isBefore = (max: string | undefined, min: string | undefined): boolean => {
      if (max === undefined || min === undefined) return false;
      if (stored.kind === 'string') return Buffer.compare(Buffer.from(max), Buffer.from(min)) < 0;
      return stored.kind !== 'float' && stored.kind !== 'double' && BigInt(max) < BigInt(min);
    };
    const [a, b] = [file.summaries[fieldId], keys.summaries[fieldId]];
    return !isBefore(a?.max, b?.min) && !isBefore(b?.max, a?.min);
  }

  /** Returns the index of each file that has matching rows, and their positions with commas between them. */
  private async search(duckdb: ScratchDuckDB, keys: KeyFile, files: readonly ReplicaFile[]): Promise<string[][]> {
    if (files.length === 0) return [];
    return this.withKeysOf(files, (paths) =>
      duckdb.query(`SELECT stored.file_index, string_agg(stored.file_row_number, ',') FROM ${scan(paths, this.key)} stored
        SEMI JOIN ${scan([keys.path], this.key)} wanted USING (${this.key.map(columnName)}) GROUP BY ALL`),
    );
  }

  /**
   * Builds a run of these files. It takes in the older runs that are no larger than it is, so that their number grows
   * only with the logarithm of the table's size, and those whose files are mostly gone.
   */
  private buildInBackground(added: readonly ReplicaFile[], isCurrent: (file: ReplicaFile) => boolean): void {
    if (this.building || performance.now() - this.failedAt < retryAfter) return;
    const files = new Map<string, ReplicaFile>();
    let rows = 0;
    const take = (more: readonly ReplicaFile[]): boolean => {
      if (rows + total(more, 'rows') > mostRunRows) return false;
      for (const file of more) files.set(file.key, file);
      rows += total(more, 'rows');
      return true;
    };
    for (const file of added) take([file]);
    const currentRows = (run: KeyRun): number => total(run.files.filter(isCurrent), 'rows');
    const replaced = new Set<KeyRun>();
    for (const run of this.runs.toSorted((a, b) => currentRows(a) - currentRows(b))) {
      const isDue = currentRows(run) <= rows || 2 * currentRows(run) < total(run.files, 'rows');
      const isTaken = isDue && take(run.files.filter(isCurrent));
      if (isTaken) replaced.add(run);
    }
    this.building = this.build([...files.values()], replaced)
      .catch(({ message }) => {
        this.failedAt = performance.now();
        this.options.warn(`Cannot index a table's keys in TMPDIR, so following it is slower. ${message}`);
      })
      .finally(() => {
        this.building = undefined;
      });
  }

  /** The sort has a DuckDB of its own, which gives its memory back afterwards. */
  private async build(files: readonly ReplicaFile[], replaced: ReadonlySet<KeyRun>): Promise<void> {
    const built = await withScratchDuckDB(async (duckdb) => {
      const run = new KeyRun(files, duckdb.folder);
      const fill = (paths: readonly string[]): Promise<void> => {
        const sources = files.map(({ rows }, index) => ({ rows, path: paths[index] as string }));
        return duckdb.withConnection((connection) =>
          readEntries(connection, sources, this.key, (entries) => run.append(entries)),
        );
      };
      await this.withKeysOf(files, fill).catch((error) => {
        run.close();
        throw error;
      });
      return run;
    });
    this.runs = [...this.runs.filter((run) => !replaced.has(run)), built];
    for (const run of replaced) run.close();
  }

  /** Runs `work` with local paths at which the key's columns of these files can be read. */
  private async withKeysOf<T>(files: readonly ReplicaFile[], work: (paths: string[]) => Promise<T>): Promise<T> {
    const { store } = this.options;
    const fieldIds = this.key.map(({ fieldId }) => fieldId);
    const pin = await store.pin(files.map((file) => ({ ...file, fieldIds })));
    return work(files.map(({ key }) => store.localPath(key))).finally(pin.release);
  }
}

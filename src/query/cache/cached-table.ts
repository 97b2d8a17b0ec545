import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { liveRows } from '../../replica/deletes.ts';
import type { ReplicaTable } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import { quoteText } from '../../types/quoting.ts';
import { fieldName } from '../compiler/clauses/parquet-reader.ts';
import type { CachedRelation, TableRead } from '../compiler/table-reads.ts';
import type { DuckDBInstances } from '../duckdb/instances.ts';
import { type CacheContents, changeTo, hasFields, rowStateOf } from './contents.ts';
import { type CacheFile, fileBytes, removeFile } from './folder.ts';
import { CacheStatements, floatFields, negativeZeroQuery, stateView, withNegativeZeros } from './statements.ts';

/** A change that inserts more rows than both of these allow is left to the loader, which works at low priority. */
const largestChange = { rows: 500_000, share: 0.25 };

/** A change waits this long for the queries that read the copy. After that the table is loaded again instead. */
const readersWait = { longestMilliseconds: 30_000, checkMilliseconds: 5 };

let lastDatabase = 0;

/**
 * One file of the cache, attached to the main DuckDB. It is never read and changed at the same time, because under load
 * DuckDB has been seen to show a query the rows of a transaction that was committing beside it.
 */
export class CachedTable {
  bytes: number;
  /** The SQL for each column, by its name. */
  private columns = new Map<string, string>();
  private readers = 0;
  private isChanging = false;

  private constructor(
    private readonly duckdb: DuckDBInstances,
    private readonly file: CacheFile,
    private readonly database: string,
    public contents: CacheContents,
  ) {
    this.bytes = fileBytes(file);
  }

  /** If the file cannot be read, it is removed and the error is thrown. */
  static async attach(duckdb: DuckDBInstances, file: CacheFile): Promise<CachedTable> {
    const database = `cached${++lastDatabase}`;
    try {
      await duckdb.command(
        `ATTACH ${quoteText(file.path)} AS ${database} (TYPE duckdb, ROW_GROUP_SIZE ${file.rowGroupSize})`,
      );
      const [json = ''] = await duckdb.ask(`FROM ${database}.contents`);
      const cached = new CachedTable(duckdb, file, database, JSON.parse(json));
      await cached.adopt(cached.contents);
      return cached;
    } catch (error) {
      await detach(duckdb, database);
      removeFile(file);
      throw error;
    }
  }

  /** DuckDB can go on reading a file that someone has removed, but its space would then never be freed. */
  get isRemoved(): boolean {
    return !existsSync(this.file.path);
  }

  get relationName(): string {
    return stateView(this.database, this.contents);
  }

  /** Whether it has the columns that a query reads. The computed ones are not needed. */
  covers({ fieldIds }: Pick<TableRead, 'fieldIds'>): boolean {
    return fieldIds.every((id) => this.columns.has(fieldName(id).text));
  }

  /** Whether it has exactly the rows of this version of its table. */
  isAt(table: ReplicaTable): boolean {
    return this.contents.state === rowStateOf(table) && hasFields(table, this.contents);
  }

  relationFor({ fieldIds, computed }: TableRead): CachedRelation {
    const names = new Set([...fieldIds.map((id) => fieldName(id).text), ...computed.map(({ name }) => name)]);
    const columns = new Map([...this.columns].filter(([name]) => names.has(name)));
    return { name: this.relationName, columns };
  }

  /** Keeps changes away until the returned function is called. It returns nothing if the relation is being replaced. */
  hold({ name }: CachedRelation): (() => void) | undefined {
    if (this.isChanging || name !== this.relationName) return undefined;
    this.readers++;
    return () => {
      this.readers--;
    };
  }

  /** Brings it to another version of its table. Returns false, and does nothing, if it should be loaded again instead. */
  async advanceTo(table: ReplicaTable, store: ObjectStore): Promise<boolean> {
    const change = changeTo(table, this.contents);
    const inserted = change.added.reduce((sum, file) => sum + liveRows(table, file), 0);
    const isLarge = inserted > Math.max(largestChange.rows, largestChange.share * table.rows);
    if (isLarge || this.isRemoved || !hasFields(table, this.contents)) return false;

    const statements = new CacheStatements(this.database, store, table, change);
    const steps = [...statements.apply(), ...statements.publish(this.contents)].map(({ text }) => text);
    const pin = await store.pin(statements.wanted);
    this.isChanging = true;
    try {
      const isAlone = await this.outwaitReaders();
      if (!isAlone) return false;
      await this.duckdb.command(['BEGIN', ...steps, 'COMMIT'].join(';\n'));
      await this.adopt(change.next);
      return true;
    } finally {
      this.isChanging = false;
      pin.release();
    }
  }

  /** Removes the file. A query that is reading it goes on to its end. */
  async discard(): Promise<void> {
    await this.close();
    removeFile(this.file);
  }

  close(): Promise<void> {
    return detach(this.duckdb, this.database);
  }

  private async outwaitReaders(): Promise<boolean> {
    const deadline = performance.now() + readersWait.longestMilliseconds;
    while (this.readers > 0 && performance.now() < deadline) await setTimeout(readersWait.checkMilliseconds);
    return this.readers === 0;
  }

  private async adopt(contents: CacheContents): Promise<void> {
    const floats = floatFields(contents);
    const answers = floats.length > 0 ? await this.duckdb.ask(negativeZeroQuery(this.database, contents).text) : [];
    const signed = new Set(floats.filter((_, index) => answers[index] === 'true'));
    this.columns = new Map([
      ...contents.fields.map((field): [string, string] => {
        const name = fieldName(field.fieldId).text;
        return [name, signed.has(field) ? withNegativeZeros(field).text : name];
      }),
      ...contents.computed.map(({ name }): [string, string] => [name, name]),
    ]);
    this.contents = contents;
    this.bytes = fileBytes(this.file);
  }
}

/** It is no error if that fails, as it does when the DuckDB that had the file attached has been replaced. */
async function detach(duckdb: DuckDBInstances, database: string): Promise<void> {
  await duckdb.command(`DETACH DATABASE IF EXISTS ${database}`).catch(() => undefined);
}

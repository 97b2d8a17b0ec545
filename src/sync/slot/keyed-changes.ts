import { rm } from 'node:fs/promises';
import pg from 'pg';
import { folderOf } from '../../replica/names.ts';
import { holdsArchivedRows } from '../../replica/table-files.ts';
import type { ReplicaColumn, ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import type { StoredField } from '../../types/stored.ts';
import { copyColumn } from '../copy/columns.ts';
import { readRange } from '../copy/range.ts';
import { openScratchDuckDB, type ScratchDuckDB } from '../duckdb.ts';
import { hashOf } from '../hash.ts';
import type { TablePlan } from '../plan.ts';
import { usualRangeBytes } from '../ranges.ts';
import type { RowChanges } from '../rows/changes.ts';
import { KeyIndex, type KeyIndexOptions } from './key-index.ts';
import { queriesFor } from './key-queries.ts';
import type { FollowOptions } from './options.ts';
import type { Round } from './round.ts';

/** Turns a table's hinted keys into the rows to read from the source, and the stored rows that those replace. */
export class KeyedChanges {
  /** By folder. */
  private readonly indexes = new Map<string, KeyIndex>();
  private readonly indexOptions: KeyIndexOptions;
  /** A table that is no larger than this is scanned, which takes less time than finding its rows. */
  private readonly smallBytes: number;
  private duckdb: Promise<ScratchDuckDB> | undefined;

  constructor(
    private readonly store: ObjectStore,
    { rangeBytes = usualRangeBytes, interval }: FollowOptions,
    warn: (message: string) => void,
  ) {
    this.smallBytes = rangeBytes / 128;
    // A single round would spend more on an index than it saves.
    const mostSearchedRows = interval === undefined ? Number.POSITIVE_INFINITY : rangeBytes / 256;
    this.indexOptions = { store, mostSearchedRows, warn };
  }

  /** Returns undefined if the table has to be scanned. */
  async of(plan: TablePlan, { keys, catalog, snapshot }: Round): Promise<RowChanges | undefined> {
    const { previous, reading, folder, relation } = plan;
    const hinted = keys.get(folder);
    if (hinted?.length === 0) return { gone: new Map(), conditions: [] };
    const key = catalog.tables.get(relation.oid)?.key;
    if (!hinted || !key || !previous || reading.heapBytes + reading.toastBytes <= this.smallBytes) return undefined;

    // The keys pass through Postgres and the Parquet writer as the rows did, so they are stored just as the rows' are.
    const fields = key.map(
      ({ number }) => previous.columns.find((column) => column.number === number) as ReplicaColumn,
    );
    const columns = key.map((column, index) => copyColumn(column, fields[index] as ReplicaColumn));
    const { condition, from } = queriesFor(hinted, key, reading.from);
    const path = await this.store.scratchPath();
    try {
      const { file } = await readRange(snapshot.holder, { dependencies: reading.dependencies, from, columns, path });
      // A key does not fit the stored type of its column.
      if (!file) return undefined;
      const files = previous.files.filter((each) => !holdsArchivedRows(each));
      const gone = await this.indexOf(folder, fields).find(await this.openDuckDB(), { ...file, path }, files);
      return { gone, conditions: [condition] };
    } catch (error) {
      // A key's type may refuse its own text, for example under a constraint that its domain has gained.
      if (error instanceof pg.DatabaseError && /^(22|23|428)/.test(error.code ?? '')) return undefined;
      throw error;
    } finally {
      await rm(path, { force: true });
    }
  }

  /** Closes the indexes of the tables that this version does not have. */
  keepOnly({ tables }: ReplicaVersion): void {
    const folders = new Set(tables.map(folderOf));
    for (const [folder, index] of this.indexes) {
      if (folders.has(folder)) continue;
      this.indexes.delete(folder);
      void index.close();
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.indexes.values()].map((index) => index.close()));
    await (await this.duckdb)?.close();
  }

  /** If it cannot be opened, as when TMPDIR is full, the next call tries again. */
  private openDuckDB(): Promise<ScratchDuckDB> {
    this.duckdb ??= openScratchDuckDB().catch((error) => {
      this.duckdb = undefined;
      throw error;
    });
    return this.duckdb;
  }

  private indexOf(folder: string, columns: readonly ReplicaColumn[]): KeyIndex {
    const fields = columns.map(({ fieldId, stored }): StoredField => ({ name: '', fieldId, stored }));
    const known = this.indexes.get(folder);
    if (known && hashOf(known.key) === hashOf(fields)) return known;
    void known?.close();
    const index = new KeyIndex(fields, this.indexOptions);
    this.indexes.set(folder, index);
    return index;
  }
}

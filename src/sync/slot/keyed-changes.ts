import { rm } from 'node:fs/promises';
import pg from 'pg';
import { folderOf } from '../../replica/names.ts';
import { holdsArchivedRows } from '../../replica/table-files.ts';
import type { ReplicaColumn, ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import { quoteName } from '../../types/quoting.ts';
import type { StoredField } from '../../types/stored.ts';
import { copyColumn } from '../copy/columns.ts';
import { readRange } from '../copy/range.ts';
import { openScratchDuckDB, type ScratchDuckDB } from '../duckdb.ts';
import { hashOf } from '../hash.ts';
import type { TablePlan } from '../plan.ts';
import { usualRangeBytes } from '../ranges.ts';
import type { RowChanges } from '../rows/changes.ts';
import type { HintedKey } from './hints.ts';
import type { KeyColumn } from './identity.ts';
import { KeyIndex, type KeyIndexOptions } from './key-index.ts';
import type { FollowOptions } from './options.ts';
import type { Round } from './round.ts';

/** Two values of one of these types are equal only if they are stored alike. */
const exactTypes = new Set([
  'int2',
  'int4',
  'int8',
  'oid',
  'bool',
  'uuid',
  'bytea',
  'date',
  'timestamp',
  'timestamptz',
]);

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
      this.duckdb ??= openScratchDuckDB();
      const gone = await this.indexOf(folder, fields).find(await this.duckdb, { ...file, path }, files);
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

/**
 * Returns the condition that the rows with these keys meet, and a FROM clause for the keys whose stored rows are gone.
 *
 * Those are the hinted keys and the keys of the rows that meet the condition. The two can differ: the hint `'ann'`, of a
 * row that is long gone, finds the row `'Ann'` in a `citext` column, and reading that must replace it.
 */
function queriesFor(
  hinted: readonly HintedKey[],
  key: readonly KeyColumn[],
  table: string,
): { condition: string; from: string } {
  let prefix = 'k';
  while (key.some(({ name }) => name.startsWith(prefix))) prefix += '_';
  const parts = hinted.map((each) => each.split('\0'));
  const arrays = key.map((_, index) => `pg_catalog.unnest(${arrayOf(parts.map((part) => part[index] ?? ''))})`);
  const hints = `ROWS FROM (${arrays}) hints (${key.map((_, index) => prefix + index)})`;
  const values = key.map(({ typeName }, index) => `${prefix}${index}::${typeName}`);
  const names = key.map(({ name }) => quoteName(name));
  const matches = key.map(({ equals }, index) => `${names[index]} ${equals} ${values[index]}`);
  const condition = `EXISTS (SELECT FROM ${hints} WHERE ${matches.join(' AND ')})`;
  const selects = [`SELECT ${values} FROM ${hints}`];
  if (!key.every(({ type }) => exactTypes.has(type.base)))
    selects.push(`SELECT ${names} FROM ${table} AND ${condition}`);
  return { condition, from: `(${selects.join(' UNION ALL ')}) keys (${names})` };
}

/** Returns SQL for a `text[]` of these values, whose characters stand for bytes in the database's encoding. */
function arrayOf(values: readonly string[]): string {
  const text = `{${values.map((value) => `"${value.replace(/["\\]/g, '\\$&')}"`)}}`;
  if (!/[\x80-\xff]/.test(text)) return `'${text.replaceAll("'", "''")}'::pg_catalog.text[]`;
  const bytes = `'\\x${Buffer.from(text, 'latin1').toString('hex')}'`;
  return `pg_catalog.convert_from(${bytes}, pg_catalog.getdatabaseencoding())::pg_catalog.text[]`;
}

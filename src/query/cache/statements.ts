/**
 * The SQL that fills and changes a file of the cache. Each file is a DuckDB database that holds:
 *
 * - the table `rows`, with a column for each field and each computed column, and `row_id`;
 * - a view of it that is named for the table's state;
 * - the view `contents`, whose one value is the file's `CacheContents` as JSON.
 *
 * Queries name the state's view. DuckDB's catalog is transactional, and the view is replaced in the transaction that
 * changes the rows. So a query either sees exactly the rows of its own version, or fails because the view is not there.
 */

import type { DeleteFile, ReplicaFile, ReplicaTable } from '../../replica/version.ts';
import type { ObjectStore, WantedFile } from '../../storage/store.ts';
import { duckdbType, type StoredType } from '../../types/stored.ts';
import { deletedRows, fieldName, type ParquetSource, readFiles } from '../compiler/clauses/parquet-reader.ts';
import { clause, literal, raw, type Sql, sql } from '../compiler/sql.ts';
import type { CacheContents, CachedColumns, TableChange } from './contents.ts';

/** A `row_id` is the number of the row's data file times this, plus the row's position in that file. */
const rowsPerFileNumber = 2 ** 32;

/** Some rows of one data file, from the position `start` up to `end`. */
export interface FileSlice {
  readonly file: ReplicaFile;
  readonly start: number;
  readonly end: number;
}

/** Writes the statements for one attached file, and gathers the Parquet files that they read. */
export class CacheStatements {
  /** These must be pinned while the statements run. */
  readonly wanted: WantedFile[] = [];
  private readonly rows: Sql;

  constructor(
    private readonly database: string,
    private readonly store: ObjectStore,
    private readonly table: ReplicaTable,
    private readonly change: TableChange,
  ) {
    this.rows = raw(`${database}.rows`);
  }

  create(): Sql {
    const fields = [...this.source([]).fields].map(([id, type]) => sql`CAST(NULL AS ${type}) AS ${fieldName(id)}`);
    return sql`CREATE TABLE ${this.rows} AS
      SELECT ${this.selectList(sql`CAST(0 AS BIGINT)`)} FROM (SELECT ${fields}) WHERE false`;
  }

  insertSlice({ file, start, end }: FileSlice): Sql {
    return this.insert([file], sql`file_row_number >= ${start} AND file_row_number < ${end}`);
  }

  /** Makes the whole change. */
  apply(): Sql[] {
    const { removed, kept, deletes, added } = this.change;
    const statements: Sql[] = [];
    if (removed.length > 0) {
      // By these bounds DuckDB skips the row groups of the other files.
      const [first, last] = [Math.min(...removed), Math.max(...removed)];
      statements.push(sql`DELETE FROM ${this.rows} WHERE row_id // ${rowsPerFileNumber} IN (${removed})
        AND row_id >= ${first} * ${rowsPerFileNumber} AND row_id < ${last + 1} * ${rowsPerFileNumber}`);
    }
    const deleted = deletedRows(this.source(kept, deletes));
    if (deleted) {
      const rowId = this.rowId(kept, sql`deleted_file`, sql`deleted_row`);
      statements.push(sql`DELETE FROM ${this.rows} WHERE row_id IN (SELECT ${rowId} FROM ${deleted})`);
    }
    return added.length > 0 ? [...statements, this.insert(added)] : statements;
  }

  /**
   * Names the rows for their new state. Every row that is left is one of that state, so a count proves that none is
   * missing. One could be if a delete file has gone, as when the storage was restored from a backup.
   */
  publish(previous: CacheContents): Sql[] {
    const { database, rows } = this;
    const { next } = this.change;
    const keepsAllDeletes = previous.rows > 0 && previous.deleteKeys.every((key) => next.deleteKeys.includes(key));
    const count = sql`SELECT CASE WHEN count(*) <> ${next.rows} THEN error('its rows do not add up') END FROM ${rows}`;
    return [
      ...(keepsAllDeletes ? [] : [count]),
      sql`DROP VIEW IF EXISTS ${raw(stateView(database, previous))}`,
      // The file is attached under other names later, so the view must not name its database.
      sql`CREATE VIEW ${raw(stateView(database, next))} AS FROM rows`,
      sql`CREATE OR REPLACE VIEW ${raw(database)}.contents AS SELECT ${literal(JSON.stringify(next))}`,
    ];
  }

  private insert(files: readonly ReplicaFile[], condition?: Sql): Sql {
    const rowId = this.rowId(files, sql`file_index`, sql`file_row_number`);
    return sql`INSERT INTO ${this.rows}
      SELECT ${this.selectList(rowId)} FROM ${readFiles(this.source(files))}${clause('WHERE', condition)}`;
  }

  private rowId(files: readonly ReplicaFile[], index: Sql, position: Sql): Sql {
    const numbers = files.map(({ key }) => this.change.next.fileNumbers[key] as number);
    return sql`CAST([${numbers}][CAST(${index} AS BIGINT) + 1] AS BIGINT) * ${rowsPerFileNumber} + ${position}`;
  }

  private selectList(rowId: Sql): Sql[] {
    const { next } = this.change;
    return [
      sql`${rowId} AS row_id`,
      ...next.fields.map(({ fieldId }) => fieldName(fieldId)),
      ...floatFields(next).map(({ fieldId, stored }) => {
        const value = fieldName(fieldId);
        return sql`CASE WHEN ${hasNegativeZero(value, stored)} THEN CAST(${value} AS VARCHAR) END AS ${exactText(fieldId)}`;
      }),
      ...next.computed.map(({ name, expression }) => sql`${raw(expression)} AS ${raw(name)}`),
    ];
  }

  private source(
    files: readonly ReplicaFile[],
    deletes: readonly DeleteFile[] = this.table.deletes ?? [],
  ): ParquetSource {
    return {
      files,
      deletes,
      fields: new Map(this.change.next.fields.map(({ fieldId, stored }) => [fieldId, raw(duckdbType(stored))])),
      path: (file, fieldIds) => {
        this.wanted.push({ ...file, fieldIds });
        return this.store.localPath(file.key);
      },
    };
  }
}

export function stateView(database: string, { state }: CacheContents): string {
  return `${database}.state_${state}`;
}

/*
 * DuckDB's compression takes -0 for a repeat of 0, and loses its sign. So beside each column of floats is one that holds
 * the text of the values that have a -0 in them. It is nearly always empty, and queries then do not read it.
 */

export function floatFields({ fields }: CachedColumns): CachedColumns['fields'] {
  return fields.filter(({ stored }) =>
    ['float', 'double'].includes((stored.kind === 'list' ? stored.element : stored).kind),
  );
}

/** A query that says for each of the `floatFields` whether it has a -0, with `true` or `false`. */
export function negativeZeroQuery(database: string, columns: CachedColumns): Sql {
  const tests = floatFields(columns).map(
    ({ fieldId }) => sql`EXISTS (FROM ${raw(database)}.rows WHERE ${exactText(fieldId)} IS NOT NULL)`,
  );
  return sql`SELECT CAST(unnest([${tests}]) AS VARCHAR)`;
}

/** Reads a field that has a -0. */
export function withNegativeZeros({ fieldId, stored }: CachedColumns['fields'][number]): Sql {
  return sql`coalesce(CAST(${exactText(fieldId)} AS ${raw(duckdbType(stored))}), ${fieldName(fieldId)})`;
}

function exactText(fieldId: number): Sql {
  return raw(`exact${fieldId}`);
}

function hasNegativeZero(value: Sql, stored: StoredType): Sql {
  if (stored.kind !== 'list') return sql`${value} = 0 AND signbit(${value})`;
  return sql`len(list_filter(${value}, lambda element: ${hasNegativeZero(sql`element`, stored.element)})) > 0`;
}

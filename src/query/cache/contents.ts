import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { deletesOf } from '../../replica/deletes.ts';
import { rowFiles } from '../../replica/table-files.ts';
import type { DeleteFile, ReplicaFile, ReplicaTable } from '../../replica/version.ts';
import type { StoredField } from '../../types/stored.ts';
import type { ComputedColumn } from '../compiler/table-reads.ts';

/** The columns that the cache holds of a table, or is to hold. */
export interface CachedColumns {
  readonly fields: readonly Pick<StoredField, 'fieldId' | 'stored'>[];
  readonly computed: readonly ComputedColumn[];
}

/** What one file of the cache holds. It is stored in that file, and changes in the same transaction as the rows. */
export interface CacheContents extends CachedColumns {
  /** The table's Iceberg UUID. */
  readonly tableId: string;
  /** The table's `rowStateOf`, when it had these rows. */
  readonly state: string;
  readonly rows: number;
  /** A number for each data file, by its key. That number and a row's position in the file identify the row. */
  readonly fileNumbers: Readonly<Record<string, number>>;
  /** The keys of the delete files that have been applied. */
  readonly deleteKeys: readonly string[];
}

/** What turns the rows that the cache holds into those of another version. */
export interface TableChange {
  readonly next: CacheContents;
  /** The numbers of the data files that the table no longer has. */
  readonly removed: readonly number[];
  readonly kept: readonly ReplicaFile[];
  /** The delete files that are new, and name rows of the kept files. */
  readonly deletes: readonly DeleteFile[];
  readonly added: readonly ReplicaFile[];
}

const states = new WeakMap<ReplicaTable, string>();

/** Returns a hash of a table's files. Two tables that have the same state have the same rows. */
export function rowStateOf(table: ReplicaTable): string {
  let state = states.get(table);
  if (state === undefined) {
    const files = rowFiles(table).map(({ key, sha256 }) => `${key} ${sha256}\n`);
    state = createHash('sha256').update(files.join('')).digest('hex').slice(0, 32);
    states.set(table, state);
  }
  return state;
}

/** The contents of a file that holds these columns of a table, and none of its rows yet. */
export function emptyContents(table: ReplicaTable, columns: CachedColumns): CacheContents {
  return { ...columns, tableId: table.iceberg.uuid, state: 'empty', rows: 0, fileNumbers: {}, deleteKeys: [] };
}

/** Whether the table still has each of the columns, stored as the same type. */
export function hasFields({ columns }: ReplicaTable, { fields }: CachedColumns): boolean {
  const types = new Map(columns.map(({ fieldId, stored }) => [fieldId, stored]));
  return fields.every(({ fieldId, stored }) => isDeepStrictEqual(types.get(fieldId), stored));
}

/** Compares the files alone, so it works across any number of versions, and needs no primary key. */
export function changeTo(table: ReplicaTable, contents: CacheContents): TableChange {
  const known = new Map(Object.entries(contents.fileNumbers));
  let lastNumber = [...known.values()].reduce((greatest, number) => Math.max(greatest, number), 0);
  const fileNumbers = Object.fromEntries(table.files.map(({ key }) => [key, known.get(key) ?? ++lastNumber]));
  const kept = table.files.filter(({ key }) => known.has(key));
  const applied = new Set(contents.deleteKeys);
  const deleteKeys = (table.deletes ?? []).map(({ key }) => key);
  return {
    next: { ...contents, state: rowStateOf(table), rows: table.rows, fileNumbers, deleteKeys },
    removed: [...known].flatMap(([key, number]) => (key in fileNumbers ? [] : number)),
    kept,
    deletes: deletesOf(table, kept).filter(({ key }) => !applied.has(key)),
    added: table.files.filter(({ key }) => !known.has(key)),
  };
}

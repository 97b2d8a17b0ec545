import { basename } from 'node:path/posix';
import { total } from '../../../collections/total.ts';
import { deleteFields, deletesOf } from '../../../replica/deletes.ts';
import type { DeleteFile, ReplicaFile } from '../../../replica/version.ts';
import { quotePath } from '../../../types/quoting.ts';
import { join, literal, raw, type Sql, sql } from '../sql.ts';

/** Some data files, and what to read from them. */
export interface ParquetSource {
  readonly files: readonly ReplicaFile[];
  readonly deletes: readonly DeleteFile[];
  /** The DuckDB type of each column that is read, by field id. Field 3 is returned as `f3`. */
  readonly fields: ReadonlyMap<number, Sql>;
  /** Returns the local path of a file, of which these fields will be read. */
  path(file: ReplicaFile | DeleteFile, fieldIds: readonly number[]): string;
}

/** DuckDB expects an anti-join to remove this share of its rows, though ours removes hardly any. */
const expectedLoss = 0.8;

/** Returns a FROM item with the fields of the rows that have not been deleted. Only files with deletes pay for them. */
export function readLiveRows(source: ParquetSource): Sql {
  const named = new Set(source.deletes.flatMap(({ deleted }) => Object.keys(deleted)));
  const intact = source.files.filter(({ key }) => !named.has(key));
  const others = source.files.filter(({ key }) => named.has(key));
  if (others.length === 0 || intact.length === 0) return readFiles(source);
  const [intactRows, otherRows] = [total(intact, 'rows'), total(others, 'rows')];
  // DuckDB underestimates the files with deletes. The others' estimate makes up for that, so the join order is kept.
  const readers = [
    readFiles({ ...source, files: others }),
    readFiles({ ...source, files: intact }, intactRows + Math.round(otherRows * expectedLoss)),
  ];
  // DuckDB estimates the distinct values in a union from its first part alone.
  if (intactRows > otherRows) readers.reverse();
  const fields = [...source.fields.keys()].map(fieldName);
  const selects = readers.map((reader) => sql`SELECT ${fields} FROM ${reader}`);
  return sql`(${join(selects, ' UNION ALL ')})`;
}

/**
 * Returns a FROM item that reads all the files with one reader, so that each row also has its `file_index` and its
 * `file_row_number`. Deleted rows are left out by an anti-join on one integer that is made of those two.
 */
export function readFiles(source: ParquetSource, estimate = total(source.files, 'rows')): Sql {
  const { files, fields } = source;
  const deleted = deletedRows(source);
  const paths = files.map((file) => raw(quotePath(source.path(file, [...fields.keys()]))));
  // Given a schema, DuckDB does not read row counts from the files, so it needs `explicit_cardinality` to order joins.
  const rows = sql`read_parquet([${paths}], schema = ${schemaOf(fields)},
    explicit_cardinality = ${estimate}, hive_partitioning = false)`;
  if (!deleted) return rows;
  const key = (file: Sql, row: Sql): Sql =>
    files.length === 1 ? row : sql`CAST(${file} AS BIGINT) * ${2 ** 32} + ${row}`;
  return sql`${rows} ANTI JOIN ${deleted}
    ON ${key(sql`file_index`, sql`file_row_number`)} = ${key(sql`deleted_file`, sql`deleted_row`)}`;
}

/**
 * Returns a FROM item with a row for each deleted row of the files, if they have any. `deleted_file` is the file's
 * index among them, and `deleted_row` is the row's number in it.
 */
export function deletedRows(source: Omit<ParquetSource, 'fields'>): Sql | undefined {
  const deletes = deletesOf(source, source.files);
  if (deletes.length === 0) return undefined;
  const { path, position } = deleteFields;
  const paths = deletes.map((file) => raw(quotePath(source.path(file, [path.fieldId, position.fieldId]))));
  const names = source.files.map(({ key }) => literal(basename(key)));
  const file = sql`list_position([${names}], parse_filename(${raw(path.name)})) - 1`;
  // With so low an estimate, DuckDB always builds the hash table on this side, and so keeps the order of the other.
  return sql`(SELECT ${file} AS deleted_file, ${raw(position.name)} AS deleted_row
    FROM read_parquet([${paths}], explicit_cardinality = 1, hive_partitioning = false) WHERE deleted_file IS NOT NULL)`;
}

export function fieldName(fieldId: number): Sql {
  return raw(`f${fieldId}`);
}

/**
 * Columns are found by field id, for their names may have changed, or differ only in case. A column that was added
 * after a file was written is null in that file.
 */
export function schemaOf(fields: ParquetSource['fields']): Sql {
  const entries = [...fields].map(
    ([id, type]) => sql`${id}: {name: '${fieldName(id)}', type: '${type}', default_value: NULL}`,
  );
  return sql`MAP {${entries}}`;
}

import { total } from '../collections/total.ts';
import type { ParquetFile } from '../parquet/file.ts';
import type { ColumnSummary, StoredField } from '../types/stored.ts';
import { containerWriter } from './avro.ts';
import { schemaOf, serializeBound } from './schema.ts';

/** One state of an unpartitioned table. Its id is also its sequence number and its schema's id. */
export interface IcebergSnapshot {
  readonly id: number;
  readonly fields: readonly StoredField[];
  readonly files: readonly DataFile[];
}

export interface DataFile extends ParquetFile {
  readonly path: string;
  /** The id of the snapshot that added the file. */
  readonly addedIn: number;
}

/**
 * Returns an Avro record schema whose fields carry the ids from the Iceberg specification. A union with null is an
 * optional field, and Iceberg requires the default of such a field to be null.
 */
function record(name: string, fields: readonly (readonly [id: number, name: string, type: unknown])[]): object {
  const described = fields.map(([id, name, type]) => ({
    name,
    type,
    ...(Array.isArray(type) && { default: null }),
    'field-id': id,
  }));
  return { type: 'record', name, fields: described };
}

/**
 * Returns the schema of an optional map from field ids to values. Avro's own maps have only string keys, so Iceberg
 * uses an array of records, whose two fields have the ids `key` and `value`.
 */
function byFieldId(key: number, value: number, type: string): unknown {
  const items = record(`k${key}_v${value}`, [
    [key, 'key', 'int'],
    [value, 'value', type],
  ]);
  return ['null', { type: 'array', logicalType: 'map', items }];
}

const dataFile = record('r2', [
  [134, 'content', 'int'],
  [100, 'file_path', 'string'],
  [101, 'file_format', 'string'],
  [102, 'partition', record('r102', [])],
  [103, 'record_count', 'long'],
  [104, 'file_size_in_bytes', 'long'],
  [109, 'value_counts', byFieldId(119, 120, 'long')],
  [110, 'null_value_counts', byFieldId(121, 122, 'long')],
  [125, 'lower_bounds', byFieldId(126, 127, 'bytes')],
  [128, 'upper_bounds', byFieldId(129, 130, 'bytes')],
]);

const writeEntries = containerWriter(
  record('manifest_entry', [
    [0, 'status', 'int'],
    [1, 'snapshot_id', ['null', 'long']],
    [3, 'sequence_number', ['null', 'long']],
    [4, 'file_sequence_number', ['null', 'long']],
    [2, 'data_file', dataFile],
  ]),
);

const writeManifests = containerWriter(
  record('manifest_file', [
    [500, 'manifest_path', 'string'],
    [501, 'manifest_length', 'long'],
    [502, 'partition_spec_id', 'int'],
    [517, 'content', 'int'],
    [515, 'sequence_number', 'long'],
    [516, 'min_sequence_number', 'long'],
    [503, 'added_snapshot_id', 'long'],
    [504, 'added_files_count', 'int'],
    [505, 'existing_files_count', 'int'],
    [506, 'deleted_files_count', 'int'],
    [512, 'added_rows_count', 'long'],
    [513, 'existing_rows_count', 'long'],
    [514, 'deleted_rows_count', 'long'],
  ]),
);

const statuses = { existing: 0, added: 1 };

/** Encodes the one manifest of a snapshot, which lists all its data files with their statistics. */
export function encodeManifest({ id, fields, files }: IcebergSnapshot): Buffer {
  const entries = files.map(({ path, rows, bytes, summaries, addedIn }) => {
    const perField = <T>(read: (summary: ColumnSummary, field: StoredField) => T | undefined): object[] =>
      fields.flatMap((field) => {
        const summary = summaries[field.fieldId];
        const value = summary && read(summary, field);
        return value === undefined ? [] : { key: field.fieldId, value };
      });
    const bound = (text: string | undefined, { stored }: StoredField): Buffer | undefined =>
      text === undefined || stored.kind === 'list' ? undefined : serializeBound(text, stored);
    return {
      status: addedIn === id ? statuses.added : statuses.existing,
      snapshot_id: addedIn,
      sequence_number: addedIn,
      file_sequence_number: addedIn,
      data_file: {
        content: 0,
        file_path: path,
        file_format: 'PARQUET',
        partition: {},
        record_count: rows,
        file_size_in_bytes: bytes,
        value_counts: perField(() => rows),
        null_value_counts: perField(({ nulls }) => nulls),
        lower_bounds: perField(({ min }, field) => bound(min, field)),
        upper_bounds: perField(({ max }, field) => bound(max, field)),
      },
    };
  });
  const metadata = {
    schema: JSON.stringify(schemaOf(fields, id)),
    'schema-id': String(id),
    'partition-spec': '[]',
    'partition-spec-id': '0',
    'format-version': '2',
    content: 'data',
  };
  return writeEntries(metadata, entries);
}

/** Encodes a snapshot's manifest list. It names the one manifest, or none if the table has no files. */
export function encodeManifestList({ id, files }: IcebergSnapshot, manifest: { path: string; bytes: number }): Buffer {
  const added = files.filter(({ addedIn }) => addedIn === id);
  const entry = {
    manifest_path: manifest.path,
    manifest_length: manifest.bytes,
    partition_spec_id: 0,
    content: 0,
    sequence_number: id,
    min_sequence_number: files.reduce((least, { addedIn }) => Math.min(least, addedIn), id),
    added_snapshot_id: id,
    added_files_count: added.length,
    existing_files_count: files.length - added.length,
    deleted_files_count: 0,
    added_rows_count: total(added, 'rows'),
    existing_rows_count: total(files, 'rows') - total(added, 'rows'),
    deleted_rows_count: 0,
  };
  const metadata = { 'snapshot-id': String(id), 'sequence-number': String(id), 'format-version': '2' };
  return writeManifests(metadata, files.length > 0 ? [entry] : []);
}

import { total } from '../collections/total.ts';
import type { ParquetFile } from '../parquet/file.ts';
import type { ColumnSummary, StoredField } from '../types/stored.ts';
import { containerWriter } from './avro.ts';
import { deleteFieldIds, schemaOf, serializeBound } from './schema.ts';

/** One state of an unpartitioned table. Its id is also its sequence number and its schema's id. */
export interface IcebergSnapshot {
  readonly id: number;
  readonly fields: readonly StoredField[];
  readonly files: readonly DataFile[];
  readonly deletes: readonly PositionDeletes[];
}

/** What a manifest says of a file of either kind. */
interface ListedFile {
  readonly path: string;
  readonly rows: number;
  readonly bytes: number;
  /** The id of the snapshot that added the file. A delete file applies only to data files that are no newer. */
  readonly addedIn: number;
}

export interface DataFile extends ListedFile, Pick<ParquetFile, 'summaries'> {}

export interface PositionDeletes extends ListedFile {
  /** The paths of the data files whose rows it names. */
  readonly dataPaths: readonly string[];
}

export type ManifestContent = 'data' | 'deletes';

/** A manifest that has been written. It lists all of one snapshot's files of one kind. */
export interface Manifest {
  readonly path: string;
  readonly bytes: number;
  readonly content: ManifestContent;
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

/** The codes of data and of position deletes, which are the same for a file and for a manifest. */
const contentCodes = { data: 0, deletes: 1 };

/** Encodes a snapshot's manifest of data files or of delete files. */
export function encodeManifest(snapshot: IcebergSnapshot, content: ManifestContent): Buffer {
  const { id, fields, files, deletes } = snapshot;
  const entryOf = ({ path, rows, bytes, addedIn }: ListedFile, statistics: object): object => ({
    status: addedIn === id ? statuses.added : statuses.existing,
    snapshot_id: addedIn,
    sequence_number: addedIn,
    file_sequence_number: addedIn,
    data_file: {
      content: contentCodes[content],
      file_path: path,
      file_format: 'PARQUET',
      partition: {},
      record_count: rows,
      file_size_in_bytes: bytes,
      ...statistics,
    },
  });
  const entries =
    content === 'data'
      ? files.map((file) => entryOf(file, columnStatistics(file, fields)))
      : deletes.map((file) => entryOf(file, pathStatistics(file)));
  const metadata = {
    schema: JSON.stringify(schemaOf(fields, id)),
    'schema-id': String(id),
    'partition-spec': '[]',
    'partition-spec-id': '0',
    'format-version': '2',
    content,
  };
  return writeEntries(metadata, entries);
}

/** A column that was added after the file was written has no statistics, and one that was dropped is left out. */
function columnStatistics({ rows, summaries }: DataFile, fields: readonly StoredField[]): object {
  const perField = <T>(read: (summary: ColumnSummary, field: StoredField) => T | undefined): object[] =>
    fields.flatMap((field) => {
      const summary = summaries[field.fieldId];
      const value = summary && read(summary, field);
      return value === undefined ? [] : { key: field.fieldId, value };
    });
  const bound = (text: string | undefined, { stored }: StoredField): Buffer | undefined =>
    text === undefined || stored.kind === 'list' ? undefined : serializeBound(text, stored);
  return {
    value_counts: perField(() => rows),
    null_value_counts: perField(({ nulls }) => nulls),
    lower_bounds: perField(({ min }, field) => bound(min, field)),
    upper_bounds: perField(({ max }, field) => bound(max, field)),
  };
}

/** The bounds of `file_path` are never shortened, because readers use them to pair delete files with data files. */
function pathStatistics({ rows, dataPaths }: PositionDeletes): object {
  const paths = dataPaths.map((path) => Buffer.from(path)).sort(Buffer.compare);
  const ofPath = (value: unknown): object[] => (value === undefined ? [] : [{ key: deleteFieldIds.path, value }]);
  return {
    value_counts: ofPath(rows),
    null_value_counts: ofPath(0),
    lower_bounds: ofPath(paths.at(0)),
    upper_bounds: ofPath(paths.at(-1)),
  };
}

/** Encodes a snapshot's manifest list. A manifest without files is left out. */
export function encodeManifestList(snapshot: IcebergSnapshot, manifests: readonly Manifest[]): Buffer {
  const { id } = snapshot;
  const entries = manifests.flatMap(({ path, bytes, content }) => {
    const files: readonly ListedFile[] = content === 'data' ? snapshot.files : snapshot.deletes;
    if (files.length === 0) return [];
    const added = files.filter(({ addedIn }) => addedIn === id);
    return {
      manifest_path: path,
      manifest_length: bytes,
      partition_spec_id: 0,
      content: contentCodes[content],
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
  });
  return writeManifests({ 'snapshot-id': String(id), 'sequence-number': String(id), 'format-version': '2' }, entries);
}

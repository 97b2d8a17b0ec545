import { total } from '../collections/total.ts';
import type { IcebergSnapshot } from './manifest.ts';
import { schemaOf } from './schema.ts';

export interface IcebergTable {
  readonly uuid: string;
  readonly location: string;
  readonly lastFieldId: number;
  readonly updatedAt: Date;
  readonly snapshot: IcebergSnapshot;
}

/**
 * Encodes table metadata in Iceberg's format version 2. It lists only the current snapshot, so its size does not grow
 * with the table's history.
 */
export function encodeMetadata(
  { uuid, location, lastFieldId, updatedAt, snapshot }: IcebergTable,
  manifestList: string,
): Buffer {
  const { id, fields, files, deletes } = snapshot;
  const stamp = { 'snapshot-id': id, 'timestamp-ms': updatedAt.getTime() };
  const summary = {
    operation: 'overwrite',
    'total-records': String(total(files, 'rows')),
    'total-files-size': String(total(files, 'bytes') + total(deletes, 'bytes')),
    'total-data-files': String(files.length),
    'total-delete-files': String(deletes.length),
    'total-position-deletes': String(total(deletes, 'rows')),
    'total-equality-deletes': '0',
  };
  const metadata = {
    'format-version': 2,
    'table-uuid': uuid,
    location,
    'last-sequence-number': id,
    'last-updated-ms': updatedAt.getTime(),
    'last-column-id': lastFieldId,
    'current-schema-id': id,
    schemas: [schemaOf(fields, id)],
    'default-spec-id': 0,
    'partition-specs': [{ 'spec-id': 0, fields: [] }],
    'last-partition-id': 999,
    'default-sort-order-id': 0,
    'sort-orders': [{ 'order-id': 0, fields: [] }],
    properties: { 'write.parquet.compression-codec': 'zstd' },
    'current-snapshot-id': id,
    refs: { main: { 'snapshot-id': id, type: 'branch' } },
    snapshots: [{ ...stamp, 'sequence-number': id, 'schema-id': id, 'manifest-list': manifestList, summary }],
    'snapshot-log': [stamp],
    'metadata-log': [],
  };
  return Buffer.from(JSON.stringify(metadata));
}

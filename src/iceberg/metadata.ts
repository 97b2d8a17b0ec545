import { total } from '../collections/total.ts';
import type { StoredField } from '../types/stored.ts';
import type { IcebergSnapshot } from './manifest.ts';
import { schemaOf } from './schema.ts';

export interface IcebergTable {
  readonly uuid: string;
  readonly location: string;
  readonly lastFieldId: number;
  readonly current: ListedSnapshot;
  /** The oldest comes first. */
  readonly earlier: readonly ListedSnapshot[];
}

/** What table metadata says of one snapshot. Its id is also its sequence number. */
export interface ListedSnapshot {
  readonly id: number;
  readonly tag?: string;
  /** Milliseconds since 1970. */
  readonly createdAt: number;
  readonly fields: readonly StoredField[];
  readonly manifestList: string;
  readonly summary: Readonly<Record<string, string>>;
}

export function summaryOf({ files, deletes }: IcebergSnapshot): ListedSnapshot['summary'] {
  return {
    operation: 'overwrite',
    'total-records': String(total(files, 'rows')),
    'total-files-size': String(total(files, 'bytes') + total(deletes, 'bytes')),
    'total-data-files': String(files.length),
    'total-delete-files': String(deletes.length),
    'total-position-deletes': String(total(deletes, 'rows')),
    'total-equality-deletes': '0',
  };
}

/**
 * Returns table metadata in Iceberg's format version 2, as a value for JSON.
 *
 * No snapshot names a parent, because manifests do not record which files were removed. A reader that asks for the
 * changes between two snapshots therefore fails, where it would otherwise miss some.
 */
export function tableMetadata({ uuid, location, lastFieldId, current, earlier }: IcebergTable): object {
  const snapshots = withRisingTimes([...earlier, current]);
  // A schema has the id of the first snapshot that has it.
  const schemas = new Map<string, { id: number; schema: object }>();
  const schemaIdOf = ({ id, fields }: ListedSnapshot): number => {
    const key = JSON.stringify(schemaOf(fields, 0));
    const known = schemas.get(key) ?? { id, schema: schemaOf(fields, id) };
    schemas.set(key, known);
    return known.id;
  };
  const stampOf = ({ id, createdAt }: ListedSnapshot): object => ({ 'snapshot-id': id, 'timestamp-ms': createdAt });
  const described = snapshots.map((snapshot) => ({
    ...stampOf(snapshot),
    'sequence-number': snapshot.id,
    'schema-id': schemaIdOf(snapshot),
    'manifest-list': snapshot.manifestList,
    summary: snapshot.summary,
  }));
  const tags = snapshots.flatMap(({ id, tag }) => (tag ? [[tag, { 'snapshot-id': id, type: 'tag' }]] : []));
  return {
    'format-version': 2,
    'table-uuid': uuid,
    location,
    'last-sequence-number': current.id,
    'last-updated-ms': snapshots.at(-1)?.createdAt,
    'last-column-id': lastFieldId,
    'current-schema-id': schemaIdOf(current),
    schemas: [...schemas.values()].map(({ schema }) => schema),
    'default-spec-id': 0,
    'partition-specs': [{ 'spec-id': 0, fields: [] }],
    'last-partition-id': 999,
    'default-sort-order-id': 0,
    'sort-orders': [{ 'order-id': 0, fields: [] }],
    properties: { 'write.parquet.compression-codec': 'zstd' },
    'current-snapshot-id': current.id,
    refs: { main: { 'snapshot-id': current.id, type: 'branch' }, ...Object.fromEntries(tags) },
    snapshots: described,
    'snapshot-log': snapshots.map(stampOf),
    'metadata-log': [],
  };
}

/** Readers refuse a log whose times go back, as they may if the clocks of two syncs disagree. */
function withRisingTimes(snapshots: readonly ListedSnapshot[]): ListedSnapshot[] {
  let createdAt = 0;
  return snapshots.map((snapshot) => {
    createdAt = Math.max(createdAt, snapshot.createdAt);
    return { ...snapshot, createdAt };
  });
}

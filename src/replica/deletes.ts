import { deleteFieldIds } from '../iceberg/schema.ts';
import type { StoredField } from '../types/stored.ts';
import type { DeleteFile, ReplicaFile, ReplicaTable } from './version.ts';

/** The columns of a position delete file. */
export const deleteFields = {
  path: { name: 'file_path', fieldId: deleteFieldIds.path, stored: { kind: 'string' } },
  position: { name: 'pos', fieldId: deleteFieldIds.position, stored: { kind: 'long' } },
} as const satisfies Record<string, StoredField>;

/** Returns the delete files that name a row of one of these data files. */
export function deletesOf(
  { deletes = [] }: Pick<ReplicaTable, 'deletes'>,
  files: readonly ReplicaFile[],
): DeleteFile[] {
  return deletes.filter(({ deleted }) => files.some(({ key }) => key in deleted));
}

/** Returns the number of a data file's rows that have not been deleted. */
export function liveRows({ deletes = [] }: Pick<ReplicaTable, 'deletes'>, { key, rows }: ReplicaFile): number {
  return deletes.reduce((left, { deleted }) => left - (deleted[key] ?? 0), rows);
}

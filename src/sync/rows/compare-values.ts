/** Compares stored rows with a new copy by their values, where fingerprints and row ids cannot be trusted or are missing. */

import { differingRows } from '../../parquet/rows.ts';
import type { StoredField } from '../../types/stored.ts';
import { allPositions, positionsWhere, without } from './positions.ts';
import { RowIdIndex } from './row-ids.ts';
import type { FileRows, StoredRows } from './stored-rows.ts';
import type { DataFile, TableStorage } from './table-storage.ts';

function differences(
  storage: TableStorage,
  fields: readonly StoredField[],
  stored: FileRows,
  copied: FileRows,
): Promise<Uint8Array> {
  const selectionOf = ({ file, positions }: FileRows) => ({ path: storage.localPath(file), positions });
  return storage.whileLocal([stored.file], fields, () =>
    differingRows(fields, selectionOf(stored), selectionOf(copied)),
  );
}

/** Whether two files have the same values in these fields, row by row. */
export async function hasSameRows(
  storage: TableStorage,
  fields: readonly StoredField[],
  file: DataFile,
  copy: DataFile,
): Promise<boolean> {
  if (file.rows !== copy.rows) return false;
  const positions = allPositions(file.rows);
  return !(await differences(storage, fields, { file, positions }, { file: copy, positions })).includes(1);
}

/**
 * Pairs the stored rows of a range with those of its new copy. A row stays if the copy has one with the same id and the
 * same values. Returns the stored rows that do not stay, and the positions of the copy's rows that must be added.
 */
export async function compareValues(
  rows: StoredRows,
  range: number,
  copy: DataFile,
): Promise<{ gone: FileRows[]; added: Uint32Array }> {
  const index = new RowIdIndex(await rows.rowIdsOf(copy));
  const isStored = new Uint8Array(copy.rows);
  const gone: FileRows[] = [];
  for (const { file, positions } of await rows.rowsOfRange(range)) {
    const ids = await rows.rowIdsOf(file);
    const paired = positions.filter((position) => index.find(ids, position) >= 0);
    const matches = paired.map((position) => index.find(ids, position));
    const copied = { file: copy, positions: matches };
    const differs = await differences(rows.storage, rows.fields, { file, positions: paired }, copied);
    const equal = positionsWhere(differs, 0);
    for (const pair of equal) isStored[matches[pair] as number] = 1;
    gone.push({ file, positions: without(positions, [equal.map((pair) => paired[pair] as number)]) });
  }
  return { gone, added: positionsWhere(isStored, 0) };
}

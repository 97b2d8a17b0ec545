import { positionsWhere } from './positions.ts';
import { addToHash } from './row-hash.ts';
import { RowIdIndex, type RowIds } from './row-ids.ts';
import type { RangeRuns } from './runs.ts';
import type { FileRows } from './stored-rows.ts';

export interface ListedRows extends FileRows {
  /** The ids of all the file's rows. */
  readonly ids: RowIds;
}

export interface RangeDifference {
  /** The stored rows that the source no longer has. */
  readonly gone: readonly FileRows[];
  /** The ids of some of the source's rows, and the positions among them of those that are not stored. */
  readonly ids: RowIds;
  readonly added: Uint32Array;
}

/** Compares the stored rows of a range with the source's, whose runs have these hashes. */
export async function compareIds(
  runs: RangeRuns,
  hashes: Int32Array,
  stored: readonly ListedRows[],
): Promise<RangeDifference> {
  // Adding the stored rows to the source's hashes leaves zero for each run that has the same rows in both.
  const differences = hashes.slice();
  for (const part of stored) addRows(differences, runs, part);
  const isChanged = Uint8Array.from({ length: runs.count }, (_, run) =>
    differences[2 * run] || differences[2 * run + 1] ? 1 : 0,
  );
  const ids = await runs.list([...positionsWhere(isChanged, 1)]);

  const index = new RowIdIndex(ids);
  const isStored = new Uint8Array(ids.blocks.length);
  const gone = stored.map((part) => {
    const missing: number[] = [];
    for (let at = 0; at < part.positions.length; at++) {
      const position = part.positions[at] as number;
      if (!isChanged[runs.runOf(part.ids.blocks[position] as number)]) continue;
      const match = index.find(part.ids, position);
      if (match < 0) missing.push(position);
      else isStored[match] = 1;
    }
    return { file: part.file, positions: Uint32Array.from(missing) };
  });
  return { gone, ids, added: positionsWhere(isStored, 0) };
}

function addRows(hashes: Int32Array, runs: RangeRuns, { ids, positions }: ListedRows): void {
  for (let at = 0; at < positions.length; at++) {
    const position = positions[at] as number;
    const block = ids.blocks[position] as number;
    addToHash(hashes, 2 * runs.runOf(block), block, ids.offsets[position] as number, ids.xmins[position] as number);
  }
}

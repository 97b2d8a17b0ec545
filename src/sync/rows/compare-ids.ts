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
  const parts = stored.map((part) => ({ ...part, runs: runs.runsOf(part.ids.blocks, part.positions) }));
  // Adding the stored rows to the source's hashes leaves zero for each run that has the same rows in both.
  const differences = hashes.slice();
  for (const part of parts) addRows(differences, part);
  const isChanged = Uint8Array.from({ length: runs.count }, (_, run) =>
    differences[2 * run] || differences[2 * run + 1] ? 1 : 0,
  );
  const ids = await runs.list([...positionsWhere(isChanged, 1)]);

  const index = new RowIdIndex(ids);
  const isStored = new Uint8Array(ids.blocks.length);
  const gone = parts.map((part) => ({ file: part.file, positions: matchRows(part, isChanged, index, isStored) }));
  return { gone, ids, added: positionsWhere(isStored, 0) };
}

interface RowsInRuns extends ListedRows {
  /** The run of the row at each of the positions. */
  readonly runs: Int32Array;
}

function addRows(hashes: Int32Array, { ids: { blocks, offsets, xmins }, positions, runs }: RowsInRuns): void {
  for (let at = 0; at < positions.length; at++) {
    const row = positions[at] as number;
    addToHash(hashes, 2 * (runs[at] as number), blocks[row] as number, offsets[row] as number, xmins[row] as number);
  }
}

/** Looks up the rows that lie in changed runs. Marks each match in `isStored`, and returns the positions that have none. */
function matchRows(
  { ids, positions, runs }: RowsInRuns,
  isChanged: Uint8Array,
  index: RowIdIndex,
  isStored: Uint8Array,
): Uint32Array {
  const missing: number[] = [];
  for (let at = 0; at < positions.length; at++) {
    if (isChanged[runs[at] as number] === 0) continue;
    const match = index.find(ids, positions[at] as number);
    if (match < 0) missing.push(positions[at] as number);
    else isStored[match] = 1;
  }
  return Uint32Array.from(missing);
}

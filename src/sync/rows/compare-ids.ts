/**
 * Finds out which rows of a range have changed. The range is cut into runs of a few blocks. The sync sends the hash that
 * each run has in the replica, and Postgres answers with the row ids of those runs whose hash is another one now.
 */

import { viewOf } from '../../parquet/bytes.ts';
import { quoteName } from '../../types/quoting.ts';
import type { CopyPool } from '../copy/pool.ts';
import type { BlockRange } from '../ranges.ts';
import type { Reading } from '../source/reading.ts';
import { positionsWhere } from './positions.ts';
import { addToHash, hashAt, rowHashSql } from './row-hash.ts';
import { emptyRowIds, RowIdIndex, type RowIds } from './row-ids.ts';
import type { FileRows } from './stored-rows.ts';

/** Shorter runs would send fewer ids, but each run costs Postgres the start of a scan. */
const usualRunBlocks = 8;
/** The size of a binary ctid and xmin. */
const idBytes = 10;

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

/** Returns an SQL condition for the rows that have a value in one of these columns. */
export function hasValueIn(columns: readonly string[]): string {
  return `pg_catalog.num_nonnulls(${columns.map(quoteName)}) > 0`;
}

/**
 * Compares the stored rows of a range with the source's. Stored rows are null in `addedColumns`, so a row that has a
 * value in one of those counts as changed.
 */
export async function compareIds(
  pool: CopyPool,
  reading: Reading,
  range: BlockRange,
  stored: readonly ListedRows[],
  addedColumns: readonly string[],
): Promise<RangeDifference> {
  // A policy or a partition's bounds may make Postgres use an index, all of which it would scan again for each run.
  const runBlocks = reading.isDirect ? usualRunBlocks : Math.max(range.blocks, 1);
  const runs = Math.max(1, Math.ceil(range.blocks / runBlocks));
  const runOf = (block: number): number => Math.min(Math.floor((block - range.firstBlock) / runBlocks), runs - 1);

  const hashes = new Int32Array(2 * runs);
  for (const { ids, positions } of stored) {
    for (const at of positions) {
      const block = ids.blocks[at] as number;
      addToHash(hashes, 2 * runOf(block), block, ids.offsets[at] as number, ids.xmins[at] as number);
    }
  }
  const query = changedRunsQuery(range, runBlocks, hashes, addedColumns);
  const answer = await pool.fetch({ dependencies: reading.dependencies, query });
  const { changedRuns, ids } = decodeRuns(answer, runs);

  const index = new RowIdIndex(ids);
  const isStored = new Uint8Array(ids.blocks.length);
  const gone = stored.map((part) => {
    const positions: number[] = [];
    for (const position of part.positions) {
      if (!changedRuns[runOf(part.ids.blocks[position] as number)]) continue;
      const match = index.find(part.ids, position);
      if (match < 0) positions.push(position);
      else isStored[match] = 1;
    }
    return { file: part.file, positions: Uint32Array.from(positions) };
  });
  return { gone, ids, added: positionsWhere(isStored, 0) };
}

/** Returns a query with one value for each changed run: its number in four bytes, and then its rows' ids. */
function changedRunsQuery(
  { from, firstBlock }: BlockRange,
  runBlocks: number,
  hashes: Int32Array,
  addedColumns: readonly string[],
): string {
  const runs = hashes.length / 2;
  const stored = Array.from({ length: runs }, (_, run) => hashAt(hashes, 2 * run));
  // No stored row has the xmin 0.
  const xmin = addedColumns.length > 0 ? `CASE WHEN ${hasValueIn(addedColumns)} THEN '0'::xid ELSE xmin END` : 'xmin';
  const edge = (block: string): string => `pg_catalog.format('(%s,0)', ${block})::tid`;
  const rows = `${from} AND ctid >= "the run".low AND ctid < "the run".high`;
  return `SELECT pg_catalog.int4send(number::int4 - 1) || (
      SELECT coalesce(pg_catalog.string_agg(pg_catalog.tidsend(ctid) || pg_catalog.xidsend(${xmin}), ''), '') FROM ${rows})
    FROM (SELECT number, hash, ${edge(`${firstBlock} + (number - 1) * ${runBlocks}`)} AS low,
        ${edge(`CASE number WHEN ${runs} THEN ${2 ** 32 - 1} ELSE ${firstBlock} + number * ${runBlocks} END`)} AS high
      FROM pg_catalog.unnest('{${stored}}'::int8[]) WITH ORDINALITY stored(hash, number) OFFSET 0) "the run"
    WHERE hash <> (SELECT coalesce(${rowHashSql(xmin)}, 0) FROM ${rows})`;
}

function decodeRuns(values: readonly Uint8Array[], runs: number): { changedRuns: Uint8Array; ids: RowIds } {
  const changedRuns = new Uint8Array(runs);
  const ids = emptyRowIds(values.reduce((sum, { length }) => sum + (length - 4) / idBytes, 0));
  let index = 0;
  for (const value of values.map(viewOf)) {
    changedRuns[value.getInt32(0)] = 1;
    for (let at = 4; at < value.byteLength; at += idBytes, index++) {
      ids.blocks[index] = value.getUint32(at);
      ids.offsets[index] = value.getUint16(at + 4);
      ids.xmins[index] = value.getUint32(at + 6);
    }
  }
  return { changedRuns, ids };
}

/** Moves and compares rows of our own Parquet files. Both pause between row groups, so that timers and sockets get a turn. */

import { setImmediate } from 'node:timers/promises';
import type { StoredField } from '../types/stored.ts';
import type { Bytes } from './bytes.ts';
import type { ParquetFile } from './file.ts';
import { type ColumnValues, ParquetReader, type StoredRowGroup } from './reader.ts';
import { ParquetWriter } from './writer.ts';

/** Some rows of a local file, by their positions. */
export interface RowSelection {
  readonly path: string;
  readonly positions: Uint32Array;
}

/** Reads a file's row groups, and keeps the last one decoded. */
class GroupCursor {
  private readonly reader: ParquetReader;
  private current: { group: StoredRowGroup; columns: ColumnValues[] } | undefined;

  constructor(
    path: string,
    private readonly fields: readonly StoredField[],
  ) {
    this.reader = new ParquetReader(path);
  }

  groupAt(position: number): { group: StoredRowGroup; columns: ColumnValues[] } {
    if (this.current && holds(this.current.group, position)) return this.current;
    const group = this.reader.groups.find((candidate) => holds(candidate, position));
    if (!group) throw new Error(`A data file has no row ${position}`);
    this.current = { group, columns: this.fields.map((field) => this.reader.column(group, field)) };
    return this.current;
  }
}

function holds({ start, rows }: StoredRowGroup, position: number): boolean {
  return position >= start && position < start + rows;
}

/**
 * Writes the selected rows to a new file, in the order given. There must be at least one. A file may appear in several
 * selections, and is decoded only once if its positions rise throughout.
 */
export async function writeRows(
  path: string,
  fields: readonly StoredField[],
  selections: readonly RowSelection[],
): Promise<ParquetFile> {
  const rows = selections.reduce((sum, { positions }) => sum + positions.length, 0);
  const writer = new ParquetWriter(path, fields, rows);
  const cursors = new Map<string, GroupCursor>();
  try {
    for (const selection of selections) {
      const cursor = cursors.get(selection.path) ?? new GroupCursor(selection.path, fields);
      cursors.set(selection.path, cursor);
      for (let index = 0; index < selection.positions.length; ) {
        index += appendRun(writer, cursor, selection.positions, index);
        if (writer.room > 0) continue;
        writer.writeRowGroup();
        await setImmediate();
      }
      const isDone = selection === selections.findLast((other) => other.path === selection.path);
      if (isDone) cursors.delete(selection.path);
    }
    return writer.finish();
  } catch (error) {
    writer.discard();
    throw error;
  }
}

/** Appends the row at `positions[index]` and those that directly follow it, and returns how many they are. */
function appendRun(writer: ParquetWriter, cursor: GroupCursor, positions: Uint32Array, index: number): number {
  const position = positions[index] as number;
  const { group, columns } = cursor.groupAt(position);
  const first = position - group.start;
  const most = Math.min(writer.room, group.rows - first, 1024);
  let count = 1;
  while (count < most && positions[index + count] === position + count) count++;

  let bytes = 0;
  const append = (target: Bytes, source: DataView, starts: Int32Array): void => {
    const size = (starts[first + count] as number) - (starts[first] as number);
    target.copy(source, starts[first] as number, size);
    bytes += size;
  };
  for (const [number, target] of writer.columns.entries()) {
    const { entries, entryStarts, values, valueStarts } = columns[number] as ColumnValues;
    append(target.entries, entries, entryStarts);
    append(target.values, values, valueStarts);
  }
  writer.countRows(count, bytes);
  return count;
}

/**
 * Compares each selected row of `left` with the row at the same index in `right`, and returns a 1 for each pair that
 * differs in one of the fields. The positions of `left` must rise.
 */
export async function differingRows(
  fields: readonly StoredField[],
  left: RowSelection,
  right: RowSelection,
): Promise<Uint8Array> {
  const [leftReader, rightReader] = [new ParquetReader(left.path), new ParquetReader(right.path)];
  const differs = new Uint8Array(left.positions.length).fill(1);
  let next = 0;
  for (const leftGroup of leftReader.groups) {
    const inGroup: number[] = [];
    while (next < differs.length && holds(leftGroup, left.positions[next] as number)) inGroup.push(next++);
    for (const rightGroup of rightReader.groups) {
      const pairs = inGroup.filter((index) => holds(rightGroup, right.positions[index] as number));
      if (pairs.length === 0) continue;
      for (const index of pairs) differs[index] = 0;
      for (const field of fields) {
        const [a, b] = [leftReader.column(leftGroup, field), rightReader.column(rightGroup, field)];
        for (const index of pairs) {
          const rowOfA = (left.positions[index] as number) - leftGroup.start;
          const rowOfB = (right.positions[index] as number) - rightGroup.start;
          const isSame =
            isEqual(a.entries, a.entryStarts, rowOfA, b.entries, b.entryStarts, rowOfB) &&
            isEqual(a.values, a.valueStarts, rowOfA, b.values, b.valueStarts, rowOfB);
          if (!isSame) differs[index] = 1;
        }
      }
      await setImmediate();
    }
  }
  return differs;
}

function isEqual(
  a: DataView,
  aStarts: Int32Array,
  aRow: number,
  b: DataView,
  bStarts: Int32Array,
  bRow: number,
): boolean {
  const aStart = aStarts[aRow] as number;
  const bStart = bStarts[bRow] as number;
  const size = (aStarts[aRow + 1] as number) - aStart;
  if (size !== (bStarts[bRow + 1] as number) - bStart) return false;
  let at = 0;
  for (; at + 4 <= size; at += 4) if (a.getInt32(aStart + at) !== b.getInt32(bStart + at)) return false;
  for (; at < size; at++) if (a.getUint8(aStart + at) !== b.getUint8(bStart + at)) return false;
  return true;
}

import type { Inventory } from '../replica/damage.ts';
import { holdsArchivedRows } from '../replica/table-files.ts';
import type { DeleteFile, ReplicaColumn, ReplicaFile } from '../replica/version.ts';
import { layoutOf } from './columns.ts';
import { hashOf } from './hash.ts';
import type { TablePlan } from './plan.ts';
import { continuesHistory } from './source/history.ts';
import type { SourceSnapshot } from './source/snapshot.ts';

/** How a table is to be stored in this run. */
export interface TableLayout {
  readonly columns: readonly ReplicaColumn[];
  readonly rangeBlocks: number;
}

/** What a sync can use of a table's last copy. */
export interface StartingPoint {
  /**
   * Whether the stored row ids and fingerprints still mean what they did. If not, a stored row can stay only once its
   * values have been compared with a new copy.
   */
  readonly isTrusted: boolean;
  /** The mirrored data files that are intact. One whose list of row ids is damaged has none here. */
  readonly files: readonly ReplicaFile[];
  readonly deletes: readonly DeleteFile[];
  /** The fingerprint of each range, if it is trusted and all the range's rows are in those files. */
  readonly fingerprints: readonly (string | undefined)[];
  /** The names of the columns that the last copy did not have. */
  readonly addedColumns: readonly string[];
}

/** Returns the `TableOrigin.signature` of a copy that was made during one run of a `server`. */
export function signatureOf(server: string, plan: TablePlan, { columns, rangeBlocks }: TableLayout): string {
  const computed = new Map(plan.columns.map(({ source }) => [source.number, source.computed]));
  // The signature names the server's run, because a server restored from a backup can give another row the same ctid
  // and xmin.
  return hashOf([
    [server, plan.identity, plan.relation.filenode, rangeBlocks],
    columns.map(definitionOf),
    columns.map(({ number }) => computed.get(number) ?? null),
  ]);
}

function definitionOf(column: ReplicaColumn): unknown[] {
  return [column.number, column.typeHash, column.fieldId, layoutOf(column)];
}

/** Whether the stored files can be a part of a table with this layout. A column that they lack is null in them. */
function fitsLayout({ previous, reading }: TablePlan, { columns, rangeBlocks }: TableLayout): boolean {
  if (previous?.origin.rangeBlocks !== rangeBlocks) return false;
  if ((previous.columns.length === 0) !== (columns.length === 0)) return false;
  // The values of a column that may no longer be read must leave the files.
  if (previous.columns.some(({ name }) => reading.hidden.includes(name))) return false;
  return columns.every(({ fieldId, stored }) => {
    const old = previous.columns.find((column) => column.fieldId === fieldId);
    return old ? JSON.stringify(old.stored) === JSON.stringify(stored) : fieldId > previous.iceberg.lastFieldId;
  });
}

/**
 * Whether a row with the same ctid and xmin as in the last copy still has the same values, in the columns that it had
 * then. It must be the same heap in the same history, and each of those columns must be dropped or as it was.
 */
export function continuesLastCopy(snapshot: SourceSnapshot, plan: TablePlan, layout: TableLayout): boolean {
  const { previous, reading } = plan;
  if (!previous || !reading.ranged || !fitsLayout(plan, layout)) return false;
  if (!continuesHistory(snapshot, previous.moment)) return false;
  const then = { columns: previous.columns, rangeBlocks: layout.rangeBlocks };
  if (signatureOf(previous.moment.server, plan, then) !== previous.origin.signature) return false;
  return layout.columns.every((column) => {
    const old = previous.columns.find(({ number, fieldId }) => number === column.number || fieldId === column.fieldId);
    return !old || JSON.stringify(definitionOf(old)) === JSON.stringify(definitionOf(column));
  });
}

export const nothingStored: StartingPoint = {
  isTrusted: false,
  files: [],
  deletes: [],
  fingerprints: [],
  addedColumns: [],
};

/** Leaves out what is damaged, so that the sync finds those rows missing and copies them again. */
export function startingPoint(
  snapshot: SourceSnapshot,
  inventory: Inventory,
  plan: TablePlan,
  layout: TableLayout,
): StartingPoint {
  const { previous, reading } = plan;
  if (!previous || !reading.ranged || !fitsLayout(plan, layout)) return nothingStored;
  const isTrusted = continuesLastCopy(snapshot, plan, layout);
  const { deletes = [] } = previous;
  const damagedDeletes = deletes.filter((file) => inventory.faultOf(file));
  const hasList = ({ rowIds }: ReplicaFile): boolean => rowIds !== undefined && !inventory.faultOf(rowIds);
  // Only its list says which ranges the rows of a recent file belong to.
  const isUsable = (file: ReplicaFile): boolean =>
    !inventory.faultOf(file) &&
    !damagedDeletes.some(({ deleted }) => file.key in deleted) &&
    (!file.recent || hasList(file));
  const mirrored = previous.files.filter((file) => !holdsArchivedRows(file));
  const lost = mirrored.filter((file) => !isUsable(file));
  const isWhole = (range: number): boolean => !lost.some((file) => file.recent || file.range === range);
  const added = layout.columns.filter(({ fieldId }) => !previous.columns.some((old) => old.fieldId === fieldId));
  return {
    isTrusted,
    files: mirrored.filter(isUsable).map((file) => (hasList(file) ? file : withoutRowIds(file))),
    deletes: deletes.filter((file) => !damagedDeletes.includes(file)),
    fingerprints: previous.origin.fingerprints.map((known, range) => (isTrusted && isWhole(range) ? known : undefined)),
    addedColumns: added.map(({ name }) => name),
  };
}

function withoutRowIds({ rowIds, ...file }: ReplicaFile): ReplicaFile {
  return file;
}

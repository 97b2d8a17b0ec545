import { liveRows } from '../../replica/deletes.ts';
import { holdsArchivedRows, rowFiles } from '../../replica/table-files.ts';
import type { ReplicaColumn, ReplicaFile, ReplicaTable } from '../../replica/version.ts';
import type { TableCopy } from '../copy-table.ts';
import type { RowSet } from '../duckdb.ts';
import { hashOf } from '../hash.ts';
import type { TablePlan } from '../plan.ts';

/**
 * One table of a family, with the copy of the source's rows and the files of the rows that only the replica still has.
 */
export interface FamilyMember {
  readonly plan: TablePlan;
  copy: TableCopy;
  archived: readonly ReplicaFile[];
}

/** Rows that are present elsewhere, and that a table's archive therefore need not keep. */
export interface PresentFiles extends RowSet {
  readonly columns: readonly ReplicaColumn[];
}

/** Stored rows that may be gone from the source. */
export interface Candidates extends RowSet {
  /** For each of the table's columns, the corresponding column of these files, if they have one. */
  readonly columns: readonly (ReplicaColumn | undefined)[];
  /** How many columns the files have. */
  readonly width: number;
  /** Set if this is one file of the table's own archived rows. It can stay as it is if none of them has come back. */
  readonly isArchived?: boolean;
}

export function isUnchanged(old: ReplicaColumn, column: ReplicaColumn): boolean {
  return old.typeHash === column.typeHash && hashOf(old.stored) === hashOf(column.stored);
}

/** Whether the table has the columns, key and parents that it had. */
function hasSameStructure({ plan: { previous, ancestors }, copy }: FamilyMember): boolean {
  return hashOf([previous?.columns, previous?.ancestors]) === hashOf([copy.columns, ancestors]);
}

export function hasChanged(member: FamilyMember): boolean {
  const { files = [], deletes } = member.plan.previous ?? {};
  const before = rowFiles({ files: files.filter((file) => !holdsArchivedRows(file)), deletes });
  const now = rowFiles(member.copy);
  return !hasSameStructure(member) || String(before.map(({ key }) => key)) !== String(now.map(({ key }) => key));
}

export function candidatesOf(
  member: FamilyMember,
  family: readonly FamilyMember[],
  departed: readonly ReplicaTable[],
): Candidates[] {
  const { plan, copy } = member;
  const { previous } = plan;
  const candidates: Candidates[] = [];
  if (previous) {
    const { deletes } = previous;
    const own = { columns: plan.columns.map((column) => column.previous), width: previous.columns.length, deletes };
    const kept = new Set(copy.files.map(({ key }) => key));
    const touched = previous.files.filter((file) => !holdsArchivedRows(file) && !copy.untouched.has(file.key));
    const hasNewDeletes = (file: ReplicaFile): boolean =>
      kept.has(file.key) && liveRows(copy, file) < liveRows(previous, file);
    candidates.push({ ...own, files: touched.filter(({ key }) => !kept.has(key)) });
    candidates.push({ ...own, files: touched.filter(hasNewDeletes), among: copy.deletes });
    for (const file of previous.files.filter(holdsArchivedRows))
      candidates.push({ ...own, files: [file], isArchived: true });
  }
  // The rows of a table that has left go to its nearest ancestor that is still an archive in this family.
  const archives = new Set(family.filter(({ plan }) => plan.archive).map(({ plan }) => plan.folder));
  for (const { ancestors, columns, files, deletes } of departed) {
    if (ancestors.find((ancestor) => archives.has(ancestor)) !== plan.folder) continue;
    const names = plan.columns.map((column) => column.previous?.name ?? column.source.name);
    candidates.push({
      files,
      deletes,
      columns: names.map((name) => columns.find((old) => old.name === name)),
      width: columns.length,
    });
  }
  return candidates.filter(({ files }) => files.length > 0);
}

/**
 * Returns the rows that a table's candidates are compared with. A row may move between partitions, so the rows of the
 * whole family count if all of its tables identify rows in the same way.
 */
export function presentFor(member: FamilyMember, family: readonly FamilyMember[]): PresentFiles[] {
  const hasKey = ({ plan }: FamilyMember): boolean => plan.columns.some(({ source }) => source.inKey);
  const root = family.find(({ plan }) => !family.some((other) => plan.ancestors.includes(other.plan.folder))) ?? member;
  const together = root.plan.relation.kind === 'p' && (hasKey(root) || !hasKey(member));
  return (together ? family : [member]).map((other) => {
    const { plan, copy, archived } = other;
    const files = plan.ancestors.includes(member.plan.folder) ? [...copy.files, ...archived] : copy.files;
    // Each key was in only one file at the last sync, so a candidate's key can now be only in a new file.
    const onlyNew = hasKey(member) && hasSameStructure(member) && hasSameStructure(other);
    return {
      columns: copy.columns,
      deletes: copy.deletes,
      files: onlyNew ? files.filter(({ addedIn }) => addedIn === 0) : files,
    };
  });
}

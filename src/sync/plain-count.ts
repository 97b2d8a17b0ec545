import { canonicalSettings } from '../types/stored.ts';
import type { Target } from './plan.ts';
import { assertUnaltered } from './source/ddl.ts';
import { qualifiedName } from './source/relation.ts';
import type { Survey } from './survey.ts';

export interface CountMismatch {
  readonly state: 'damaged' | 'changed';
  readonly detail: string;
}

/**
 * Counts a table as its users do, with a plain SELECT, and compares that with what the sync's way of reading found in the
 * table and its children. Both are of one snapshot, so a difference means that a sync misses rows, or reads too many.
 */
export async function compareWithPlainCount(
  survey: Survey,
  target: Target,
  rowsRead: (target: Target) => number | undefined,
): Promise<CountMismatch | undefined> {
  const { relation, folder } = target;
  const isMember = (other: Target): boolean => other.folder === folder || other.ancestors.includes(folder);
  const isReadable = (other: Target): boolean => other.relation.access !== 'none';
  // The count of a parent covers its children.
  const isCovered = survey.selected.some((other) => target.ancestors.includes(other.folder) && isReadable(other));
  if (isCovered || !isReadable(target) || !relation.populated) return undefined;
  const members = survey.selected.filter(isMember);
  const counts = members.map(rowsRead);
  if (counts.includes(undefined)) return undefined;
  // A parent that is stored but not selected may still decide which rows are read.
  const plans = await Promise.all(members.map(survey.plan));
  if (plans.some(({ reading }) => relation.ancestors.includes(reading.through))) return undefined;

  const selected = new Set(members.map((member) => member.folder));
  const excluded = survey.existing.filter((other) => isMember(other) && !selected.has(other.folder));
  const filter =
    excluded.length > 0 ? ` WHERE tableoid <> ALL ('{${excluded.map(({ relation }) => relation.oid)}}')` : '';
  const { holder } = survey.snapshot;
  const sql = `SELECT pg_catalog.count(*) FROM ${qualifiedName(relation)}${filter}`;
  const { rows } = await holder.run((client) => client.query(sql), canonicalSettings.search_path);
  const [counted, read] = [Number(rows[0].count), counts.reduce((sum: number, count) => sum + (count ?? 0), 0)];
  if (counted === read) return undefined;

  for (const { reading } of plans) await assertUnaltered(holder, reading.dependencies);
  const detail = `a plain SELECT counts ${counted} rows, and a sync reads ${read}`;
  // A snapshot does not reach the rows of a foreign or distributed table, so those may have changed in between.
  const isOutOfReach = members.some(({ relation }) => relation.kind === 'f' || relation.distributed);
  return { state: isOutOfReach ? 'changed' : 'damaged', detail };
}

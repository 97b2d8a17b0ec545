import pLimit from 'p-limit';
import { total } from '../collections/total.ts';
import { allEnded } from '../concurrency/waiting.ts';
import { holdsArchivedRows } from '../replica/table-files.ts';
import type { ReplicaTable } from '../replica/version.ts';
import { Archiver, type WritingRun } from './archive/archive.ts';
import { candidatesOf, type FamilyMember, hasChanged, presentFor } from './archive/members.ts';
import { copyTable, retryWithWiderTypes, type SyncRun } from './copy-table.ts';
import { pinIntact } from './damage.ts';
import { filesOf, type ScratchDuckDB, withScratchDuckDB } from './duckdb.ts';
import { attributeErrorsTo } from './failures.ts';
import type { TableDraft } from './next-version.ts';
import type { TablePlan } from './plan.ts';
import { rowsIn } from './ranges.ts';
import { shareFieldIds, shareTypes } from './shared-columns.ts';

export interface SyncedTable {
  readonly draft: TableDraft;
  readonly rowsCopied: number;
}

/** Archives are computed one at a time, which bounds the memory that they take. */
const oneAtATime = pLimit(1);

/**
 * Copies a table with its partitions and inheritance children, and updates the archives among them. `departed` lists
 * the stored tables that used to belong to one of these archives. If one table fails, the error is thrown only after
 * the work on all the others has ended.
 */
export async function syncFamily(
  run: SyncRun,
  plans: readonly TablePlan[],
  departed: readonly ReplicaTable[],
): Promise<SyncedTable[]> {
  const members = await copyWithSharedTypes(run, plans);

  const { lease } = run;
  const isDue = (member: FamilyMember): boolean =>
    member.plan.archive && candidatesOf(member, members, departed).length > 0;
  const hasArchive = plans.some((plan) => plan.archive);
  const due = hasArchive && (departed.length > 0 || members.some(hasChanged)) ? members.filter(isDue) : [];
  // Partitions come first, so that a parent does not archive the rows that one of its partitions has archived.
  due.sort((a, b) => b.plan.ancestors.length - a.plan.ancestors.length);
  if (lease && due.length > 0) {
    await oneAtATime(withScratchDuckDB, async (duckdb) => {
      for (const member of due)
        await attributeErrorsTo(member.plan, archive({ ...run, lease }, duckdb, member, members, departed));
    });
  }
  return members.map((member) => ({ draft: draftOf(run, member), rowsCopied: member.copy.rowsCopied }));
}

/** Copies the tables. If one has to widen a column, the others that share it are copied again in the wider type. */
async function copyWithSharedTypes(run: SyncRun, plans: readonly TablePlan[]): Promise<FamilyMember[]> {
  const copyMember = async (plan: TablePlan): Promise<FamilyMember> => {
    const archived = plan.archive ? (plan.previous?.files.filter(holdsArchivedRows) ?? []) : [];
    return { plan, copy: await attributeErrorsTo(plan, copyTable(run, plan)), archived };
  };
  shareTypes(plans);
  shareFieldIds(plans);
  const members = new Map<TablePlan, FamilyMember>();
  for (let due = plans; due.length > 0; due = shareTypes(plans)) {
    for (const member of await allEnded(due.map(copyMember))) members.set(member.plan, member);
  }
  return [...members.values()];
}

async function archive(
  run: WritingRun,
  duckdb: ScratchDuckDB,
  member: FamilyMember,
  family: readonly FamilyMember[],
  departed: readonly ReplicaTable[],
): Promise<void> {
  let isFirstPass = true;
  member.archived = await retryWithWiderTypes(member.plan, async () => {
    // An archived value has widened a column, so the source's rows must be stored in the wider layout too.
    if (!isFirstPass) member.copy = await copyTable(run, member.plan);
    isFirstPass = false;
    const candidates = candidatesOf(member, family, departed);
    const present = presentFor(member, family);
    const pin = await pinIntact(run.store, [...candidates, ...present].flatMap(filesOf));
    return new Archiver(run, duckdb, member, present).archive(candidates).finally(pin.release);
  });
}

function draftOf({ snapshot }: SyncRun, { plan, copy, archived }: FamilyMember): TableDraft {
  const { columns, lastFieldId, files, deletes, origin } = copy;
  const { schemaPrefix, schema, name, relation, ancestors, archive, warnings } = plan;
  return {
    schemaPrefix,
    schema,
    name,
    columns,
    rows: rowsIn(origin.fingerprints) + total(archived, 'rows'),
    files: [...files, ...archived],
    ...(deletes.length > 0 && { deletes }),
    ...(relation.kind === 'p' && { partitioned: true }),
    ...(!relation.populated && archived.length === 0 && { unpopulated: true }),
    ...(archive && { archive }),
    ancestors,
    moment: snapshot.moment,
    origin,
    warnings,
    lastFieldId,
  };
}

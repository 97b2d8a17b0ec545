import type pg from 'pg';
import { folderOf } from '../replica/names.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import { CopyPool, defaultConnections } from './copy/pool.ts';
import type { SyncOptions } from './options.ts';
import { planTable, replicaNameOf, type TablePlan, type Target, targetsOf } from './plan.ts';
import { selectExclusions, selectRelations, withoutDerivedViews } from './selection.ts';
import type { ExcludedColumn } from './source/excluded-columns.ts';
import { prepareReadings } from './source/reading.ts';
import type { SourceRelation } from './source/relation.ts';
import { listRelations } from './source/relations.ts';
import { type SourceSnapshot, takeSnapshot } from './source/snapshot.ts';

/** A snapshot of the source, its tables, and the means to read them. Syncs and `verify` both start from one. */
export interface Survey {
  readonly snapshot: SourceSnapshot;
  /** The caller must close the pool. */
  readonly pool: CopyPool;
  /** Every table of the source, selected or not. */
  readonly existing: readonly Target[];
  readonly selected: readonly Target[];
  readonly excludedColumns: readonly ExcludedColumn[];
  /** Plans how to copy a table. If it cannot be read, the error says why. */
  plan(target: Target): Promise<TablePlan>;
}

export async function surveySource(
  client: pg.Client,
  base: ReplicaVersion,
  options: SyncOptions,
  warn: (message: string) => void,
): Promise<Survey> {
  const { url, schemaPrefix, preserveUnsynced, connections = defaultConnections } = options;
  const snapshot = await takeSnapshot(client, connections > 1);
  const relations = await listRelations(snapshot.holder);
  const { selected: matching, isArchive } = selectRelations(relations, options, warn);
  const exclusions = await selectExclusions(snapshot.holder, relations, options, warn);
  const selected = withoutDerivedViews(matching, exclusions, warn);
  const targets = targetsOf(selected, schemaPrefix, base);

  const replicated = new Set([...targets, ...(preserveUnsynced ? base.tables : [])].map(folderOf));
  const isReplicated = (relation: SourceRelation): boolean =>
    replicated.has(folderOf(replicaNameOf(relation, schemaPrefix)));
  const readingOf = await prepareReadings(snapshot.holder, selected, isReplicated, exclusions.columns);
  return {
    snapshot,
    pool: new CopyPool(url, snapshot, connections, warn),
    existing: targetsOf(relations, schemaPrefix, base),
    selected: targets,
    excludedColumns: exclusions.columns,
    plan: async (target) =>
      planTable(target, await readingOf(target.relation), snapshot, isArchive(target.relation), options),
  };
}

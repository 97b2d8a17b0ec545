import type pg from 'pg';
import { folderOf } from '../replica/names.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import { CopyPool, defaultConnections } from './copy/pool.ts';
import { createThrottle } from './copy/throttle.ts';
import type { SyncOptions } from './options.ts';
import { planTable, replicaNameOf, type TablePlan, type Target, targetsOf } from './plan.ts';
import { selectExclusions, selectRelations, withoutDerivedViews } from './selection.ts';
import type { ExcludedColumn } from './source/excluded-columns.ts';
import { prepareReadings } from './source/reading.ts';
import type { SourceRelation } from './source/relation.ts';
import { listRelations } from './source/relations.ts';
import { type SizeReader, sizeReader } from './source/sizes.ts';
import { type SnapshotConnection, type SourceSnapshot, takeSnapshot } from './source/snapshot.ts';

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

/** The source's tables and their columns. It holds for every snapshot until DDL changes one of them. */
export interface SourceCatalog extends Pick<Survey, 'excludedColumns'> {
  targets(base: ReplicaVersion): Pick<Survey, 'existing' | 'selected'>;
  planner(snapshot: SourceSnapshot, readSizes: SizeReader): Survey['plan'];
}

export async function surveySource(
  client: pg.Client,
  base: ReplicaVersion,
  options: SyncOptions,
  warn: (message: string) => void,
): Promise<Survey> {
  const { url, connections = defaultConnections } = options;
  const snapshot = await takeSnapshot(client, connections > 1);
  const catalog = await readSourceCatalog(snapshot.holder, base, options, warn);
  const { existing, selected } = catalog.targets(base);
  const relations = selected.map(({ relation }) => relation);
  return {
    snapshot,
    pool: new CopyPool(url, snapshot, connections, warn, createThrottle(options.maxSourceRate)),
    existing,
    selected,
    excludedColumns: catalog.excludedColumns,
    plan: catalog.planner(snapshot, sizeReader(snapshot.holder, relations)),
  };
}

export async function readSourceCatalog(
  connection: SnapshotConnection,
  base: ReplicaVersion,
  options: SyncOptions,
  warn: (message: string) => void,
): Promise<SourceCatalog> {
  const { schemaPrefix, preserveUnsynced } = options;
  const relations = await listRelations(connection);
  const { selected: matching, isArchive } = selectRelations(relations, options, warn);
  const exclusions = await selectExclusions(connection, relations, options, warn);
  const selected = withoutDerivedViews(matching, exclusions, warn);

  const folderFor = (relation: SourceRelation): string => folderOf(replicaNameOf(relation, schemaPrefix));
  const replicated = new Set([...selected.map(folderFor), ...(preserveUnsynced ? base.tables : []).map(folderOf)]);
  const isReplicated = (relation: SourceRelation): boolean => replicated.has(folderFor(relation));
  const readingOf = await prepareReadings(connection, selected, isReplicated, exclusions.columns);
  return {
    excludedColumns: exclusions.columns,
    targets: (version) => ({
      existing: targetsOf(relations, schemaPrefix, version),
      selected: targetsOf(selected, schemaPrefix, version),
    }),
    planner: (snapshot, readSizes) => async (target) => {
      const reading = await readingOf(target.relation, snapshot.holder, readSizes);
      return planTable(target, reading, snapshot, isArchive(target.relation), options);
    },
  };
}

import pLimit from 'p-limit';
import { total } from '../collections/total.ts';
import type { ObjectStore } from '../storage/store.ts';
import { liveRows } from './deletes.ts';
import { listVersions, readVersion } from './history.ts';
import { byFolder, folderOf } from './names.ts';
import { holdsArchivedRows, rowFiles } from './table-files.ts';
import { newestUntil } from './thinning.ts';
import type { ReplicaTable, ReplicaVersion, SlotPosition } from './version.ts';

/**
 * What `status` reports about a table. Times are in ISO 8601. A table that has never synced has an error and no times.
 */
export interface TableStatus {
  readonly schema: string;
  readonly name: string;
  /** A partitioned table's counts are those of all its partitions. */
  readonly partitioned: boolean;
  readonly archive: boolean;
  readonly rows: number;
  /** How many of `rows` have been deleted at the source. */
  readonly archivedRows: number;
  /** The number of its data files and delete files. */
  readonly files: number;
  /** The size of those files. */
  readonly bytes: number;
  /** The time of the source snapshot that the rows come from. */
  readonly syncedAt: string | null;
  /** Whether its changes are found by a replication slot or by scanning. A partitioned table is scanned if a partition is. */
  readonly followedBy: 'slot' | 'scan' | null;
  /** Why a sync that has a slot scans it, such as "it is unlogged". */
  readonly scanReason: string | null;
  readonly changedAt: string | null;
  readonly lastError: string | null;
  readonly failedAt: string | null;
  readonly warning: string | null;
}

export interface VersionStatus {
  readonly number: number;
  readonly publishedAt: string;
  readonly tables: number;
  readonly changedTables: number;
  readonly failedTables: number;
  readonly rows: number;
  readonly bytes: number;
  /** The last time at which it is known to have been the newest version. The newest version has none. */
  readonly newestUntil?: string | undefined;
  /** How many of the versions that followed it have been thinned out. */
  readonly thinnedVersions?: number;
}

/** A replication slot as it was at the newest snapshot that was taken with it. */
export interface SlotStatus extends SlotPosition {
  readonly at: string;
}

export function slotStatuses({ tables }: ReplicaVersion): SlotStatus[] {
  const slots = tables.flatMap(({ schemaPrefix, moment: { slot, at } }) => (slot ? { schemaPrefix, slot, at } : []));
  slots.sort((a, b) => Date.parse(a.at) - Date.parse(b.at));
  return [
    ...new Map(slots.map(({ schemaPrefix, slot, at }) => [`${slot.name} ${schemaPrefix}`, { ...slot, at }])).values(),
  ];
}

function followedByOf(parts: readonly ReplicaTable[]): 'slot' | 'scan' {
  return parts.every(({ following }) => following && !following.scanReason) ? 'slot' : 'scan';
}

export function tableStatuses(version: ReplicaVersion): TableStatus[] {
  const [tables, failures] = [byFolder(version.tables), byFolder(version.failures)];
  const withPartitions = (table: ReplicaTable | undefined): ReplicaTable[] => {
    if (!table) return [];
    if (!table.partitioned) return [table];
    return version.tables.filter((part) => part === table || part.ancestors.includes(folderOf(table)));
  };
  const statuses = [...byFolder([...version.failures, ...version.tables])].map(([folder, { schema, name }]) => {
    const [table, failure] = [tables.get(folder), failures.get(folder)];
    const parts = withPartitions(table);
    const files = parts.flatMap(rowFiles);
    const archived = parts.flatMap((part) =>
      part.files.filter(holdsArchivedRows).map((file) => ({ rows: liveRows(part, file) })),
    );
    return {
      schema,
      name,
      partitioned: table?.partitioned ?? false,
      archive: table?.archive ?? false,
      rows: total(parts, 'rows'),
      archivedRows: total(archived, 'rows'),
      files: files.length,
      bytes: total(files, 'bytes'),
      syncedAt: table?.moment.at ?? null,
      followedBy: table ? followedByOf(parts) : null,
      scanReason: table?.following?.scanReason ?? null,
      changedAt:
        parts
          .map(({ iceberg }) => iceberg.changedAt)
          .sort()
          .at(-1) ?? null,
      lastError: failure?.message ?? null,
      failedAt: failure?.at ?? null,
      warning: table?.warnings.join(' ') || null,
    };
  });
  return statuses.sort((a, b) => a.schema.localeCompare(b.schema) || a.name.localeCompare(b.name));
}

/** Caches the status of each version of a store. A version never changes, so it has to be read only once. */
const summaries = new WeakMap<ObjectStore, Map<string, VersionStatus>>();

/** The kept versions, oldest first. */
export async function versionStatuses(store: ObjectStore): Promise<VersionStatus[]> {
  const known = summaries.get(store);
  const entries = await pLimit(8).map(await listVersions(store), async ({ number, modifiedAt }) => {
    const stamp = `${number} ${modifiedAt}`;
    const status = known?.get(stamp) ?? statusOf(await readVersion(store, number));
    return status ? [[stamp, status] as const] : [];
  });
  const current = new Map(entries.flat());
  summaries.set(store, current);
  const statuses = [...current.values()];
  return statuses.map((status, index) => {
    const next = statuses[index + 1];
    const thinnedVersions = next ? next.number - status.number - 1 : 0;
    return { ...status, newestUntil: next && newestUntil(status, next).toISOString(), thinnedVersions };
  });
}

function statusOf(version: ReplicaVersion | undefined): VersionStatus | undefined {
  if (!version) return undefined;
  const { number, publishedAt, tables, failures } = version;
  return {
    number,
    publishedAt,
    tables: tables.length,
    changedTables: tables.filter(({ iceberg }) => iceberg.changedIn === number).length,
    failedTables: failures.length,
    rows: total(tables, 'rows'),
    bytes: total(tables.flatMap(rowFiles), 'bytes'),
  };
}

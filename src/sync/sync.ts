import { setTimeout } from 'node:timers/promises';
import { exportVersion, isExported } from '../replica/export.ts';
import { latestVersion, listVersions } from '../replica/history.ts';
import { Lease } from '../replica/lease.ts';
import { applyRetention } from '../replica/retention.ts';
import type { ReplicaName, ReplicaVersion, TableFailure } from '../replica/version.ts';
import type { ObjectStore, StoredObject } from '../storage/store.ts';
import { copySnapshot } from './attempt.ts';
import type { SyncedTable } from './family.ts';
import type { SyncOptions } from './options.ts';
import type { SyncObserver } from './progress.ts';
import { publish } from './publish.ts';
import { connect, disconnect } from './source/connect.ts';
import { faultOf } from './source/faults.ts';
import { surveySource } from './survey.ts';

export interface SyncReport {
  /** The version that was published. There is none after a dry run, or if no table was selected. */
  readonly version?: number;
  readonly tables: readonly SyncedTable[];
  readonly dropped: readonly ReplicaName[];
  readonly failures: readonly TableFailure[];
}

/** A version that a run published without changing any table, and the run's listing of the storage, which still holds. */
interface UnchangedVersion {
  readonly version: ReplicaVersion;
  readonly listing: readonly StoredObject[];
}

const attempts = 5;

/** Runs one sync. A table that fails is listed in the report, and an error that stops the whole run is thrown. */
export async function sync(store: ObjectStore, options: SyncOptions, observer: SyncObserver): Promise<SyncReport> {
  for (let attempt = 1; ; attempt++) {
    try {
      const { report, unchanged } = await syncOnce(store, options, observer, attempt === attempts);
      if (report.version) await exportAndExpire(store, options, unchanged);
      return report;
    } catch (error) {
      const { kind, message } = faultOf(error);
      // On a full disk, expiring old versions may be what lets the next run through.
      if (kind === 'storage' && !options.dryRun) await exportAndExpire(store, options).catch(() => {});
      if (kind !== 'run' || attempt === attempts) throw Object.assign(error as Error, { message });
      observer.warn(`Starting again from a new snapshot. ${message}`);
      await setTimeout(100 * 2 ** attempt * Math.random());
    }
  }
}

async function syncOnce(
  store: ObjectStore,
  options: SyncOptions,
  observer: SyncObserver,
  isLast: boolean,
): Promise<{ report: SyncReport; unchanged?: UnchangedVersion }> {
  const client = await connect(options.url);
  let lease: Lease | undefined;
  try {
    if (!options.dryRun) lease = await Lease.take(store);
    const base = await latestVersion(store);
    const survey = await surveySource(client, base, options, observer.warn);
    const copying = copySnapshot({ survey, store, lease, base, options, observer, isLast });
    const changes = await copying.finally(() => survey.pool.close());
    if (!changes) {
      observer.warn('No table is selected, so nothing was copied or dropped.');
      return { report: { tables: [], dropped: [], failures: [] } };
    }
    const version = lease && (await publish(store, lease, changes));
    const failures = [...changes.failures, ...changes.lost];
    const report = { version: version?.number, tables: changes.synced, dropped: changes.dropped, failures };
    const isUnchanged = version !== undefined && hasSameMetadata(base, version);
    return { report, unchanged: isUnchanged ? { version, listing: changes.listing } : undefined };
  } finally {
    // A lease that cannot be ended expires by itself.
    await Promise.allSettled([disconnect(client), lease?.end()]);
  }
}

/** Whether `version` directly follows `base`, and needs no change to any table's Iceberg metadata. */
function hasSameMetadata(base: ReplicaVersion, version: ReplicaVersion): boolean {
  const metadataOf = ({ tables }: ReplicaVersion): string =>
    String(tables.filter(isExported).map(({ iceberg }) => `${iceberg.uuid} ${iceberg.changedIn}`));
  return version.number === base.number + 1 && metadataOf(version) === metadataOf(base);
}

/** Writes the newest version's Iceberg metadata, and then deletes what has expired. */
async function exportAndExpire(
  store: ObjectStore,
  { retention, full }: SyncOptions,
  unchanged?: UnchangedVersion,
): Promise<void> {
  // A large version takes a while to read, and usually the newest is the one that this run has just published.
  const newest = unchanged && (await listVersions(store, unchanged.version.number)).at(-1);
  const known = newest?.number === unchanged?.version.number ? unchanged : undefined;
  const version = known?.version ?? (await latestVersion(store));
  await exportVersion(store, version, full, known?.listing);
  await applyRetention(store, retention, version.number);
}

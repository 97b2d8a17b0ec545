import { setTimeout } from 'node:timers/promises';
import { latestVersion } from '../replica/history.ts';
import { Lease } from '../replica/lease.ts';
import { exportedKeys } from '../replica/metadata-keys.ts';
import type { ReplicaName, ReplicaVersion, TableFailure } from '../replica/version.ts';
import type { ObjectStore } from '../storage/store.ts';
import { type CopiedSnapshot, copySnapshot } from './attempt.ts';
import type { SyncedTable } from './family.ts';
import type { SyncOptions } from './options.ts';
import type { SyncObserver } from './progress.ts';
import { publish } from './publish.ts';
import { connect, disconnect } from './source/connect.ts';
import { faultOf } from './source/faults.ts';
import { surveySource } from './survey.ts';
import { Upkeep, type VersionListing } from './upkeep.ts';

export interface SyncReport {
  /** The version that was published. There is none after a dry run, or if no table was selected. */
  readonly version?: number;
  readonly tables: readonly SyncedTable[];
  readonly dropped: readonly ReplicaName[];
  readonly failures: readonly TableFailure[];
}

const attempts = 5;

/**
 * Holds the `Upkeep` that repeated runs share, if a table failed in the last of them. Damage may be the cause, so the next
 * run looks for it even if that is not due.
 */
const withFailures = new WeakSet<Upkeep>();

/**
 * Runs one sync. A table that fails is listed in the report, and an error that stops the whole run is thrown. Runs that
 * share an `upkeep` list the storage, to look for damage and to tidy it, only when that is due.
 */
export async function sync(
  store: ObjectStore,
  options: SyncOptions,
  observer: SyncObserver,
  upkeep = new Upkeep(store, options, observer.warn),
): Promise<SyncReport> {
  const { isDue } = upkeep;
  const skipsInventory = !isDue && !withFailures.has(upkeep);
  return withAttempts(options.dryRun ? undefined : upkeep, observer, async (isLast) => {
    const { report, unchanged } = await syncOnce(store, { ...options, skipsInventory }, observer, isLast);
    if (report.failures.length > 0) withFailures.add(upkeep);
    else withFailures.delete(upkeep);
    if (report.version && isDue) await upkeep.run(unchanged);
    else if (report.version) upkeep.postpone();
    return report;
  });
}

/** Repeats a run for as long as a new snapshot may cure its error, up to five times. */
export async function withAttempts<T>(
  upkeep: Upkeep | undefined,
  observer: SyncObserver,
  run: (isLast: boolean) => Promise<T>,
): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await run(attempt === attempts);
    } catch (error) {
      const { kind, message } = faultOf(error);
      // On a full disk, expiring old versions may be what lets the next run through.
      if (kind === 'storage') await upkeep?.run().catch(() => {});
      if (kind !== 'run' || attempt === attempts) throw Object.assign(error as Error, { message });
      observer.warn(`Starting again from a new snapshot. ${message}`);
      await setTimeout(100 * 2 ** attempt * Math.random());
    }
  }
}

export function reportOf(changes: CopiedSnapshot, version: ReplicaVersion | undefined): SyncReport {
  const failures = [...changes.failures, ...changes.lost];
  return { version: version?.number, tables: changes.synced, dropped: changes.dropped, failures };
}

export function nothingSelected(observer: SyncObserver): SyncReport {
  observer.warn('No table is selected, so nothing was copied or dropped.');
  return { tables: [], dropped: [], failures: [] };
}

async function syncOnce(
  store: ObjectStore,
  options: SyncOptions,
  observer: SyncObserver,
  isLast: boolean,
): Promise<{ report: SyncReport; unchanged?: VersionListing }> {
  const client = await connect(options.url);
  let lease: Lease | undefined;
  try {
    if (!options.dryRun) lease = await Lease.take(store);
    const base = await latestVersion(store);
    const survey = await surveySource(client, base, options, observer.warn);
    const copying = copySnapshot({ survey, store, lease, base, options, observer, isLast });
    const changes = await copying.finally(() => survey.pool.close());
    if (!changes) return { report: nothingSelected(observer) };
    const version = lease && (await publish(store, lease, changes, options.full));
    const report = reportOf(changes, version);
    const isUnchanged = version !== undefined && !options.skipsInventory && hasSameMetadata(base, version);
    return { report, unchanged: isUnchanged ? { version, listing: changes.listing } : undefined };
  } finally {
    // A lease that cannot be ended expires by itself.
    await Promise.allSettled([disconnect(client), lease?.end()]);
  }
}

/** Whether `version` directly follows `base`, and needs no change to any table's Iceberg metadata. */
function hasSameMetadata(base: ReplicaVersion, version: ReplicaVersion): boolean {
  return version.number === base.number + 1 && String(exportedKeys(version)) === String(exportedKeys(base));
}

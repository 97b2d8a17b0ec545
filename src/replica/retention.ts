import type { ObjectStore } from '../storage/store.ts';
import { type ListedVersion, listVersions, versionKey } from './history.ts';
import { hasEnded, isAbandoned, leaseLifetime, readLeases, removeLease, type StoredLease } from './lease-records.ts';
import { removeVersions, sweep } from './sweep.ts';
import { defaultThinAfter, versionsToThin } from './thinning.ts';

/** Both times are in milliseconds, and count from when a version is replaced. */
export interface RetentionPolicy {
  /** How long a version is kept at most. */
  readonly retention: number;
  /** How long every version is kept, before most are thinned out. */
  readonly thinAfter?: number | undefined;
}

/**
 * Removes the versions that have expired or are thinned out, and every file that no kept version and no sync needs.
 * `exported` is a version whose Iceberg metadata is in place; it and later ones stay.
 */
export async function applyRetention(
  store: ObjectStore,
  { retention, thinAfter = defaultThinAfter }: RetentionPolicy,
  exported: number,
): Promise<void> {
  const now = Date.now();
  const versions = await listVersions(store);
  const leases = (await readLeases(store, versions.at(-1)?.modifiedAt)).filter((lease) => lease !== undefined);
  // An abandoned lease that lists finished ranges is kept for a while, so that the next sync can reuse them.
  const isDisposable = ({ finished, idleFor }: StoredLease): boolean =>
    Object.keys(finished).length === 0 || idleFor > Math.max(retention, 4 * leaseLifetime);
  const removed = new Set<StoredLease>();
  for (const lease of leases.filter(isAbandoned).filter(isDisposable)) {
    const wasRemoved = await removeLease(store, lease);
    if (wasRemoved) removed.add(lease);
  }

  const running = leases.filter((lease) => !removed.has(lease) && !hasEnded(lease));
  const oldestNeeded = Math.min(exported, ...running.map(({ base }) => base));
  // A file's time has fractions of a millisecond and `now` has none, so the current millisecond counts as past.
  const replacedAtLeastAgo = (age: number): number[] =>
    versions.flatMap(({ number }, index) => {
      const replacedAt = versions[index + 1]?.modifiedAt ?? Number.POSITIVE_INFINITY;
      return number < oldestNeeded && replacedAt < now + 1 - age ? number : [];
    });
  // A sweep reads every version and lists every file. To keep sweeps rare, none runs until a lease has been removed or
  // a version is overdue by a twentieth of the retention time.
  const isSweepDue = removed.size > 0 || replacedAtLeastAgo(retention * 1.05).length > 0;
  const expired = new Set(isSweepDue ? replacedAtLeastAgo(retention) : []);
  for (const number of expired) await store.delete(versionKey(number));

  const kept = versions.filter(({ number }) => !expired.has(number));
  // A sync that was killed in its commit keeps its lease for a week. It can create only the version after its base.
  const isNeededBy = ({ base, idleFor }: StoredLease, number: number): boolean =>
    number >= base && (number <= base + 1 || idleFor <= leaseLifetime);
  const isFree = (number: number): boolean => number < exported && !running.some((lease) => isNeededBy(lease, number));
  const isDue = ({ number }: ListedVersion, next: ListedVersion): boolean =>
    thinAfter < retention && next.modifiedAt < now - thinAfter && isFree(number);
  const thinned = await versionsToThin(store, kept, isDue);
  const numbers = kept.map(({ number }) => number);
  if (thinned.length > 0) await removeVersions(store, thinned, numbers);
  if (isSweepDue) await sweep(store);
}

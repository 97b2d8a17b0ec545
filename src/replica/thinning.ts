/**
 * A sync that runs every second publishes 86,400 versions a day, so old ones are thinned out. A *checkpoint* is a whole
 * multiple of five minutes by the clock, such as 10:05:00. Of the old versions, those stay that were the newest at a
 * checkpoint.
 */

import type { ObjectStore } from '../storage/store.ts';
import { type ListedVersion, versionAt } from './history.ts';
import { readRoot } from './stored/root.ts';
import type { ReplicaVersion, VersionStamp } from './version.ts';

const checkpointInterval = 5 * 60_000;

/** Every version is kept for this many milliseconds after it is replaced, unless the operator says otherwise. */
export const defaultThinAfter = 15 * 60_000;

function lastCheckpointBefore(time: number): number {
  return (Math.ceil(time / checkpointInterval) - 1) * checkpointInterval;
}

/**
 * Returns the last time at which a version is known to have been the newest, given the next one that is kept. If there
 * were versions in between, none of them was the newest at a checkpoint, so this one still was at the last of those.
 */
export function newestUntil(version: VersionStamp, next: VersionStamp): Date {
  const replacedBy = Date.parse(next.publishedAt);
  if (next.number === version.number + 1) return new Date(replacedBy);
  return new Date(Math.max(lastCheckpointBefore(replacedBy), Date.parse(version.publishedAt)));
}

/** Returns the version between these two that was the newest at the last checkpoint, if there is one. It will stay. */
export async function checkpointBetween(
  store: ObjectStore,
  earlier: VersionStamp,
  later: VersionStamp,
): Promise<ReplicaVersion | undefined> {
  const checkpoint = lastCheckpointBefore(Date.parse(later.publishedAt));
  if (later.number <= earlier.number + 1 || checkpoint < Date.parse(earlier.publishedAt)) return undefined;
  const version = (await versionAt(store, new Date(checkpoint)))?.version;
  return version && version.number > earlier.number && version.number < later.number ? version : undefined;
}

/** What has been read of the roots in each store, by number and time of writing. */
const knownRoots = new WeakMap<ObjectStore, Map<string, VersionStamp & { readonly format: number }>>();

/**
 * Returns the numbers of the versions to thin out, among those that `isDue` accepts. The oldest version and those in
 * format 1 always stay.
 *
 * The times in the listing rule out most versions without a read. They cannot decide alone, because they change when
 * the storage is copied.
 */
export async function versionsToThin(
  store: ObjectStore,
  versions: readonly ListedVersion[],
  isDue: (version: ListedVersion, next: ListedVersion) => boolean,
): Promise<number[]> {
  const earlier = knownRoots.get(store);
  const known: NonNullable<typeof earlier> = new Map();
  const readStamp = async ({ number, modifiedAt }: ListedVersion) => {
    const entry = `${number} ${modifiedAt}`;
    const root = known.get(entry) ?? earlier?.get(entry) ?? (await readRoot(store, number))?.root;
    if (root) known.set(entry, { number, publishedAt: root.publishedAt, format: root.format });
    return known.get(entry);
  };
  const thinned: number[] = [];
  for (let index = versions.length - 2; index > 0; index--) {
    const [listed, next] = versions.slice(index, index + 2) as [ListedVersion, ListedVersion];
    if (!isDue(listed, next) || lastCheckpointBefore(next.modifiedAt) >= listed.modifiedAt) continue;
    const version = await readStamp(listed);
    // All earlier versions are in format 1 too.
    if (version?.format === 1) break;
    const successor = await readStamp(next);
    if (!version || !successor) continue;
    if (lastCheckpointBefore(Date.parse(successor.publishedAt)) < Date.parse(version.publishedAt))
      thinned.push(version.number);
  }
  knownRoots.set(store, known);
  return thinned.reverse();
}

import { basename } from 'node:path/posix';
import pLimit from 'p-limit';
import type { ObjectStore } from '../storage/store.ts';
import { listVersions, packKeys, readVersion, versionKey } from './history.ts';
import { filePrefix, hasEnded, readLeases } from './lease-records.ts';
import { exportedKeys, isWholeMetadata } from './metadata-keys.ts';
import { ownFilePrefix } from './names.ts';
import { packFolder, versionOfPack } from './stored/packs.ts';
import { storedFiles } from './table-files.ts';

/**
 * Matches the keys that we could have written for a table. The storage may hold other things, which must be left alone.
 */
const tableFile = /^([^/]+\/[^/]+)\/(?:data|metadata)\/(tarndb-[^/]+|v\d+\.metadata\.json|version-hint\.text)$/;

const requestsAtOnce = 8;

/** Deletes all our files that no version and no lease needs. This lists the whole storage and reads every version. */
export async function sweep(store: ObjectStore): Promise<void> {
  const keys = (await store.list('')).map(({ key }) => key);
  await deleteUnneeded(store, keys, keys, () => true);
}

/**
 * Deletes some of the `listed` versions, and the files that only they named. A file is named by all versions from the
 * one that added it until it is replaced. So if any kept version needs it, a neighbour of the deleted ones does, and no
 * others have to be read.
 */
export async function removeVersions(
  store: ObjectStore,
  numbers: readonly number[],
  listed: readonly number[],
): Promise<void> {
  const removed = new Set(numbers);
  const neighbours = new Set(
    listed.flatMap((number, index) => (removed.has(number) ? [listed[index - 1], listed[index + 1]] : [])),
  );
  const kept = listed.filter((number) => neighbours.has(number) && !removed.has(number));
  const [named, shared] = [await neededKeys(store, numbers), await neededKeys(store, kept)];
  // Another sync is removing versions too.
  if (!named || !shared) return;
  await pLimit(requestsAtOnce).map(numbers, (number) => store.delete(versionKey(number)));

  // The metadata of a whole partitioned table is an exception: attaching and then detaching a partition brings back the
  // keys of an earlier version. So those are left to `sweep`.
  const unshared = new Set([...named].filter((key) => !shared.has(key) && !isWholeMetadata(key)));
  const folders = new Set([...unshared].map((key) => `${key.split('/', 2).join('/')}/`));
  const listings = await pLimit(requestsAtOnce).map(folders, (folder) => store.list(folder));
  const keys = listings.flat().map(({ key }) => key);
  await deleteUnneeded(
    store,
    keys.filter((key) => unshared.has(key)),
    keys,
    (number, newest) => number === newest,
  );
}

/** Returns the keys of all that these versions need, or undefined if one of them is gone. */
async function neededKeys(store: ObjectStore, numbers: readonly number[]): Promise<Set<string> | undefined> {
  const keys = new Set<string>();
  const add = async (number: number): Promise<boolean> => {
    const version = await readVersion(store, number);
    if (!version) return false;
    for (const key of [...packKeys(version), ...exportedKeys(version)]) keys.add(key);
    for (const { key } of version.tables.flatMap(storedFiles)) keys.add(key);
    return true;
  };
  const found = await pLimit(requestsAtOnce).map(numbers, add);
  return found.includes(false) ? undefined : keys;
}

/**
 * Deletes the candidates that neither a lease nor one of the chosen versions needs. `listing` has the keys in their
 * folders. The files must have been listed first; then this reads the leases, and then the versions. That way the sync
 * that wrote a listed file either still has its lease or has already published.
 */
async function deleteUnneeded(
  store: ObjectStore,
  candidates: readonly string[],
  listing: readonly string[],
  isChosen: (number: number, newest: number) => boolean,
): Promise<void> {
  const records = await readLeases(store);
  const leases = records.filter((lease) => lease !== undefined);
  const versions = (await listVersions(store)).map(({ number }) => number);
  const newest = versions.at(-1) ?? 0;
  const needed = await neededKeys(
    store,
    versions.filter((number) => isChosen(number, newest)),
  );
  // If a lease or a version vanished while we read, its files may have passed to one that we did not see.
  if (leases.length < records.length || !needed) return;
  const reusable = leases.flatMap(({ finished }) => Object.values(finished).map(({ file }) => file));
  for (const { key } of storedFiles({ files: reusable })) needed.add(key);

  const running = leases.filter((lease) => !hasEnded(lease)).map(({ id }) => filePrefix(id));
  const isMarked = (key: string): boolean => basename(key).startsWith(ownFilePrefix);
  const folderOfKey = (key: string): string | undefined => tableFile.exec(key)?.[1];
  const ours = new Set(listing.filter(isMarked).flatMap((key) => folderOfKey(key) ?? []));
  const isGarbage = (key: string): boolean => {
    // A pack for a later version may belong to a sync that is about to commit.
    if (key.startsWith(packFolder)) return versionOfPack(key) <= newest;
    return ours.has(folderOfKey(key) ?? '') && !running.some((id) => basename(key).startsWith(id));
  };
  const garbage = candidates.filter((key) => !needed.has(key) && isGarbage(key));
  // Files with our name prefix are deleted last. If the sweep stops halfway, they show that the folder is still ours.
  for (const marked of [false, true]) {
    const batch = garbage.filter((key) => isMarked(key) === marked);
    await pLimit(requestsAtOnce).map(batch, (key) => store.delete(key));
  }
}

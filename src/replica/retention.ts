import { basename } from 'node:path/posix';
import pLimit from 'p-limit';
import type { ObjectStore } from '../storage/store.ts';
import { exportedKeys } from './export.ts';
import { listVersions, readVersion, versionKey } from './history.ts';
import {
  filePrefix,
  hasEnded,
  isAbandoned,
  leaseLifetime,
  readLeases,
  removeLease,
  type StoredLease,
} from './lease-records.ts';
import { ownFilePrefix } from './names.ts';
import { storedFiles } from './table-files.ts';

/**
 * Matches the keys that we could have written for a table. The storage may hold other things, which must be left alone.
 */
const tableFile = /^([^/]+\/[^/]+)\/(?:data|metadata)\/(tarndb-[^/]+|v\d+\.metadata\.json|version-hint\.text)$/;

/**
 * Removes the versions that were replaced more than `retention` milliseconds ago, and every file that no kept version
 * and no sync needs. `exported` is a version whose Iceberg metadata is in place; it and later ones stay.
 */
export async function applyRetention(store: ObjectStore, retention: number, exported: number): Promise<void> {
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
  const replacedBefore = (time: number): number[] =>
    versions.flatMap(({ number }, index) =>
      number < oldestNeeded && (versions[index + 1]?.modifiedAt ?? time) < time ? number : [],
    );
  // A sweep reads every version and lists every file. To keep sweeps rare, none runs until a lease has been removed or
  // a version is overdue by a twentieth of the retention time.
  if (removed.size === 0 && replacedBefore(now - retention * 1.05).length === 0) return;

  for (const number of replacedBefore(now + 1 - retention)) await store.delete(versionKey(number));
  await sweep(store);
}

/**
 * Deletes our files that no version and no lease needs. It must list the files first, then read the leases, and then
 * the versions. That way the sync that wrote a listed file either still has its lease or has already published.
 */
async function sweep(store: ObjectStore): Promise<void> {
  const objects = await store.list('');
  const records = await readLeases(store);
  const leases = records.filter((lease) => lease !== undefined);
  const running = leases.filter((lease) => !hasEnded(lease)).map(({ id }) => filePrefix(id));
  const reusable = leases.flatMap(({ finished }) => Object.values(finished).map(({ file }) => file));
  const needed = new Set(storedFiles({ files: reusable }).map(({ key }) => key));
  const limit = pLimit(8);
  const read = await limit.map(await listVersions(store), async ({ number }) => {
    const version = await readVersion(store, number);
    if (!version) return false;
    for (const key of exportedKeys(version)) needed.add(key);
    for (const { key } of version.tables.flatMap(storedFiles)) needed.add(key);
    return true;
  });
  // If a lease or a version vanished while we read, its files may have passed to one that we did not see.
  if (leases.length < records.length || read.includes(false)) return;

  const files = objects.flatMap(({ key }) => {
    const [, folder, name] = tableFile.exec(key) ?? [];
    return name ? { key, folder, marked: name.startsWith(ownFilePrefix) } : [];
  });
  const ours = new Set(files.filter(({ marked }) => marked).map(({ folder }) => folder));
  const garbage = files.filter(
    ({ key, folder }) => ours.has(folder) && !needed.has(key) && !running.some((id) => basename(key).startsWith(id)),
  );
  // Files with our name prefix are deleted last. If the sweep stops halfway, they show that the folder is still ours.
  for (const marked of [false, true]) {
    const batch = garbage.filter((file) => file.marked === marked);
    await limit.map(batch, ({ key }) => store.delete(key));
  }
}

/**
 * Whether a table's folder belongs to another program: it holds files that are not hidden, and none of them is ours.
 */
export async function isForeign(store: ObjectStore, folder: string): Promise<boolean> {
  const names = (await store.list(`${folder}/`)).map(({ key }) => basename(key));
  return names.some((name) => !name.startsWith('.')) && !names.some((name) => name.startsWith(ownFilePrefix));
}

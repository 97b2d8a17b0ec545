import { basename } from 'node:path/posix';
import pLimit from 'p-limit';
import type { ObjectStore } from '../storage/store.ts';
import { isExported, metadataKeys } from './export.ts';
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
import { ownMark } from './names.ts';

/** Only what we would have written, and only at that depth: the storage may hold other things. */
const tableFile = /^([^/]+\/[^/]+)\/(?:data|metadata)\/(tarndb-[^/]+|v\d+\.metadata\.json|version-hint\.text)$/;

/**
 * Removes the versions that were replaced more than `retention` milliseconds ago, and every file that no kept version
 * and no sync needs. `exported` is a version whose Iceberg metadata is in place; it and later ones stay.
 */
export async function applyRetention(store: ObjectStore, retention: number, exported: number): Promise<void> {
  const now = Date.now();
  const versions = await listVersions(store);
  const leases = (await readLeases(store, versions.at(-1)?.modifiedAt)).filter((lease) => lease !== undefined);
  // What an abandoned sync finished is worth keeping for the next one.
  const isSpent = ({ finished, idleFor }: StoredLease): boolean =>
    Object.keys(finished).length === 0 || idleFor > Math.max(retention, 4 * leaseLifetime);
  const removed = new Set<StoredLease>();
  for (const lease of leases.filter(isAbandoned).filter(isSpent)) {
    const wasRemoved = await removeLease(store, lease);
    if (wasRemoved) removed.add(lease);
  }

  const running = leases.filter((lease) => !removed.has(lease) && !hasEnded(lease));
  const oldestNeeded = Math.min(exported, ...running.map(({ base }) => base));
  const replacedBefore = (time: number): number[] =>
    versions.flatMap(({ number }, index) =>
      number < oldestNeeded && (versions[index + 1]?.modifiedAt ?? time) < time ? number : [],
    );
  // A sweep reads every version and lists every file, so it waits until a twentieth of the history is due.
  if (removed.size === 0 && replacedBefore(now - retention * 1.05).length === 0) return;

  for (const number of replacedBefore(now + 1 - retention)) await store.delete(versionKey(number));
  await sweep(store);
}

/** The order of reading matters: a listed file's sync either still has its lease, or has published what it will. */
async function sweep(store: ObjectStore): Promise<void> {
  const objects = await store.list('');
  const records = await readLeases(store);
  const leases = records.filter((lease) => lease !== undefined);
  const running = leases.filter((lease) => !hasEnded(lease)).map(({ id }) => filePrefix(id));
  const needed = new Set(leases.flatMap(({ finished }) => Object.values(finished).map(({ file }) => file.key)));
  const limit = pLimit(8);
  const read = await limit.map(await listVersions(store), async ({ number }) => {
    const version = await readVersion(store, number);
    for (const table of version?.tables.filter(isExported) ?? []) {
      for (const key of Object.values(metadataKeys(table))) needed.add(key);
      for (const { key } of table.files) needed.add(key);
    }
    return version !== undefined;
  });
  // A lease or version that went meanwhile may have handed its files to one that was not seen.
  if (leases.length < records.length || read.includes(false)) return;

  const files = objects.flatMap(({ key }) => {
    const [, folder, name] = tableFile.exec(key) ?? [];
    return name ? { key, folder, marked: name.startsWith(ownMark) } : [];
  });
  const ours = new Set(files.filter(({ marked }) => marked).map(({ folder }) => folder));
  const garbage = files.filter(
    ({ key, folder }) => ours.has(folder) && !needed.has(key) && !running.some((id) => basename(key).startsWith(id)),
  );
  // Marked files go last: without one, the rest of a folder would pass for another program's.
  for (const marked of [false, true]) {
    const batch = garbage.filter((file) => file.marked === marked);
    await limit.map(batch, ({ key }) => store.delete(key));
  }
}

/** Whether a table's folder holds files that tarndb did not write. */
export async function isForeign(store: ObjectStore, folder: string): Promise<boolean> {
  const names = (await store.list(`${folder}/`)).map(({ key }) => basename(key));
  return names.some((name) => !name.startsWith('.')) && !names.some((name) => name.startsWith(ownMark));
}

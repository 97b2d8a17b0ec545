import { basename } from 'node:path/posix';
import pLimit from 'p-limit';
import { scratchPrefix } from '../storage/local.ts';
import type { ObjectStore, StoredObject } from '../storage/store.ts';
import { isExported, metadataKeys } from './export.ts';
import { listVersions, readVersion, versionKey } from './history.ts';
import { filePrefix, isRunning, type LeaseRecord, leaseKey, leaseLifetime, readLeases } from './lease.ts';
import { ownMark } from './names.ts';

/** Only what we would have written, and only at that depth: the storage may hold other things. */
const tableFile = /^([^/]+\/[^/]+)\/(?:data|metadata)\/(tarndb-[^/]+|v\d+\.metadata\.json|version-hint\.text)$/;

/**
 * Removes the versions that were replaced more than `retention` milliseconds ago, and every file that no kept version
 * and no sync needs. `exported` is a version whose Iceberg metadata is in place; it and later ones stay.
 */
export async function applyRetention(store: ObjectStore, retention: number, exported: number): Promise<void> {
  const now = Date.now();
  const leases = (await readLeases(store)).filter((lease) => lease !== undefined);
  // What a dead sync finished is worth keeping for the next one.
  const isSpent = ({ finished, renewedAt }: LeaseRecord): boolean =>
    Object.keys(finished).length === 0 || now - renewedAt > Math.max(retention, 4 * leaseLifetime);
  const spent = leases.filter((lease) => !isRunning(lease) && isSpent(lease));

  const oldestNeeded = Math.min(exported, ...leases.filter(isRunning).map(({ base }) => base));
  const versions = await listVersions(store);
  const replacedBefore = (time: number): number[] =>
    versions.flatMap(({ number }, index) =>
      number < oldestNeeded && (versions[index + 1]?.modifiedAt ?? time) < time ? number : [],
    );
  // A sweep reads every version and lists every file, so it waits until a twentieth of the history is due.
  if (spent.length === 0 && replacedBefore(now - retention * 1.05).length === 0) return;

  for (const number of replacedBefore(now + 1 - retention)) await store.delete(versionKey(number));
  for (const { id } of spent) await store.delete(leaseKey(id));
  await sweep(store);
}

/** The order of reading matters: a listed file's sync either still has its lease, or has published what it will. */
async function sweep(store: ObjectStore): Promise<void> {
  const objects = await store.list('');
  const leases = await readLeases(store);
  const running = leases.filter((lease) => lease && isRunning(lease)).map((lease) => filePrefix(lease?.id ?? ''));
  // A lease that has just gone may have handed its ranges to one that was read too early.
  if (leases.includes(undefined)) return;
  const needed = new Set(leases.flatMap((lease) => Object.values(lease?.finished ?? {}).map(({ file }) => file.key)));
  const limit = pLimit(8);
  await limit.map(await listVersions(store), async ({ number }) => {
    for (const table of (await readVersion(store, number))?.tables.filter(isExported) ?? []) {
      for (const key of [...Object.values(metadataKeys(table)), ...table.files.map((file) => file.key)])
        needed.add(key);
    }
  });

  const files = objects.flatMap(({ key }) => {
    const [, folder, name] = tableFile.exec(key) ?? [];
    return name ? { key, folder, marked: name.startsWith(ownMark) } : [];
  });
  const ours = new Set(files.filter(({ marked }) => marked).map(({ folder }) => folder));
  const garbage = files.filter(
    ({ key, folder }) => ours.has(folder) && !needed.has(key) && !running.some((id) => basename(key).startsWith(id)),
  );
  const isAbandoned = ({ key, modifiedAt }: StoredObject): boolean =>
    key.startsWith(scratchPrefix) && Date.now() - modifiedAt > (running.length > 0 ? 24 * 3600_000 : 10_000);
  // Marked files go last: without one, the rest of a folder would pass for another program's.
  for (const batch of [
    garbage.filter(({ marked }) => !marked),
    garbage.filter(({ marked }) => marked),
    objects.filter(isAbandoned),
  ]) {
    await Promise.all(batch.map(({ key }) => limit(() => store.delete(key))));
  }
}

/** Whether a table's folder holds files that tarndb did not write. */
export async function isForeign(store: ObjectStore, folder: string): Promise<boolean> {
  const objects = await store.list(`${folder}/`);
  return objects.length > 0 && !objects.some(({ key }) => basename(key).startsWith(ownMark));
}

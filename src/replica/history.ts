import { createHash } from 'node:crypto';
import { checksumOf } from '../parquet/file.ts';
import type { ObjectStore, StoredObject } from '../storage/store.ts';
import type { ReplicaVersion } from './version.ts';

/** The number of the storage format. It must be raised when an older tarndb would misread what a newer one writes. */
export const format = 2;

export const emptyVersion: ReplicaVersion = {
  format,
  number: 0,
  publishedAt: new Date(0).toISOString(),
  sources: [],
  tables: [],
  failures: [],
};

const prefix = '_tarndb/v';

/** Starts the last field of a stored version, which is the checksum of all the text before it. */
const checksumField = ',"checksum":';

/**
 * Returns a version's key. The number is padded, so that keys sort as numbers do and a listing can start at a known
 * version.
 */
export function versionKey(number: number): string {
  return `${prefix}${String(number).padStart(10, '0')}.json`;
}

/**
 * The stored object that each version was read from. The key alone does not identify it, because storage that is wiped
 * and synced again reuses the same keys.
 */
const origins = new WeakMap<ReplicaVersion, StoredObject>();

/**
 * Whether a version was read from this object. Times may differ by under a second, since HEAD gives only whole seconds.
 */
export function isStoredAs(version: ReplicaVersion, { key, bytes, modifiedAt }: StoredObject): boolean {
  const origin = origins.get(version);
  return origin?.key === key && origin.bytes === bytes && Math.abs(origin.modifiedAt - modifiedAt) < 1000;
}

/**
 * Returns the newest version. If that is still `known`, the call costs one short listing and returns `known` itself.
 */
export async function latestVersion(store: ObjectStore, known?: ReplicaVersion): Promise<ReplicaVersion> {
  const newest = (await listVersions(store, known?.number)).at(-1);
  if (!newest) return known?.number ? latestVersion(store) : emptyVersion;
  if (known && isStoredAs(known, newest) && origins.get(known)?.modifiedAt === newest.modifiedAt) return known;
  const version = await readVersion(store, newest.number);
  if (!version) return latestVersion(store);
  origins.set(version, newest);
  return version;
}

/** The kept versions from number `first` on, oldest first. */
export async function listVersions(store: ObjectStore, first = 1): Promise<(StoredObject & { number: number })[]> {
  const objects = await store.list(prefix, versionKey(Math.max(first - 1, 0)));
  return objects
    .map((object) => ({ ...object, number: Number.parseInt(object.key.slice(prefix.length), 10) }))
    .filter(({ key, number }) => key === versionKey(number));
}

/** Reads a version and verifies its checksum. Returns undefined if the version has expired. */
export async function readVersion(store: ObjectStore, number: number): Promise<ReplicaVersion | undefined> {
  const data = await store.get(versionKey(number));
  if (!data) return undefined;
  const place = `${store.location}/${versionKey(number)}`;
  const damaged = `${place} is damaged. Restore it, or delete it to go back to the version before.`;
  let stored: ReplicaVersion & { readonly checksum?: string };
  try {
    stored = JSON.parse(data.toString());
  } catch {
    throw new Error(damaged);
  }
  const { checksum, ...version } = stored;
  if (version.format > format) {
    throw new Error(
      `${place} has format ${version.format}, and this tarndb reads formats up to ${format}. Upgrade tarndb.`,
    );
  }
  if (!(version.format >= 1)) throw new Error(damaged);
  // The versions that the first release wrote have no checksum.
  if (checksum !== undefined && checksum !== checksumOfBody(data.subarray(0, data.lastIndexOf(checksumField))))
    throw new Error(damaged);
  return version;
}

/** Stores a version, which is the commit point of a sync. Returns false if another sync took the number first. */
export function createVersion(store: ObjectStore, version: ReplicaVersion): Promise<boolean> {
  const body = JSON.stringify(version).slice(0, -1);
  return store.create(versionKey(version.number), Buffer.from(`${body}${checksumField}"${checksumOfBody(body)}"}`));
}

function checksumOfBody(body: string | Buffer): string {
  return checksumOf(createHash('sha256').update(body));
}

/** Finds the version that was the newest at `time`, by binary search. Returns undefined if none that old is kept. */
export async function versionAt(store: ObjectStore, time: Date): Promise<ReplicaVersion | undefined> {
  let candidates = await listVersions(store);
  let found: ReplicaVersion | undefined;
  while (candidates.length > 0) {
    const middle = candidates.length >> 1;
    const version = await readVersion(store, candidates[middle]?.number ?? 0);
    if (version && new Date(version.publishedAt) > time) {
      candidates = candidates.slice(0, middle);
    } else {
      found = version;
      candidates = candidates.slice(middle + 1);
    }
  }
  return found;
}

import { DamagedFileError, type ObjectStore, type StoredObject } from '../storage/store.ts';
import { joinContents, splitContents } from './stored/contents.ts';
import { type Pack, readPack, storeParts, versionOfPack } from './stored/packs.ts';
import { type Part, PartReader, textsBelow } from './stored/parts.ts';
import { createRoot, format, readRoot, type StoredRoot, versionKey, versionPrefix } from './stored/root.ts';
import type { ReplicaVersion, VersionStamp } from './version.ts';

export { format, versionKey };

export const emptyVersion: ReplicaVersion = {
  format,
  number: 0,
  publishedAt: new Date(0).toISOString(),
  sources: [],
  tables: [],
  failures: [],
};

/** A version's root, as a listing shows it. */
export interface ListedVersion extends StoredObject {
  readonly number: number;
}

/** How a version is stored. This also keeps its packs and parts in memory, for the next version to share. */
interface VersionLayout {
  readonly checksum: string | undefined;
  readonly packs: readonly Pack[];
  readonly parts: readonly Part[];
}

const layouts = new WeakMap<ReplicaVersion, VersionLayout>();

/**
 * The stored object that each version was read from. The key alone does not identify it, because storage that is wiped
 * and synced again reuses the same keys.
 */
const origins = new WeakMap<ReplicaVersion, StoredObject>();

/** The version that `latestVersion` found last in each store. */
const lastFound = new WeakMap<ObjectStore, ReplicaVersion>();

/**
 * Whether a version was read from this object. Times may differ by under a second, since HEAD gives only whole seconds.
 */
export function isStoredAs(version: ReplicaVersion, { key, bytes, modifiedAt }: StoredObject): boolean {
  const origin = origins.get(version);
  return origin?.key === key && origin.bytes === bytes && Math.abs(origin.modifiedAt - modifiedAt) < 1000;
}

/** Returns the keys of the packs that a stored version needs. */
export function packKeys(version: ReplicaVersion): string[] {
  return layouts.get(version)?.packs.map(({ key }) => key) ?? [];
}

/**
 * Returns the newest version. If that is still `known`, the call costs one short listing and returns `known` itself.
 * Otherwise it reads only the parts that are not in memory.
 */
export async function latestVersion(store: ObjectStore, known?: ReplicaVersion): Promise<ReplicaVersion> {
  for (;;) {
    const newest = await newestListed(store, known);
    if (!newest) return emptyVersion;
    if (known && isStoredAs(known, newest) && origins.get(known)?.modifiedAt === newest.modifiedAt) return known;
    const stored = await readRoot(store, newest.number);
    const isKnown = known && stored?.checksum !== undefined && stored.checksum === layouts.get(known)?.checksum;
    const version = isKnown ? known : stored && (await versionOf(store, stored));
    if (!version) continue;
    origins.set(version, newest);
    lastFound.set(store, version);
    return version;
  }
}

/** Finds the newest version without reading it. The listing starts at a version that is known, to keep it short. */
export async function newestListed(
  store: ObjectStore,
  known = lastFound.get(store),
): Promise<ListedVersion | undefined> {
  const newest = (await listVersions(store, known?.number)).at(-1);
  return newest || !known?.number ? newest : (await listVersions(store)).at(-1);
}

/** The kept versions from number `first` on, oldest first. Thinning leaves gaps between their numbers. */
export async function listVersions(store: ObjectStore, first = 1): Promise<ListedVersion[]> {
  const objects = await store.list(versionPrefix, versionKey(Math.max(first - 1, 0)));
  return objects
    .map((object) => ({ ...object, number: Number.parseInt(object.key.slice(versionPrefix.length), 10) }))
    .filter(({ key, number }) => key === versionKey(number));
}

/** Reads a version and verifies its checksums. Returns undefined if the version is not kept. */
export async function readVersion(store: ObjectStore, number: number): Promise<ReplicaVersion | undefined> {
  const stored = await readRoot(store, number);
  return stored && versionOf(store, stored);
}

/** Puts a version together from its parts. Returns undefined if it has been removed since its root was read. */
async function versionOf(store: ObjectStore, { root, checksum }: StoredRoot): Promise<ReplicaVersion | undefined> {
  if (!('parts' in root)) return root;
  const { format, number, publishedAt, failures } = root;
  let packs: Pack[];
  try {
    packs = await Promise.all(root.packs.map((name) => readPack(store, name)));
  } catch (error) {
    if (!(error instanceof DamagedFileError)) throw error;
    const isKept = (await store.get(versionKey(number))) !== undefined;
    if (!isKept) return undefined;
    throw new Error(
      `Version ${number} is damaged: ${store.location}/${error.message}. Restore that file, or delete ` +
        `${versionKey(versionOfPack(error.key))} and all later versions to go back to the one before.`,
    );
  }
  const reader = new PartReader((id) => {
    const text = packs.find(({ texts }) => texts.has(id))?.texts.get(id) ?? JSON.stringify(root.parts[id]);
    if (text === undefined) throw new Error(`${store.location}/${versionKey(number)} is damaged: it lacks part ${id}.`);
    return text;
  });
  const version = { format, number, publishedAt, ...joinContents(root, reader), failures };
  layouts.set(version, { checksum, packs, parts: reader.parts });
  return version;
}

/**
 * Stores a version, which is the commit point of a sync. Returns false if another sync took the number first. It shares
 * its unchanged parts with `previous`, which must be the stored version directly before it.
 */
export async function createVersion(
  store: ObjectStore,
  version: ReplicaVersion,
  previous = emptyVersion,
): Promise<boolean> {
  const { number, publishedAt, failures } = version;
  const { contents, parts } = splitContents(version);
  const { packs, rest } = await storeParts(store, number, textsBelow(parts), layouts.get(previous)?.packs ?? []);
  const checksum = await createRoot(store, {
    format,
    number,
    publishedAt,
    failures,
    ...contents,
    packs: packs.map(({ key, checksum }) => ({ key, checksum })),
    parts: Object.fromEntries(Array.from(rest, ([id, text]) => [id, JSON.parse(text)])),
  });
  if (checksum === undefined) return false;
  layouts.set(version, { checksum, packs, parts });
  return true;
}

/** The version that answers for a time. */
export interface PastVersion {
  readonly version: ReplicaVersion;
  /** The next version that is kept, if there is one. */
  readonly next: VersionStamp | undefined;
}

/** Finds the last kept version that was published by `time`, by binary search. There is none if all are later. */
export async function versionAt(store: ObjectStore, time: Date): Promise<PastVersion | undefined> {
  for (;;) {
    let candidates = await listVersions(store);
    let found: StoredRoot | undefined;
    let next: PastVersion['next'];
    while (candidates.length > 0) {
      const middle = candidates.length >> 1;
      const stored = await readRoot(store, candidates[middle]?.number ?? 0);
      if (!stored) candidates = candidates.toSpliced(middle, 1);
      else if (new Date(stored.root.publishedAt) > time)
        [next, candidates] = [stored.root, candidates.slice(0, middle)];
      else [found, candidates] = [stored, candidates.slice(middle + 1)];
    }
    if (!found) return undefined;
    const version = await versionOf(store, found);
    if (version) return { version, next };
  }
}

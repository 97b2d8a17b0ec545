import { createHash } from 'node:crypto';
import { checksumOf } from '../../parquet/file.ts';
import type { ObjectStore } from '../../storage/store.ts';
import type { ReplicaVersion } from '../version.ts';
import type { StoredContents } from './contents.ts';
import type { PackName } from './packs.ts';

/** The number of the storage format. It must be raised when an older tarndb would misread what a newer one writes. */
export const format = 2;

/** The object whose creation publishes a version. */
export interface Root extends Omit<ReplicaVersion, 'sources' | 'tables'>, StoredContents {
  readonly packs: readonly PackName[];
  /** The parts that are in no pack, by id. */
  readonly parts: Readonly<Record<string, unknown>>;
}

/** What is stored under a version's key. In format 1 that is the whole version. */
export interface StoredRoot {
  readonly root: Root | ReplicaVersion;
  /** The versions that the first release wrote have none. */
  readonly checksum: string | undefined;
}

export const versionPrefix = '_tarndb/v';

/** Starts the last field of a root, which is the checksum of all the text before it. */
const checksumField = ',"checksum":';

/**
 * Returns a version's key. The number is padded, so that keys sort as numbers do and a listing can start at a known
 * version.
 */
export function versionKey(number: number): string {
  return `${versionPrefix}${String(number).padStart(10, '0')}.json`;
}

/** Reads a version's root and verifies its checksum. Returns undefined if the version is not kept. */
export async function readRoot(store: ObjectStore, number: number): Promise<StoredRoot | undefined> {
  const data = await store.get(versionKey(number));
  if (!data) return undefined;
  const place = `${store.location}/${versionKey(number)}`;
  const damaged = `${place} is damaged. Restore it, or delete it to go back to the version before.`;
  let stored: StoredRoot['root'] & { readonly checksum?: string };
  try {
    stored = JSON.parse(data.toString());
  } catch {
    throw new Error(damaged);
  }
  const { checksum, ...root } = stored;
  if (root.format > format) {
    throw new Error(
      `${place} has format ${root.format}, and this tarndb reads formats up to ${format}. Upgrade tarndb.`,
    );
  }
  const isAltered =
    checksum !== undefined && checksum !== checksumOfBody(data.subarray(0, data.lastIndexOf(checksumField)));
  if (isAltered || !Number.isInteger(root.format)) throw new Error(damaged);
  return { root, checksum };
}

/** Creates a root and returns its checksum, or undefined if another sync took the number first. */
export async function createRoot(store: ObjectStore, root: Root): Promise<string | undefined> {
  const body = JSON.stringify(root).slice(0, -1);
  const checksum = checksumOfBody(body);
  const created = await store.create(versionKey(root.number), Buffer.from(`${body}${checksumField}"${checksum}"}`));
  return created ? checksum : undefined;
}

function checksumOfBody(body: string | Buffer): string {
  return checksumOf(createHash('sha256').update(body));
}

/** A *pack* is one object that holds many parts, so that a version takes few requests to write and to read. */

import { createHash, randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import { total } from '../../collections/total.ts';
import { WeakValueMap } from '../../collections/weak-value-map.ts';
import { checksumOf } from '../../parquet/file.ts';
import { DamagedFileError, type ObjectStore } from '../../storage/store.ts';
import { idLength } from './parts.ts';

/** The texts of parts, by id. */
type PartTexts = ReadonlyMap<string, string>;

/** How a root names a pack. */
export interface PackName {
  readonly key: string;
  readonly checksum: string;
}

export interface Pack extends PackName {
  readonly texts: PartTexts;
}

export const packFolder = '_tarndb/parts/';

/** Up to this many characters of parts go into the root itself, which saves a request for each small change. */
const mostInRoot = 32 * 1024;

/** The packs that are in use, by location. No key is ever used twice. */
const loaded = new WeakValueMap<string, Pack>();

/** Returns the number of the version for which a pack was written, or NaN for any other file in their folder. */
export function versionOfPack(key: string): number {
  return Number(/^(\d+)-\w+\.gz$/.exec(key.slice(packFolder.length))?.[1]);
}

/**
 * Stores the parts of version `number`, and returns the packs that hold them and the parts that are left for its root.
 * The `earlier` packs must be those of the version before it. That version is kept until this one is published, so
 * no sweep can delete a pack that is about to be reused.
 *
 * A new pack takes in what is still needed of the earlier packs that are at most twice its size, and of those that are
 * mostly outdated. So the number of packs, and the number of times that a part is rewritten, are logarithmic.
 */
export async function storeParts(
  store: ObjectStore,
  number: number,
  parts: PartTexts,
  earlier: readonly Pack[],
): Promise<{ packs: Pack[]; rest: PartTexts }> {
  const useful = earlier
    .map((pack) => ({ pack, needed: lengthOf(pack.texts, parts) }))
    .filter(({ pack, needed }) => 2 * needed > lengthOf(pack.texts))
    .sort((a, b) => b.needed - a.needed);
  const outsideOf = (packs: readonly Pack[]): PartTexts => {
    const outside = new Map(parts);
    for (const { texts } of packs) for (const id of texts.keys()) outside.delete(id);
    return outside;
  };
  const reusable = useful.map(({ pack }) => pack);
  const fresh = outsideOf(reusable);
  const freshLength = lengthOf(fresh);
  if (freshLength <= mostInRoot) return { packs: reusable, rest: fresh };

  let count = useful.length;
  while (count > 0 && (useful[count - 1]?.needed ?? 0) <= 2 * (freshLength + total(useful.slice(count), 'needed')))
    count--;
  const kept = reusable.slice(0, count);
  return { packs: [...kept, await writePack(store, number, outsideOf(kept))], rest: new Map() };
}

/** Returns the length of all the texts, or of those that are among the `wanted` ones. */
function lengthOf(texts: PartTexts, wanted?: PartTexts): number {
  let size = 0;
  for (const [id, text] of texts) if (!wanted || wanted.has(id)) size += text.length;
  return size;
}

/** A pack is compressed text with a line for each part: its id, a space and its JSON. */
async function writePack(store: ObjectStore, number: number, texts: PartTexts): Promise<Pack> {
  const key = `${packFolder}${String(number).padStart(10, '0')}-${randomBytes(8).toString('hex')}.gz`;
  const lines = Array.from(texts, ([id, text]) => `${id} ${text}\n`);
  const data = await promisify(gzip)(lines.join(''), { level: 1 });
  await store.put(key, data);
  const pack = { key, checksum: checksumOf(createHash('sha256').update(data)), texts };
  loaded.set(`${store.location}/${key}`, pack);
  return pack;
}

/** Returns a pack from memory or from the storage. It throws a `DamagedFileError` if the pack is missing or altered. */
export async function readPack(store: ObjectStore, { key, checksum }: PackName): Promise<Pack> {
  const known = loaded.get(`${store.location}/${key}`);
  if (known) return known;
  const data = await store.get(key);
  if (!data) throw new DamagedFileError(key, 'missing');
  if (checksumOf(createHash('sha256').update(data)) !== checksum) throw new DamagedFileError(key, 'altered');
  const lines = await promisify(gunzip)(data);
  const texts = new Map<string, string>();
  // Each line is decoded alone, because a slice of one long string would keep all of that in memory.
  for (let start = 0; start < lines.length; ) {
    const end = lines.indexOf('\n', start);
    texts.set(lines.toString('latin1', start, start + idLength), lines.toString('utf8', start + idLength + 1, end));
    start = end + 1;
  }
  const pack = { key, checksum, texts };
  loaded.set(`${store.location}/${key}`, pack);
  return pack;
}

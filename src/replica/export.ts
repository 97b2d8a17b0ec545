import pLimit from 'p-limit';
import { memoizeWeakly } from '../collections/memoize.ts';
import { allEnded } from '../concurrency/waiting.ts';
import type { IcebergSnapshot, Manifest } from '../iceberg/manifest.ts';
import { summaryOf, tableMetadata } from '../iceberg/metadata.ts';
import type { ObjectStore, StoredObject } from '../storage/store.ts';
import { deletesOf } from './deletes.ts';
import { listVersions, readVersion } from './history.ts';
import { listSchemas } from './listing.ts';
import { combinedTables, isExported, metadataKeys, type SnapshotKeys, wholeMetadataKeys } from './metadata-keys.ts';
import { folderOf, labelOf, ownFilePrefix } from './names.ts';
import type { ReplicaTable, ReplicaVersion, VersionStamp } from './version.ts';
import type { WholeTable } from './whole-tables.ts';

/**
 * The URI that the paths in Iceberg metadata start with. Readers do not decode percent escapes in it, and they cut a
 * URI at `?` or `#`, so a folder whose path has one of those two stays a bare path.
 */
export function icebergRoot({ location }: ObjectStore): string {
  return location.startsWith('/') && !/[?#]/.test(location) ? `file://${location}` : location;
}

/**
 * Returns the table with new Iceberg metadata due in `version` if its paths start with another root, as they do after
 * the storage has been moved. A table stays under its old root for as long as its delete files name that one, because
 * under any other, readers would not match them with its data files and would show the deleted rows.
 */
export function underRoot(table: ReplicaTable, root: string, version: VersionStamp): ReplicaTable {
  if (table.iceberg.root === root || !hasDeletesUnder(table, root)) return table;
  return { ...table, iceberg: { ...table.iceberg, root, changedIn: version.number, changedAt: version.publishedAt } };
}

/** Whether every delete file that matters to the table names its data files by paths under this root. */
function hasDeletesUnder(table: ReplicaTable, root: string): boolean {
  return deletesOf(table, table.files).every((file) => file.root === root);
}

export interface ExportOptions {
  /** Write all the metadata, whether or not it seems to be there. */
  readonly afresh?: boolean | undefined;
  /** A listing of the tables' schemas since which no table has changed. It saves another. */
  readonly listing?: readonly StoredObject[] | undefined;
  /** The version that was exported last, if that is known. */
  readonly exported?: ReplicaVersion | undefined;
}

/** For each store, the hints that have been read and the times at which they were written, by key. */
const knownHints = memoizeWeakly((_: ObjectStore) => new Map<string, { hint: number; modifiedAt?: number }>());

/**
 * Brings each table's Iceberg metadata up to a published version. The metadata follows from the version alone, so
 * any sync can finish the work of one that died, and other readers never see what was not published.
 */
export async function exportVersion(
  store: ObjectStore,
  version: ReplicaVersion,
  { afresh, listing, exported }: ExportOptions = {},
): Promise<void> {
  const objects = listing ?? (await listExported(store, version, exported));
  const stored = new Map(objects.map((object) => [object.key, object]));
  const limit = pLimit(16);
  const exports = version.tables.filter(isExported).map((table) =>
    limit(async () => {
      const { changedIn } = table.iceberg;
      const keys = metadataKeys(table);
      const hint = await readHint(store, stored.get(keys.hint) ?? { key: keys.hint }, changedIn);
      // A higher hint was written by a later sync and must stay, unless that sync's version has been deleted by hand.
      if (hint > changedIn && hint > version.number && (await listVersions(store, hint)).length > 0) return;
      const isCurrent = hint === changedIn && changedIn !== version.number && isAsWritten(keys, keys.hint, stored);
      if (isCurrent && !afresh) return;
      await exportSnapshot(store, { table, members: [table] }, keys);
      await store.put(keys.hint, Buffer.from(String(changedIn)));
    }),
  );
  const combined = combinedTables(version).map((whole) =>
    limit(async () => {
      const keys = wholeMetadataKeys(whole);
      if (afresh || !isAsWritten(keys, keys.metadata, stored)) await exportSnapshot(store, whole, keys);
    }),
  );
  await allEnded([...exports, ...combined]);
  for (const key of withdrawnKeys(version, objects)) await store.delete(key);
}

/** Reads a table's hint, unless that had the `expected` number when it was last read and has not been written since. */
async function readHint(
  store: ObjectStore,
  { key, modifiedAt }: { key: string; modifiedAt?: number },
  expected: number,
): Promise<number> {
  const known = knownHints(store).get(key);
  if (known?.hint === expected && known.modifiedAt === modifiedAt) return expected;
  const hint = Number(await store.get(key));
  knownHints(store).set(key, { hint, modifiedAt });
  return hint;
}

/** An earlier version's schemas are listed too, because one of them may have lost its last table since. */
async function listExported(
  store: ObjectStore,
  version: ReplicaVersion,
  exported?: ReplicaVersion,
): Promise<StoredObject[]> {
  const earlier = exported ?? (await readVersion(store, version.number - 1).catch(() => undefined));
  return listSchemas(store, [...version.tables, ...(earlier?.tables ?? [])]);
}

/**
 * Whether all these metadata files exist and are unchanged. One that is newer than the file that was written `last` has
 * been cut short or otherwise changed.
 */
function isAsWritten(keys: SnapshotKeys, last: string, stored: ReadonlyMap<string, StoredObject>): boolean {
  const writtenAt = stored.get(last)?.modifiedAt ?? 0;
  return Object.values(keys).every((key) => (stored.get(key)?.modifiedAt ?? Number.POSITIVE_INFINITY) <= writtenAt);
}

/**
 * The metadata files and hints that must go, since their table was dropped or has become partitioned. Removing the
 * hint is not enough: a Hadoop catalog would then take the highest metadata file for the current one.
 */
function withdrawnKeys(version: ReplicaVersion, objects: readonly StoredObject[]): string[] {
  const exported = new Set(version.tables.filter(isExported).map(folderOf));
  const namesIn = new Map<string, string[]>();
  for (const { key } of objects) {
    const [, folder, name] = /^([^/]+\/[^/]+)\/metadata\/([^/]+)$/.exec(key) ?? [];
    if (folder && name && !exported.has(folder)) namesIn.set(folder, [...(namesIn.get(folder) ?? []), name]);
  }
  return [...namesIn].flatMap(([folder, names]) => {
    const numbers = names.flatMap((name) => /^v(\d+)\.metadata\.json$/.exec(name)?.[1] ?? []);
    const isOurs = names.some((name) => name.startsWith(ownFilePrefix));
    const isFromLaterSync = numbers.some((number) => Number(number) > version.number);
    if (!isOurs || isFromLaterSync) return [];
    const hints = names.filter((name) => name === 'version-hint.text');
    // The newest goes last, so that a reader never finds an older one in its place.
    const oldestFirst = numbers.sort((a, b) => Number(a) - Number(b)).map((number) => `v${number}.metadata.json`);
    return [...hints, ...oldestFirst].map((name) => `${folder}/metadata/${name}`);
  });
}

/** Returns the state of a table's members as one Iceberg snapshot, which has the number of their last change. */
export function snapshotOf({ table, members }: WholeTable): IcebergSnapshot {
  const pathIn = ({ iceberg }: ReplicaTable, key: string): string => `${iceberg.root}/${key}`;
  return {
    id: members.reduce((last, { iceberg }) => Math.max(last, iceberg.changedIn), 0),
    fields: table.columns,
    files: members.flatMap((member) => member.files.map((file) => ({ ...file, path: pathIn(member, file.key) }))),
    deletes: members.flatMap((member) =>
      deletesOf(member, member.files).map((file) => ({
        ...file,
        path: pathIn(member, file.key),
        dataPaths: Object.keys(file.deleted).map((key) => pathIn(member, key)),
      })),
    ),
  };
}

/** Writes the manifests, their list and last a metadata file, which lists only this snapshot and so stays small. */
async function exportSnapshot(store: ObjectStore, whole: WholeTable, keys: SnapshotKeys): Promise<void> {
  const misplaced = whole.members.find((member) => !hasDeletesUnder(member, member.iceberg.root));
  if (misplaced) {
    throw new Error(`The delete files of ${labelOf(misplaced)} name the storage's old location. Sync with --compact.`);
  }
  // Avro takes a while to load, and a sync that changed nothing has no use for it.
  const { encodeManifest, encodeManifestList } = await import('../iceberg/manifest.ts');
  const { uuid, lastFieldId, root } = whole.table.iceberg;
  const snapshot = snapshotOf(whole);
  const manifests: Manifest[] = [];
  for (const content of ['data', 'deletes'] as const) {
    const key = content === 'data' ? keys.manifest : keys.deleteManifest;
    if (!key) continue;
    const encoded = encodeManifest(snapshot, content);
    await store.put(key, encoded);
    manifests.push({ path: `${root}/${key}`, bytes: encoded.length, content });
  }
  await store.put(keys.manifestList, encodeManifestList(snapshot, manifests));
  const current = {
    id: snapshot.id,
    createdAt: whole.members.reduce((last, { iceberg }) => Math.max(last, Date.parse(iceberg.changedAt)), 0),
    fields: snapshot.fields,
    manifestList: `${root}/${keys.manifestList}`,
    summary: summaryOf(snapshot),
  };
  const location = `${root}/${folderOf(whole.table)}`;
  const metadata = tableMetadata({ uuid, location, lastFieldId, current, earlier: [] });
  await store.put(keys.metadata, Buffer.from(JSON.stringify(metadata)));
}

import pLimit from 'p-limit';
import { allEnded } from '../concurrency/waiting.ts';
import type { IcebergSnapshot, Manifest } from '../iceberg/manifest.ts';
import type { ObjectStore, StoredObject } from '../storage/store.ts';
import { deletesOf } from './deletes.ts';
import { listVersions, readVersion } from './history.ts';
import { listSchemas } from './listing.ts';
import { folderOf, labelOf, ownFilePrefix } from './names.ts';
import type { ReplicaTable, ReplicaVersion } from './version.ts';

/**
 * Whether a table gets Iceberg metadata. A partitioned table without files does not: its rows are in its partitions,
 * and an empty Iceberg table under its name would mislead.
 */
export function isExported({ partitioned, files }: ReplicaTable): boolean {
  return !partitioned || files.length > 0;
}

/** The keys of the objects that make up a table's current Iceberg metadata. */
type MetadataKeys = Record<'manifest' | 'manifestList' | 'metadata' | 'hint', string> & {
  /** Only a table with deleted rows has one. */
  readonly deleteManifest?: string;
};

export function metadataKeys(table: ReplicaTable): MetadataKeys {
  const folder = `${folderOf(table)}/metadata`;
  const { changedIn } = table.iceberg;
  const hasDeletes = deletesOf(table, table.files).length > 0;
  return {
    manifest: `${folder}/${ownFilePrefix}${changedIn}-manifest.avro`,
    ...(hasDeletes && { deleteManifest: `${folder}/${ownFilePrefix}${changedIn}-deletes.avro` }),
    manifestList: `${folder}/${ownFilePrefix}${changedIn}-snapshot.avro`,
    metadata: `${folder}/v${changedIn}.metadata.json`,
    hint: `${folder}/version-hint.text`,
  };
}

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
export function underRoot(
  table: ReplicaTable,
  root: string,
  version: Pick<ReplicaVersion, 'number' | 'publishedAt'>,
): ReplicaTable {
  if (table.iceberg.root === root || !hasDeletesUnder(table, root)) return table;
  return { ...table, iceberg: { ...table.iceberg, root, changedIn: version.number, changedAt: version.publishedAt } };
}

/** Whether every delete file that matters to the table names its data files by paths under this root. */
function hasDeletesUnder(table: ReplicaTable, root: string): boolean {
  return deletesOf(table, table.files).every((file) => file.root === root);
}

/**
 * Brings each table's Iceberg metadata up to a published version. The metadata follows from the version alone, so
 * any sync can finish the work of one that died, and other readers never see what was not published.
 *
 * If no table has changed since an earlier `listing` of the tables' schemas, passing that saves another.
 */
export async function exportVersion(
  store: ObjectStore,
  version: ReplicaVersion,
  afresh = false,
  listing?: readonly StoredObject[],
): Promise<void> {
  const objects = listing ?? (await listExported(store, version));
  const stored = new Map(objects.map((object) => [object.key, object]));
  const limit = pLimit(16);
  const exports = version.tables.filter(isExported).map((table) =>
    limit(async () => {
      const { changedIn } = table.iceberg;
      const hint = Number(await store.get(metadataKeys(table).hint));
      // A higher hint was written by a later sync and must stay, unless that sync's version has been deleted by hand.
      if (hint > changedIn && hint > version.number && (await listVersions(store, hint)).length > 0) return;
      const isCurrent = hint === changedIn && changedIn !== version.number && isAsWritten(table, stored);
      if (afresh || !isCurrent) await exportTable(store, table);
    }),
  );
  await allEnded(exports);
  for (const key of withdrawnKeys(version, objects)) await store.delete(key);
}

/** The previous version's schemas are listed too, because one of them may have lost its last table in this version. */
async function listExported(store: ObjectStore, version: ReplicaVersion): Promise<StoredObject[]> {
  const earlier = await readVersion(store, version.number - 1).catch(() => undefined);
  return listSchemas(store, [...version.tables, ...(earlier?.tables ?? [])]);
}

/**
 * Whether all of a table's metadata files exist and are unchanged. The hint is written last, so a file that is newer
 * than the hint has been cut short or otherwise changed.
 */
function isAsWritten(table: ReplicaTable, stored: ReadonlyMap<string, StoredObject>): boolean {
  const keys = metadataKeys(table);
  const writtenAt = stored.get(keys.hint)?.modifiedAt ?? 0;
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

/** Returns a table's current state in Iceberg's terms. */
function snapshotOf(table: ReplicaTable): IcebergSnapshot {
  const { root, changedIn } = table.iceberg;
  if (!hasDeletesUnder(table, root)) {
    throw new Error(`The delete files of ${labelOf(table)} name another location than ${root}. Sync with --compact.`);
  }
  const pathOf = (key: string): string => `${root}/${key}`;
  return {
    id: changedIn,
    fields: table.columns,
    files: table.files.map((file) => ({ ...file, path: pathOf(file.key) })),
    deletes: deletesOf(table, table.files).map((file) => ({
      ...file,
      path: pathOf(file.key),
      dataPaths: Object.keys(file.deleted).map(pathOf),
    })),
  };
}

async function exportTable(store: ObjectStore, table: ReplicaTable): Promise<void> {
  // Avro takes a while to load, and a sync that changed nothing has no use for it.
  const { encodeManifest, encodeManifestList } = await import('../iceberg/manifest.ts');
  const { encodeMetadata } = await import('../iceberg/metadata.ts');
  const { uuid, lastFieldId, root, changedIn, changedAt } = table.iceberg;
  const keys = metadataKeys(table);
  const snapshot = snapshotOf(table);
  const manifests: Manifest[] = [];
  for (const content of ['data', 'deletes'] as const) {
    const key = content === 'data' ? keys.manifest : keys.deleteManifest;
    if (!key) continue;
    const encoded = encodeManifest(snapshot, content);
    await store.put(key, encoded);
    manifests.push({ path: `${root}/${key}`, bytes: encoded.length, content, snapshot });
  }
  const described = {
    uuid,
    lastFieldId,
    location: `${root}/${folderOf(table)}`,
    updatedAt: new Date(changedAt),
    snapshot,
  };
  await store.put(keys.manifestList, encodeManifestList(changedIn, manifests));
  await store.put(keys.metadata, encodeMetadata(described, `${root}/${keys.manifestList}`));
  await store.put(keys.hint, Buffer.from(String(changedIn)));
}

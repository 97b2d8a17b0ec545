import pLimit from 'p-limit';
import type { ObjectStore } from '../storage/store.ts';
import { allEnded } from '../waiting.ts';
import { listVersions } from './history.ts';
import { folderOf, ownMark } from './names.ts';
import type { ReplicaTable, ReplicaVersion } from './version.ts';

/** An empty Iceberg table under a partitioned table's name would mislead: its rows are in the partitions. */
export function isExported({ partitioned, files }: ReplicaTable): boolean {
  return !partitioned || files.length > 0;
}

export function metadataKeys(table: ReplicaTable): Record<'manifest' | 'manifestList' | 'metadata' | 'hint', string> {
  const folder = `${folderOf(table)}/metadata`;
  const { changedIn } = table.iceberg;
  return {
    manifest: `${folder}/${ownMark}${changedIn}-manifest.avro`,
    manifestList: `${folder}/${ownMark}${changedIn}-snapshot.avro`,
    metadata: `${folder}/v${changedIn}.metadata.json`,
    hint: `${folder}/version-hint.text`,
  };
}

/**
 * Brings each table's Iceberg metadata up to a published version. The metadata follows from the version alone, so
 * any sync can finish the work of one that died, and other readers never see what was not published.
 */
export async function exportVersion(store: ObjectStore, version: ReplicaVersion, afresh = false): Promise<void> {
  const limit = pLimit(16);
  const exports = version.tables.filter(isExported).map((table) =>
    limit(async () => {
      const { changedIn } = table.iceberg;
      const hint = Number(await store.get(metadataKeys(table).hint));
      // A higher hint is a later sync's, unless versions were deleted by hand.
      if (hint > changedIn && hint > version.number && (await listVersions(store, hint)).length > 0) return;
      if (afresh || hint !== changedIn || changedIn === version.number) await exportTable(store, table);
    }),
  );
  await allEnded(exports);
}

async function exportTable(store: ObjectStore, table: ReplicaTable): Promise<void> {
  // Avro takes a while to load, and a sync that changed nothing has no use for it.
  const { encodeManifest, encodeManifestList } = await import('../iceberg/manifest.ts');
  const { encodeMetadata } = await import('../iceberg/metadata.ts');
  const { uuid, lastFieldId, root, changedIn, changedAt } = table.iceberg;
  const keys = metadataKeys(table);
  const files = table.files.map((file) => ({ ...file, path: `${root}/${file.key}` }));
  const snapshot = { id: changedIn, fields: table.columns, files };
  const manifest = encodeManifest(snapshot);
  const list = encodeManifestList(snapshot, { path: `${root}/${keys.manifest}`, bytes: manifest.length });
  const described = {
    uuid,
    lastFieldId,
    location: `${root}/${folderOf(table)}`,
    updatedAt: new Date(changedAt),
    snapshot,
  };
  await store.put(keys.manifest, manifest);
  await store.put(keys.manifestList, list);
  await store.put(keys.metadata, encodeMetadata(described, `${root}/${keys.manifestList}`));
  await store.put(keys.hint, Buffer.from(String(changedIn)));
}

/** Says which tables get Iceberg metadata, and under which keys. */

import { createHash } from 'node:crypto';
import { deletesOf } from './deletes.ts';
import { folderOf, ownFilePrefix } from './names.ts';
import type { ReplicaTable, ReplicaVersion } from './version.ts';
import { isCombined, obstacleToReading, type WholeTable, wholeTables } from './whole-tables.ts';

/**
 * Whether a table gets Iceberg metadata. A partitioned table without files does not: its rows are in its partitions,
 * and an empty Iceberg table under its name would mislead.
 */
export function isExported({ partitioned, files }: ReplicaTable): boolean {
  return !partitioned || files.length > 0;
}

/** The keys of the objects that describe one state of a table. */
export type SnapshotKeys = Record<'manifest' | 'manifestList' | 'metadata', string> & {
  /** Only a table with deleted rows has one. */
  readonly deleteManifest?: string;
};

function manifestKeys({ table, members }: WholeTable, label: string | number): Omit<SnapshotKeys, 'metadata'> {
  const start = `${folderOf(table)}/metadata/${ownFilePrefix}${label}`;
  const hasDeletes = members.some((member) => deletesOf(member, member.files).length > 0);
  return {
    manifest: `${start}-manifest.avro`,
    ...(hasDeletes && { deleteManifest: `${start}-deletes.avro` }),
    manifestList: `${start}-snapshot.avro`,
  };
}

/** Returns the keys of the Iceberg metadata that lists a table's own rows, and that readers find by its folder. */
export function metadataKeys(table: ReplicaTable): SnapshotKeys & { readonly hint: string } {
  const folder = `${folderOf(table)}/metadata`;
  const { changedIn } = table.iceberg;
  return {
    ...manifestKeys({ table, members: [table] }, changedIn),
    metadata: `${folder}/v${changedIn}.metadata.json`,
    hint: `${folder}/version-hint.text`,
  };
}

/**
 * Returns the keys of the Iceberg metadata that lists a table's rows with those of its descendants. Detaching a
 * partition changes no member, so the keys hold a hash of all the members' states in place of a version's number.
 */
export function wholeMetadataKeys(whole: WholeTable): SnapshotKeys {
  if (!isCombined(whole)) return metadataKeys(whole.table);
  const states = whole.members.map(({ iceberg }) => `${iceberg.uuid} ${iceberg.changedIn}`).sort();
  const label = `whole-${createHash('sha256').update(String(states)).digest('hex').slice(0, 16)}`;
  // A Hadoop catalog would take a name that ends in .metadata.json for a table's own.
  const metadata = `${folderOf(whole.table)}/metadata/${ownFilePrefix}${label}.json`;
  return { ...manifestKeys(whole, label), metadata };
}

export function isWholeMetadata(key: string): boolean {
  return key.includes(`/metadata/${ownFilePrefix}whole-`);
}

export function combinedTables(version: ReplicaVersion): WholeTable[] {
  return wholeTables(version).filter((whole) => isCombined(whole) && obstacleToReading(whole) === undefined);
}

/** Returns the keys of all the Iceberg metadata that a version has once it is exported. */
export function exportedKeys(version: ReplicaVersion): string[] {
  const own = version.tables.filter(isExported).map(metadataKeys);
  return [...own, ...combinedTables(version).map(wholeMetadataKeys)].flatMap((keys) => Object.values(keys));
}

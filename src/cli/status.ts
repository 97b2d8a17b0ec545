import { Inventory } from '../replica/damage.ts';
import { latestVersion } from '../replica/history.ts';
import { byFolder, folderOf, labelOf } from '../replica/names.ts';
import { type TableStatus, tableStatuses } from '../replica/status.ts';
import { storedFiles } from '../replica/table-files.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import { openStore } from '../storage/open.ts';
import type { ObjectStore } from '../storage/store.ts';
import type { Config } from './options.ts';
import { durationText, numberText, sizeText, tableText } from './report.ts';

/** `damage` has a phrase for each of the table's own files that is damaged. */
type InspectedTable = TableStatus & { readonly damage: readonly string[] };

export async function run(config: Config): Promise<void> {
  const store = await openStore(config);
  const { version, tables } = await inspect(store, await latestVersion(store));
  const publishedAt = version.number > 0 ? version.publishedAt : null;
  if (config.json)
    console.log(JSON.stringify({ storage: store.location, version: version.number, publishedAt, tables }, null, 2));
  else if (!publishedAt) console.log(`${store.location} holds no replica yet. Run tarndb sync.`);
  else {
    const rows = tables.map((table) => [
      labelOf(table),
      numberText(table.rows),
      sizeText(table.bytes),
      ago(table.syncedAt),
      noteOf(table),
    ]);
    console.log(`${store.location}: version ${version.number}, published ${ago(publishedAt)}\n`);
    console.log(tableText([['Table', 'Rows', 'Size', 'Synced', 'Note'], ...rows], 1, 3));
  }
}

async function inspect(
  store: ObjectStore,
  version: ReplicaVersion,
): Promise<{ version: ReplicaVersion; tables: InspectedTable[] }> {
  const inventory = await Inventory.take(store, version.tables);
  const stored = byFolder(version.tables);
  const tables = tableStatuses(version).map((status) => ({
    ...status,
    damage: inventory.describe(storedFiles(stored.get(folderOf(status)) ?? { files: [] })),
  }));
  // A sync may have replaced the version, and removed its files, since it was read.
  const newest = tables.some(({ damage }) => damage.length > 0) ? await latestVersion(store, version) : version;
  return newest === version ? { version, tables } : inspect(store, newest);
}

function ago(time: string | null): string {
  return time ? `${durationText(Date.now() - Date.parse(time))} ago` : 'never';
}

function noteOf({ partitioned, archive, archivedRows, damage, lastError, warning }: InspectedTable): string {
  const notes = [
    damage.length > 0 && `Damaged: ${damage[0]}.`,
    damage.length > 1 && `Other damaged files: ${numberText(damage.length - 1)}.`,
    partitioned && 'Partitioned.',
    archive && `Archived rows: ${numberText(archivedRows)}.`,
    lastError ?? warning,
  ];
  return notes.filter(Boolean).join(' ');
}

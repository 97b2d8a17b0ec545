import { Inventory } from '../replica/damage.ts';
import { latestVersion } from '../replica/history.ts';
import { byFolder, folderOf, labelOf } from '../replica/names.ts';
import { type SlotStatus, slotStatuses, type TableStatus, tableStatuses } from '../replica/status.ts';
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
  const slots = slotStatuses(version);
  if (config.json)
    console.log(
      JSON.stringify({ storage: store.location, version: version.number, publishedAt, slots, tables }, null, 2),
    );
  else if (!publishedAt) console.log(`${store.location} holds no replica yet. Run tarndb sync.`);
  else {
    const rows = tables.map((table) => [
      labelOf(table),
      numberText(table.rows),
      sizeText(table.bytes),
      ago(table.syncedAt),
      ...(slots.length > 0 ? [table.followedBy ?? ''] : []),
      noteOf(table),
    ]);
    console.log(`${store.location}: version ${version.number}, published ${ago(publishedAt)}`);
    for (const slot of slots) console.log(slotText(slot));
    const headings = ['Table', 'Rows', 'Size', 'Synced', ...(slots.length > 0 ? ['By'] : []), 'Note'];
    console.log(`\n${tableText([headings, ...rows], 1, 3)}`);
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

function slotText({ name, at, lagBytes, retainedBytes }: SlotStatus): string {
  const log = `the source keeps ${sizeText(retainedBytes)} of WAL for it`;
  return `Replication slot "${name}", as of ${ago(at)}: it is ${sizeText(lagBytes)} behind, and ${log}`;
}

function noteOf(table: InspectedTable): string {
  const { partitioned, archive, archivedRows, scanReason, damage, lastError, warning } = table;
  const notes = [
    damage.length > 0 && `Damaged: ${damage[0]}.`,
    damage.length > 1 && `Other damaged files: ${numberText(damage.length - 1)}.`,
    partitioned && 'Partitioned.',
    archive && `Archived rows: ${numberText(archivedRows)}.`,
    scanReason && `${scanReason.charAt(0).toUpperCase()}${scanReason.slice(1)}.`,
    lastError ?? warning,
  ];
  return notes.filter(Boolean).join(' ');
}

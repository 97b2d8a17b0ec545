import { latestVersion } from '../replica/history.ts';
import { labelOf } from '../replica/names.ts';
import { type TableStatus, tableStatuses } from '../replica/status.ts';
import { openStore } from '../storage/open.ts';
import type { Config } from './options.ts';
import { durationText, numberText, sizeText, tableText } from './report.ts';

export async function run(config: Config): Promise<void> {
  const store = await openStore(config);
  const version = await latestVersion(store);
  const tables = tableStatuses(version);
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

function ago(time: string | null): string {
  return time ? `${durationText(Date.now() - Date.parse(time))} ago` : 'never';
}

function noteOf({ partitioned, archive, archivedRows, lastError, warning }: TableStatus): string {
  const notes = [
    partitioned && 'Partitioned.',
    archive && `Archived rows: ${numberText(archivedRows)}.`,
    lastError ?? warning,
  ];
  return notes.filter(Boolean).join(' ');
}

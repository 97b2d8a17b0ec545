import { Inventory, reportAltered } from '../replica/damage.ts';
import { deletesOf } from '../replica/deletes.ts';
import { folderOf, labelOf } from '../replica/names.ts';
import { rowFiles, storedFiles } from '../replica/table-files.ts';
import type { ReplicaTable, ReplicaVersion, StoredFile, TableFailure } from '../replica/version.ts';
import { DamagedFileError, type ObjectStore, type Pin } from '../storage/store.ts';
import type { TableCopy } from './copy-table.ts';
import type { SyncOptions } from './options.ts';
import type { TablePlan, Target } from './plan.ts';

/** Finds the damaged files of the replica. The run then treats their ranges as if they had never been copied. */
export async function takeInventory(
  store: ObjectStore,
  { tables }: ReplicaVersion,
  targets: readonly Target[],
  { dryRun, skipsInventory }: Pick<SyncOptions, 'dryRun' | 'skipsInventory'>,
  warn: (message: string) => void,
): Promise<Inventory> {
  if (skipsInventory) return Inventory.unchecked();
  const inventory = await Inventory.take(store, tables, [...tables, ...targets]);
  for (const table of tables) {
    const damage = inventory.describe(storedFiles(table));
    if (damage.length > 0) warn(`${labelOf(table)} is damaged: ${damageText(damage)}.`);
  }
  // A damage report may belong to another user and so be impossible to delete. That costs only another check of its
  // file.
  if (!dryRun) await Promise.allSettled(inventory.outdatedReports.map((key) => store.delete(key)));
  return inventory;
}

/**
 * Fails an archive if a damaged file may have held rows that the source no longer has. That is any file of archived
 * rows, and a file whose range has changed since it was copied. A damaged delete file hides which rows such a file held.
 */
export function refuseLostRows(inventory: Inventory, { archive, previous }: TablePlan, copy: TableCopy): void {
  if (!archive || !previous) return;
  const kept = new Set(copy.files.map(({ key }) => key));
  const atRisk = previous.files.filter(({ key }) => !kept.has(key) && !copy.untouched.has(key));
  const lost = inventory.describe([...atRisk, ...deletesOf(previous, atRisk)]);
  if (lost.length > 0) throw new Error(lossOf(lost));
}

/**
 * Pins the files from which an archive's rows are computed. A file that fails its checksum is reported as damaged, so
 * that the next sync copies it again.
 */
export async function pinIntact(store: ObjectStore, files: readonly StoredFile[]): Promise<Pin> {
  try {
    return await store.pin(files);
  } catch (error) {
    if (!(error instanceof DamagedFileError)) throw error;
    await reportAltered(store, error.key);
    throw new Error(`${error.message}. Sync again, which copies it anew if the source still has its rows`);
  }
}

/** Returns a failure for each damaged table that cannot be repaired, because the source no longer has it. */
export function lostTables(
  inventory: Inventory,
  tables: readonly ReplicaTable[],
  atSource: ReadonlyMap<string, unknown>,
): TableFailure[] {
  return tables.flatMap((table) => {
    const lost = atSource.has(folderOf(table)) ? [] : inventory.describe(rowFiles(table));
    if (lost.length === 0) return [];
    const { schemaPrefix, schema, name } = table;
    const message = `Cannot repair ${labelOf(table)}: ${lossOf(lost)}.`;
    return { schemaPrefix, schema, name, at: new Date().toISOString(), message };
  });
}

function lossOf(damage: readonly string[]): string {
  return (
    `${damageText(damage)}, and it may hold rows that the source no longer has. Restore it from a backup. ` +
    "To give up all of the table's archived rows instead, leave it out of --pg-incrementally-refreshed-tables " +
    'and add --drop-archived-rows'
  );
}

function damageText([first, ...others]: readonly string[]): string {
  return others.length === 0 ? `${first}` : `${first} (tarndb status --json lists ${others.length} more)`;
}

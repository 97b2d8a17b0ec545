/** What SQL sees of the table cache: the function `tarndb.warm`, and two columns of `tarndb.tables`. */

import type { TableName } from '../../replica/definitions.ts';
import { folderOf, labelOf } from '../../replica/names.ts';
import type { ReplicaTable, ReplicaVersion } from '../../replica/version.ts';
import { sqlError } from '../../wire/errors.ts';
import type { TableCache } from './table-cache.ts';

/** Loads a table, with its partitions and inheritance children, and returns when queries can read it from the cache. */
export async function warmTable(
  cache: TableCache | undefined,
  { tables }: ReplicaVersion,
  name: TableName,
  signal: AbortSignal,
): Promise<void> {
  if (!cache)
    throw sqlError('55000', 'the table cache is off', { hint: 'Start the server without --table-cache=false.' });
  const folder = folderOf(name);
  const family = tables.filter((table) => folderOf(table) === folder || table.ancestors.includes(folder));
  if (family.length === 0) {
    throw sqlError('42809', `${labelOf(name)} is not a synced table`, {
      hint: 'For a view, warm the tables that it reads.',
    });
  }
  await cache.warm(family.filter(mayHaveRows), signal);
}

/** Adds to the rows of `tarndb.tables`. A partitioned table is cached if all its partitions are. */
export function withCacheStatus<Row extends TableName>(
  cache: TableCache | undefined,
  { tables }: ReplicaVersion,
  rows: readonly Row[],
): (Row & { cached: boolean; cachedBytes: number })[] {
  const partitioned = new Set(tables.filter((table) => table.partitioned).map(folderOf));
  const statuses = new Map<string, { cached: boolean; cachedBytes: number }>();
  for (const table of tables.filter(mayHaveRows)) {
    const bytes = cache?.bytesOf(table);
    for (const folder of [folderOf(table), ...table.ancestors.filter((ancestor) => partitioned.has(ancestor))]) {
      const { cached = true, cachedBytes = 0 } = statuses.get(folder) ?? {};
      statuses.set(folder, { cached: cached && bytes !== undefined, cachedBytes: cachedBytes + (bytes ?? 0) });
    }
  }
  return rows.map((row) => ({ ...row, cached: false, cachedBytes: 0, ...statuses.get(folderOf(row)) }));
}

function mayHaveRows({ partitioned, files }: ReplicaTable): boolean {
  return !partitioned || files.length > 0;
}

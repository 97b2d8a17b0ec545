import { canPromote } from '../iceberg/schema.ts';
import { folderOf, labelOf } from './names.ts';
import type { ReplicaTable, ReplicaVersion } from './version.ts';

/** A table as a query sees it, which is with the rows of its partitions and inheritance children. */
export interface WholeTable {
  readonly table: ReplicaTable;
  /** The table itself and all its descendants. */
  readonly members: readonly ReplicaTable[];
}

export function wholeTables({ tables }: ReplicaVersion): WholeTable[] {
  const wholes = new Map(tables.map((table) => [folderOf(table), { table, members: [table] }]));
  for (const table of tables) {
    for (const ancestor of table.ancestors) wholes.get(ancestor)?.members.push(table);
  }
  return [...wholes.values()];
}

/** Whether the table's own Iceberg metadata, which lists only its own rows, does not describe it. */
export function isCombined({ table, members }: WholeTable): boolean {
  return table.partitioned === true || members.length > 1;
}

/** Says why Iceberg readers would not get exactly the table's rows from its members' files, if they would not. */
export function obstacleToReading({ table, members }: WholeTable): string | undefined {
  if (table.unpopulated) return 'it is a materialized view that has not been populated. Refresh it, and sync';
  if (table.columns.length === 0) return 'it has no stored columns, and an Iceberg table needs one';
  for (const member of members.filter((each) => each !== table && each.rows + each.files.length > 0)) {
    const stored = new Map(member.columns.map((column) => [column.name, column]));
    for (const { name, fieldId, stored: type } of table.columns) {
      const column = stored.get(name);
      if (!column)
        return `${labelOf(member)} lacks the column "${name}". Sync that column in both tables or in neither`;
      // Readers find a column in a file by its field id, and convert no type but by Iceberg's few promotions.
      if (column.fieldId !== fieldId || !canPromote(column.stored, type)) {
        return `${labelOf(member)} stores the column "${name}" in another way. Run a sync that covers both tables`;
      }
    }
  }
  return undefined;
}

/**
 * Keeps the cost of a schema linear. Postgres reads all of a table's partitions whenever one more is attached, and all
 * of its triggers whenever one more foreign key refers to it, so adding n of either takes time in proportion to n².
 * While a long run of them is added, the catalog rows of the earlier ones are therefore hidden from their table.
 *
 * A row is hidden by adding 2³¹ to the OID of its table. No object has such an OID.
 */

import type { Backend } from './backend.ts';

const offset = 2 ** 31;

/** The column that names the table of a row, for each catalog. */
const tableColumns = { pg_inherits: 'inhparent', pg_trigger: 'tgrelid' } as const;

export type HidingCatalog = keyof typeof tableColumns;

/** Hides a table's partitions. Postgres cannot check the bounds of further partitions against those. */
export function hidePartitions(backend: Backend, parent: string): void {
  hide(backend, 'pg_inherits', 'inhparent = to_regclass($1)', parent);
}

/** Hides the triggers that the foreign keys with these OIDs have on the tables that they refer to. */
export function hideReferenceTriggers(backend: Backend, constraints: readonly number[]): void {
  const isOnReferencedTable = `tgfoid NOT IN ('"RI_FKey_check_ins"'::regproc, '"RI_FKey_check_upd"'::regproc)`;
  hide(backend, 'pg_trigger', `tgconstraint = ANY ($1) AND ${isOnReferencedTable}`, `{${constraints}}`);
}

function hide(backend: Backend, catalog: HidingCatalog, condition: string, value: string): void {
  const column = tableColumns[catalog];
  backend.query(`UPDATE ${catalog} SET ${column} = ${column}::int8 + ${offset} WHERE ${condition}`, value);
}

/**
 * Gives all hidden rows of a catalog back to their tables. Updating a table's row in pg_class makes Postgres forget what
 * it has cached about it. A default partition is updated too, because its constraint is derived from its siblings.
 */
export function revealRows(backend: Backend, catalog: HidingCatalog): void {
  const column = tableColumns[catalog];
  backend.query(`
    WITH revealed (id) AS (
      UPDATE ${catalog} SET ${column} = ${column}::int8 - ${offset} WHERE ${column} >= '${offset}' RETURNING ${column})
    UPDATE pg_class SET relname = relname WHERE oid = ANY (ARRAY(
      TABLE revealed UNION SELECT partdefid FROM pg_partitioned_table WHERE partrelid IN (TABLE revealed)))`);
}

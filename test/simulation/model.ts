import { archiveSchema, tableNamed, treeOf } from './state.ts';

// The model of archives, as docs/sync.md describes them. `held` are the tables of the last version, each with the
// `source` table that it was copied from and the `cluster` that this was in.

export function isArchive({ name }) {
  return name.startsWith(`${archiveSchema}.`);
}

/** Which of a held table's columns a column of `table` continues. Numbers count only in one table of one cluster. */
function earlierColumn(held, state, table, column) {
  const olds = held.source.columns;
  const isSameTable = held.cluster === state.cluster && held.source.oid === table.oid;
  const byNumber = ({ number }) => olds.find((old) => isSameTable && old.number === number);
  const continued = table.columns.map(byNumber);
  return byNumber(column) ?? olds.find((old) => old.name === column.name && !continued.includes(old));
}

/** An archived value in its column's new type, or undefined if that type does not take it. */
function cast(value, old, column, isSameCluster) {
  if (value === null || column.type === 'text') return value;
  if (!column.labels) return /^\d+$/.test(value) ? value : undefined;
  const oid = isSameCluster ? old.labels?.find(({ label }) => label === value)?.oid : undefined;
  const renamed = column.labels.find((label) => label.oid === oid);
  return (renamed ?? column.labels.find(({ label }) => label === value))?.label;
}

/** A row of the table `held`, in the columns that `table` has now. */
function converted(row, held, state, table) {
  const values = table.columns.map((column) => {
    const old = earlierColumn(held, state, table, column);
    return [column.name, old ? cast(row[old.name], old, column, held.cluster === state.cluster) : null];
  });
  return Object.fromEntries(values);
}

/** The table of `tree` that takes over a held table's rows: the one of its name, or else its nearest ancestor. */
export function heirOf(held, tree) {
  return [held.name, ...held.ancestors].map((name) => tableNamed(tree, name)).find(Boolean);
}

/**
 * The rows that only the replica has once it has synced the archive `root` at `state`: all that the archive and its
 * partitions held, except those whose key is at the source. A value that its new type refuses is undefined.
 */
export function archivedRows(heldTables, state, root) {
  const tree = treeOf(state.tables, root);
  const keys = new Set(tree.flatMap(({ rows }) => rows.map(({ id }) => id)));
  const inherited = heldTables.filter((held) => heirOf(held, tree));
  // A partition that comes back has a newer copy of the rows that it left with its parent.
  const isOwnPartition = (held) => held.name !== root.name && heirOf(held, tree).name === held.name;
  inherited.sort((a, b) => Number(isOwnPartition(b)) - Number(isOwnPartition(a)));
  const archived = [];
  for (const held of inherited) {
    const heir = heirOf(held, tree);
    for (const row of held.rows.filter(({ id }) => !keys.has(id))) {
      keys.add(row.id);
      archived.push(converted(row, tableNamed(heldTables, heir.name) ?? held, state, heir));
    }
  }
  return archived;
}

/** Whether a sync may refuse to sync the archive `root`, because it cannot carry the archived rows over. */
export function mayRefuseArchive(heldTables, state, root) {
  // In another cluster, a column that went and one that came may be one column that was renamed.
  const isAmbiguous = (table) => {
    const held = tableNamed(heldTables, table.name);
    const lacksOneOf = (columns, others) => others.some(({ name }) => !columns.some((column) => column.name === name));
    if (!held || held.cluster === state.cluster) return false;
    return lacksOneOf(held.source.columns, table.columns) && lacksOneOf(table.columns, held.source.columns);
  };
  const isRefused = (row) => Object.values(row).includes(undefined);
  return treeOf(state.tables, root).some(isAmbiguous) || archivedRows(heldTables, state, root).some(isRefused);
}

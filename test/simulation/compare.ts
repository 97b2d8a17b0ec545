import { archivedRows, isArchive } from './model.ts';
import { ancestorsOf, tableNamed, treeOf } from './state.ts';

// Each function returns sentences that say how a version's tables differ from what is expected, or none.

function differenceOf(what, actual, expected) {
  return String(actual) === String(expected) ? [] : [`${what} are (${actual}), not (${expected}).`];
}

function printRow(row) {
  return JSON.stringify(row, Object.keys(row).sort()).replace(/\.{40}|"/g, '');
}

function rowDifferences(name, actualRows, expectedRows) {
  const missing = expectedRows.map(printRow);
  const extra = [];
  for (const row of actualRows.map(printRow)) {
    if (missing.includes(row)) missing.splice(missing.indexOf(row), 1);
    else extra.push(expectedRows.map(printRow).includes(row) ? `${row} twice` : row);
  }
  const tell = (verb, rows) =>
    rows.length > 0 ? [`${name} ${verb}: ${rows.slice(0, 2).join(' ')} (${rows.length}).`] : [];
  return [...tell('lacks rows', missing), ...tell('has wrong rows', extra)];
}

const namesOf = (items) => items.map(({ name }) => name);
const typedColumns = (columns) =>
  columns.map(({ name, type, labels }) => [name, type, ...(labels ?? []).map(({ label }) => label)].join(' '));

/** A replica's table and its descendants, by the version's list of tables. */
export function heldTreeOf(tables, name) {
  return tables.filter((table) => table.name === name || table.ancestors.includes(name));
}

/** What must hold of any table: it is defined, its definition fits its rows, and the version counts them rightly. */
export function inconsistenciesOf(table) {
  const { name, columns, storedColumns, rows, rowCount } = table;
  if (!columns) return [`${name} has no definition that works.`];
  const stored = columns.filter((column) => storedColumns.includes(column.name));
  const isValid = ({ name, labels }, row) => row[name] === null || labels.some(({ label }) => label === row[name]);
  const misfits = stored.filter((column) => column.labels && !rows.every((row) => isValid(column, row)));
  return [
    ...differenceOf(`The stored columns of ${name} that are defined`, namesOf(stored), storedColumns),
    ...misfits.map((column) => `${name}.${column.name} holds a label that its type lacks.`),
    ...(rows.length === rowCount ? [] : [`${name} is said to have ${rowCount} rows, and has ${rows.length}.`]),
  ];
}

/** Compares the names, columns and rows of the tree under `root` with those at `state`. */
export function treeDifferences(tables, heldTables, state, root) {
  const [tree, expectedTree] = [heldTreeOf(tables, root.name), treeOf(state.tables, root)];
  const names = differenceOf(`The tables under ${root.name}`, namesOf(tree).sort(), namesOf(expectedTree).sort());
  if (names.length > 0) return names;
  const differences = expectedTree.flatMap(({ name, visibleColumns, populated, rows }) => {
    const table = tableNamed(tree, name);
    return [
      ...differenceOf(`The stored columns of ${name}`, table.storedColumns, namesOf(visibleColumns)),
      ...(table.populated === populated ? [] : [`${name} is ${populated ? 'not ' : ''}populated.`]),
      ...(isArchive(root) ? [] : rowDifferences(name, table.rows, rows)),
    ];
  });
  if (!isArchive(root)) return differences;
  // Which partition keeps an archived row is not specified, so an archive is compared as a whole.
  const expected = [...expectedTree.flatMap(({ rows }) => rows), ...archivedRows(heldTables, state, root)];
  return [
    ...differences,
    ...rowDifferences(
      `The archive ${root.name}`,
      tree.flatMap(({ rows }) => rows),
      expected,
    ),
  ];
}

/** Compares the types and parents of a table that was copied at `state`. */
export function definitionDifferences(table, state) {
  const expected = tableNamed(state.tables, table.name);
  return [
    ...differenceOf(
      `The defined columns of ${table.name}`,
      typedColumns(table.columns),
      typedColumns(expected.columns),
    ),
    ...differenceOf(`The defined parents of ${table.name}`, table.parents, expected.parents),
    ...differenceOf(`The ancestors of ${table.name}`, table.ancestors, namesOf(ancestorsOf(state.tables, expected))),
  ];
}

/** Whether a table has the rows that it had in the last version. */
export function isUnchanged(table, heldTables) {
  const held = tableNamed(heldTables, table.name);
  return held !== undefined && rowDifferences('', table.rows, held.rows).length === 0;
}

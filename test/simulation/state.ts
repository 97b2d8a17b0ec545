/** The schema whose tables are synced as archives. */
export const archiveSchema = 'vault';

const catalogQuery = `
  WITH schemas AS (SELECT oid, nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema)'),
  enums AS (
    SELECT enumtypid AS oid, enumtypid::regtype::text AS name,
      json_agg(json_build_object('oid', oid, 'label', enumlabel) ORDER BY enumsortorder) AS labels
    FROM pg_enum GROUP BY enumtypid),
  tables AS (
    SELECT c.oid, nspname AS schema, nspname || '.' || relname AS name, relkind AS kind, relispopulated AS populated,
      ARRAY(SELECT inhparent::regclass::text FROM pg_inherits WHERE inhrelid = c.oid ORDER BY inhseqno) AS parents,
      pg_get_expr(relpartbound, c.oid) AS bound,
      CASE relkind WHEN 'm' THEN pg_get_viewdef(c.oid) END AS query,
      EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary) AS "hasKey",
      has_table_privilege('reader', c.oid, 'SELECT') AS granted,
      relrowsecurity AS "rowSecurity",
      (SELECT pg_get_expr(polqual, polrelid) FROM pg_policy WHERE polrelid = c.oid) AS policy,
      (SELECT json_agg(json_build_object('name', attname, 'number', attnum, 'type', format_type(atttypid, atttypmod),
          'labels', labels, 'inherited', attinhcount > 0,
          'granted', has_column_privilege('reader', c.oid, attnum, 'SELECT')) ORDER BY attnum)
        FROM pg_attribute LEFT JOIN enums ON enums.oid = atttypid
        WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) AS columns
    FROM pg_class c JOIN schemas ON schemas.oid = relnamespace WHERE relkind IN ('r', 'p', 'm') AND c.oid >= 16384)
  SELECT ARRAY(SELECT nspname::text FROM schemas ORDER BY oid) AS schemas,
    (SELECT coalesce(json_agg(enums ORDER BY oid), '[]') FROM enums) AS enums,
    (SELECT coalesce(json_agg(tables ORDER BY oid), '[]') FROM tables) AS tables`;

/** A database's schemas, enums and tables. The session's search path must be empty, so that all names are qualified. */
export async function readCatalog(client) {
  const { rows } = await client.query({ name: 'catalog', text: catalogQuery });
  return rows[0];
}

export function tableNamed(tables, name) {
  return tables.find((table) => table.name === name);
}

/** Nearest first. The workload gives a table at most one parent. */
export function ancestorsOf(tables, table) {
  const parent = tableNamed(tables, table.parents[0]);
  return parent ? [parent, ...ancestorsOf(tables, parent)] : [];
}

export function rootOf(tables, table) {
  return ancestorsOf(tables, table).at(-1) ?? table;
}

/** A table and all that descend from it. */
export function treeOf(tables, root) {
  return tables.filter((table) => table === root || ancestorsOf(tables, table).includes(root));
}

/** Runs queries that each give one JSON value, in one round trip. */
async function readEach(client, queries, role = 'NONE') {
  const results = await client.query(`SET LOCAL ROLE ${role}; SELECT json_build_array(${queries}) AS answers`);
  return results[1].rows[0].answers;
}

/**
 * The source as it is now. Each table has `allRows`, its own rows as objects of text, and `rows`, those that the
 * syncing role sees when it queries the table's topmost readable ancestor, in the `visibleColumns`.
 */
export async function readState(client) {
  const catalog = await readCatalog(client);
  const { tables } = catalog;
  const contents = await readEach(
    client,
    tables.map(({ name, columns, populated }) => {
      const select = `SELECT ${columns.map((column) => `${column.name}::text`)} FROM ONLY ${name}`;
      return populated ? `(SELECT json_agg(t) FROM (${select}) t)` : 'NULL';
    }),
  );
  const entrances = tables.map((table) => ancestorsOf(tables, table).findLast(({ granted }) => granted) ?? table);
  const isGranted = (table) => table.columns.some(({ granted }) => granted);
  // Policies look only at the id, so the ids say which rows are visible.
  const visibleIds = await readEach(
    client,
    entrances.map((entrance) =>
      entrance.rowSecurity && isGranted(entrance) ? `ARRAY(SELECT id::text FROM ${entrance.name})` : 'NULL',
    ),
    'reader',
  );
  for (const [index, table] of tables.entries()) {
    // A partition needs no grant of its own. Nor does a child table whose rows depend on policies.
    const entrance = entrances[index];
    const isReadThroughParent =
      entrance !== table && (table.bound !== null || table.rowSecurity || entrance.rowSecurity);
    table.isReadable = isGranted(table) || isReadThroughParent || table.kind === 'p';
    table.visibleColumns = table.columns.filter(({ granted }) => granted || isReadThroughParent || table.kind === 'p');
    table.allRows = contents[index] ?? [];
    table.rows = table.allRows
      .filter(({ id }) => visibleIds[index]?.includes(id) ?? true)
      .map((row) => Object.fromEntries(table.visibleColumns.map(({ name }) => [name, row[name]])));
  }
  return catalog;
}

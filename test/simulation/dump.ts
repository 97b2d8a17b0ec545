import pg from 'pg';
import { ancestorsOf } from './state.ts';

/** Pages are left nearly empty, so that a table of twenty rows has several ranges. */
export const sparse = 'WITH (fillfactor = 10)';

function createTable({ name, kind, columns, hasKey, query, populated, allRows }) {
  const definitions = columns.map(
    (column) => `${column.name} ${column.type}${column.name === 'id' ? ' NOT NULL' : ''}`,
  );
  if (kind === 'm') {
    return `CREATE MATERIALIZED VIEW ${name} AS ${query.replace(';', '')} WITH ${populated ? '' : 'NO'} DATA`;
  }
  if (hasKey) definitions.push('PRIMARY KEY (id)');
  const create = `CREATE TABLE ${name} (${definitions}) ${kind === 'p' ? 'PARTITION BY RANGE (id)' : sparse}`;
  const rows = pg.escapeLiteral(JSON.stringify(allRows));
  return `${create}; INSERT INTO ${name} SELECT * FROM json_populate_recordset(NULL::${name}, ${rows})`;
}

function joinParent({ name, parents, bound }) {
  return parents.map((parent) =>
    bound ? `ALTER TABLE ${parent} ATTACH PARTITION ${name} ${bound}` : `ALTER TABLE ${name} INHERIT ${parent}`,
  );
}

function grantAccess({ name, granted, columns, rowSecurity, policy }) {
  const grantedColumns = columns.filter((column) => column.granted).map((column) => column.name);
  return [
    grantedColumns.length > 0 && `GRANT SELECT ${granted ? '' : `(${grantedColumns})`} ON ${name} TO reader`,
    rowSecurity && `ALTER TABLE ${name} ENABLE ROW LEVEL SECURITY`,
    policy && `CREATE POLICY visible ON ${name} USING (${policy})`,
  ].filter(Boolean);
}

/**
 * SQL that recreates a state in an empty database. As with pg_dump, which the tests' Postgres lacks, objects get new
 * OIDs, dropped columns leave no gaps and materialized views are refreshed.
 */
export function dump({ schemas, enums, tables }) {
  const depthOf = (table) => ancestorsOf(tables, table).length;
  return [
    ...schemas.map((name) => `CREATE SCHEMA IF NOT EXISTS ${name}; GRANT USAGE ON SCHEMA ${name} TO reader`),
    ...enums.map(({ name, labels }) => `CREATE TYPE ${name} AS ENUM (${labels.map(({ label }) => `'${label}'`)})`),
    ...tables.filter(({ kind }) => kind !== 'm').map(createTable),
    ...tables.toSorted((a, b) => depthOf(a) - depthOf(b)).flatMap(joinParent),
    ...tables.filter(({ kind }) => kind === 'm').map(createTable),
    ...tables.flatMap(grantAccess),
  ].join(';\n');
}

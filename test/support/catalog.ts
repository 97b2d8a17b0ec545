import { afterAll, expect } from 'vitest';
import { startPostgresInstances } from '../../dist/query/postgres/instances.js';
import { readDefinitions } from '../../src/sync/definitions/read.ts';
import { dataRow } from '../../src/wire/backend.ts';
import { eachRow, valuesOf } from '../../src/wire/data-rows.ts';
import { connect, run } from './source.ts';

/** What the embedded Postgres has logged. */
export const logged = [];
const log = (...values) => logged.push(values.at(-1));

export const catalogs = await startPostgresInstances({ logger: { warn: log, error: log }, database: 'replica' });
afterAll(() => catalogs.close());

/** Reads the definitions of the tables whose `schema.name` passes `selects`. */
export async function readSource(url, selects = (_name) => true) {
  const client = await connect(url);
  try {
    await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
    const { rows } = await client.query(`
      SELECT nspname AS schema, relname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
      WHERE relkind IN ('r', 'p', 'm', 'f') AND c.oid >= 16384`);
    const tables = rows.filter(({ schema, name }) => selects(`${schema}.${name}`));
    const warnings = [];
    const { definitions } = await readDefinitions(client, tables, (text) => warnings.push(text));
    return { tables, warnings, definitions };
  } finally {
    await client.end();
  }
}

/** Builds a replica version from sources of the form `{ definitions, tables, prefix? }`. */
export function versionOf(...sources) {
  return {
    number: 1,
    publishedAt: '2024-05-06T07:08:09Z',
    failures: [],
    sources: sources.map(({ prefix = '', definitions }) => ({ schemaPrefix: prefix, definitions })),
    tables: sources.flatMap(({ prefix = '', tables }) =>
      tables.map((table) => ({
        rows: 0,
        files: [],
        moment: { at: '' },
        ancestors: [],
        iceberg: {},
        ...table,
        schemaPrefix: prefix,
        schema: prefix + table.schema,
      })),
    ),
  };
}

export async function catalogOf(url, selects?) {
  return catalogs.open(versionOf(await readSource(url, selects)));
}

export function session(overrides = {}) {
  const now = Date.now();
  const effects = [];
  return {
    pid: 42,
    user: 'postgres',
    database: 'replica',
    settings: new Map(),
    waitFor: (_event, work) => work,
    transactionStart: now,
    statementStart: now,
    effects,
    notice: ({ message }) => effects.push(message),
    set: (...values) => effects.push(values),
    signal: (...values) => effects.push(values),
    activity: () => [],
    ...overrides,
  };
}

export function start(catalog, sql, { as = session(), signal = new AbortController().signal, load = [] } = {}) {
  return catalog.run({ sql, parameterTypes: [], bindings: { parameters: [], resultFormats: [] }, load }, as, signal);
}

/** Runs a statement on the embedded Postgres, and returns its rows as text. */
export async function select(catalog, sql, options?) {
  const rows = [];
  for await (const { bytes } of start(catalog, sql, options)) {
    for (const row of eachRow(bytes)) rows.push(valuesOf(row).map((value) => value?.toString() ?? null));
  }
  return rows;
}

export async function expectSame(catalog, url, sql, options?) {
  expect(await select(catalog, sql, options), sql).toEqual((await run(url, sql)).rows);
}

/** Builds the `TableLoad` by which the fallback would put these rows into some columns of a table. */
export async function loadOf(catalog, table, columns, rows) {
  const [[oid]] = await catalog.inspect('SELECT $1::regclass::oid', [table]);
  const bytes = Buffer.concat(
    rows.map((row) => dataRow(row.map((text) => (text === null ? null : Buffer.from(text))))),
  );
  return { relationId: Number(oid), columns, rows: [{ count: rows.length, bytes }] };
}

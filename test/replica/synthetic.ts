import { createVersion, emptyVersion } from '../../dist/replica/history.js';

const columns = Array.from({ length: 8 }, (_, index) => ({
  name: `column_${index}`,
  fieldId: index + 1,
  stored: { kind: 'string' },
}));

export function fileOf(table, name, addedIn = 1) {
  const summaries = Object.fromEntries(columns.map(({ fieldId }) => [fieldId, { nulls: 0, min: name, max: table }]));
  return { key: `public/${table}/data/tarndb-${name}.parquet`, bytes: 1, rows: 1, sha256: name, summaries, addedIn };
}

export function tableOf(name, fileCount = 1) {
  return {
    schemaPrefix: '',
    schema: 'public',
    name,
    columns,
    rows: fileCount,
    files: Array.from({ length: fileCount }, (_, index) => fileOf(name, `first-${index}`)),
    ancestors: [],
    moment: { at: 'first' },
    iceberg: { uuid: name, changedIn: 1 },
  };
}

export function sourceOf(tables) {
  const objects = tables.map(({ name }) => ({
    identity: `table public.${name}`,
    create: [{ sql: `CREATE TABLE public.${name} (${columns.map(({ name }) => `${name} text`)})`, requires: [] }],
    details: [],
  }));
  return { schemaPrefix: '', definitions: { settings: {}, objects } };
}

/** Replaces the first file of a table, as version `number` would. */
export function withNewFile(table, number) {
  const files = [fileOf(table.name, `run-${number}`, number), ...table.files.slice(1)];
  return { ...table, files, iceberg: { ...table.iceberg, changedIn: number } };
}

/** Publishes the version that follows `previous` with these fields changed, and with a new moment for every table. */
export async function publishAfter(store, previous = emptyVersion, changes = {}) {
  const number = previous.number + 1;
  const moment = { at: `moment ${number}` };
  const next = { ...previous, format: emptyVersion.format, number, publishedAt: new Date().toISOString(), ...changes };
  const version = { ...next, tables: next.tables.map((table) => ({ ...table, moment })) };
  if (!(await createVersion(store, version, previous))) throw new Error(`Version ${number} exists.`);
  return version;
}

import { randomBytes } from 'node:crypto';
import { DuckDBInstance } from '@duckdb/node-api';
import pg from 'pg';
import { expect } from 'vitest';
import { latestVersion } from '../../dist/replica/history.js';
import { LocalStore } from '../../dist/storage/local.js';
import { asText } from '../../dist/sync/archive/convert.js';
import { columnName, filesOf, scanRows } from '../../dist/sync/duckdb.js';
import { sync } from '../../dist/sync/sync.js';
import { connect, createSource, run } from './source.ts';
import { temporaryFolder } from './tarndb.ts';

const duckdb = await (await DuckDBInstance.create(':memory:', { enable_external_file_cache: 'false' })).connect();
await duckdb.run("SET TimeZone = 'UTC'");

export async function duck(sql) {
  return (await duckdb.runAndReadAll(sql)).getRowsJson();
}

/**
 * Pairs a source with a store, and syncs them in this process. A range is only eight blocks, so that small tables have
 * several.
 */
export class Replica {
  /** The warnings of the last sync. */
  warnings = [];

  constructor(url, store = new LocalStore(temporaryFolder())) {
    this.url = url;
    this.store = store;
  }

  static async of(sql, store?) {
    return new Replica(await createSource(sql), store);
  }

  async sql(text) {
    return (await run(this.url, text)).rows;
  }

  /** Runs a sync and returns its report, even if some tables failed. */
  attempt(options = {}, store = this.store) {
    this.warnings = [];
    const defaults = { url: this.url, schemaPrefix: '', retention: 3600_000, rangeBytes: 65_536, connections: 1 };
    return sync(store, { ...defaults, ...options }, { warn: (message) => this.warnings.push(message) });
  }

  /** Runs a sync in which no table may fail, and returns how many rows it copied. */
  async sync(options?, store?) {
    const { failures, tables } = await this.attempt(options, store);
    expect(failures).toEqual([]);
    return tables.reduce((sum, { rowsCopied }) => sum + rowsCopied, 0);
  }

  /** Starts a sync and pauses it just before it publishes. Calling the returned `commit` lets it finish. */
  syncUpToCommit(options?, store = this.store) {
    return new Promise((reached, failed) => {
      const commit = (go) => () => {
        go();
        return done;
      };
      const done = this.sync(
        options,
        pausing(store, 'create', () => new Promise((go) => reached({ commit: commit(go) }))),
      );
      done.catch(failed);
    });
  }

  version() {
    return latestVersion(this.store);
  }

  async names() {
    return (await this.version()).tables.map(({ schema, name }) => `${schema}.${name}`).sort();
  }

  async table(name) {
    return (await this.version()).tables.find((table) => [table.name, `${table.schema}.${table.name}`].includes(name));
  }

  async keys(pattern = /./) {
    return (await this.store.list('')).map(({ key }) => key).filter((key) => pattern.test(key));
  }

  /** Returns a table's own rows, without those of its children, as DuckDB reads and prints them. They are sorted. */
  async rows(nameOrTable) {
    const table = typeof nameOrTable === 'string' ? await this.table(nameOrTable) : nameOrTable;
    const { files, columns, rows } = table;
    if (files.length === 0) return Array.from({ length: rows }, () => []);
    const pin = await this.store.pin(filesOf(table));
    const values = columns.map((column) => asText(columnName(column), column.stored));
    const read = await duck(
      `SELECT to_json([${values}]) FROM ${scanRows(this.store, table, columns)} ORDER BY ${columns.map(columnName)}`,
    );
    pin.release();
    expect(read.length).toBe(rows);
    // The rows pass through JSON because DuckDB's driver drops a byte order mark from the start of a string.
    return read.map(([row]) => JSON.parse(row));
  }

  /**
   * Checks that the stored tables equal the source's. A value that is stored as text must be what Postgres prints. Any
   * other value is parsed by Postgres, and must then print like the original.
   */
  async expectMirror() {
    const client = await connect(this.url);
    await client.query(`SET datestyle = ISO; SET timezone = UTC; SET intervalstyle = postgres; SET bytea_output = hex;
      SET extra_float_digits = 1; SET search_path = public`);
    const { rows: relations } =
      await client.query(`SELECT nspname || '.' || relname AS name FROM pg_class c, pg_namespace n
      WHERE n.oid = relnamespace AND relkind IN ('r', 'p', 'm', 'f') AND nspname !~ '^(pg_|information_schema)'`);
    expect(await this.names()).toEqual(relations.map(({ name }) => name).sort());
    for (const table of (await this.version()).tables) {
      const name = `${pg.escapeIdentifier(table.schema)}.${pg.escapeIdentifier(table.name)}`;
      const { rows: attributes } = await client.query(
        `SELECT attname, format_type(atttypid, atttypmod) AS type FROM pg_attribute
        WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
        [name],
      );
      expect(table.columns.map((column) => column.name)).toEqual(attributes.map(({ attname }) => attname));
      const print = (select) => {
        const values = table.columns.map((column, index) => {
          const value = select(column, index);
          const plain =
            column.stored.kind === 'list' ? `ARRAY(SELECT trim_scale(unnest(${value})))` : `trim_scale(${value})`;
          return `num_nulls(${value}), concat(${column.mixedScale ? plain : value})`;
        });
        return `SELECT ROW(${values})::text COLLATE "C" AS row`;
      };
      const parsed = ({ stored, trimmed }, index) =>
        stored.kind === 'string' && !trimmed
          ? `(r ->> ${index})`
          : `(r ->> ${index})${stored.kind === 'list' ? '::text[]' : ''}::${attributes[index].type}`;
      const actual = await client.query(`${print(parsed)} FROM json_array_elements($1) r ORDER BY 1`, [
        JSON.stringify(await this.rows(table)),
      ]);
      const expected = table.unpopulated
        ? { rows: [] }
        : await client.query(`${print((column) => pg.escapeIdentifier(column.name))} FROM ONLY ${name} ORDER BY 1`);
      expect(actual.rows, name).toEqual(expected.rows);
    }
    await client.end();
  }
}

/** Creates a source and a new role, which the SQL can name as `$role`. The returned `url` connects as that role. */
export async function withRole(sql, options?) {
  const role = `reader_${randomBytes(4).toString('hex')}`;
  const statements = `CREATE ROLE ${role} LOGIN PASSWORD 'p@ss/w?rd#%'; ${sql.replaceAll('$role', role)}`;
  const replica = new Replica(await createSource(statements, options));
  return { replica, role, url: replica.url.replace('postgres:password', `${role}:p@ss/w?rd#%`) };
}

/** Wraps a store so that each of its storage operations goes through `around(operation, key, proceed)`. */
export function intercept(store, around) {
  return new Proxy(store, {
    get(target, name) {
      if (typeof target[name] !== 'function') return target[name];
      const method = target[name].bind(target);
      if (!['get', 'put', 'create', 'upload', 'list', 'delete'].includes(name)) return method;
      return (...args) => around(name, args[0], () => method(...args));
    },
  });
}

/** Wraps a store so that `action` runs once, just before the first operation of this kind. */
export function pausing(store, operation, action) {
  let done = null;
  return intercept(store, async (name, _, proceed) => {
    if (name === operation) {
      done ??= action();
      await done;
    }
    return proceed();
  });
}

/**
 * Wraps a store so that `action` runs when a sync has taken its snapshot but not yet read any definition. It does so in
 * the first `times` attempts.
 */
export function afterSnapshot(store, action, times = 1) {
  let runs = 0;
  return intercept(store, async (name, key, proceed) => {
    const isDue = name === 'list' && key === '_tarndb/runs/' && runs < times;
    if (isDue) await action(runs++);
    return proceed();
  });
}

import { DuckDBInstance } from '@duckdb/node-api';
import { deleteFields } from '../../dist/replica/deletes.js';
import { connectAsOwner, startCluster } from './source.ts';
import { readCatalog } from './state.ts';

/** Reads what a version holds. DuckDB reads its files, and a Postgres of the reader's own runs its definitions. */
export class ContentsReader {
  private files = new Map();
  private catalogs = new Map();

  async start() {
    this.duckdb = await DuckDBInstance.create(':memory:', { threads: '1', enable_external_file_cache: 'false' });
    this.connection = await this.duckdb.connect();
    this.cluster = await startCluster();
    this.client = await connectAsOwner(this.cluster);
  }

  async stop() {
    this.duckdb?.closeSync();
    await this.client?.end();
    await this.cluster?.stop();
  }

  /** Drops what is remembered of an episode. */
  async forget() {
    this.files.clear();
    this.catalogs.clear();
    await this.client.query('VACUUM');
  }

  /**
   * The tables of one schema prefix, under the source's names. `parents` and `columns` are as the definitions make
   * them, and the rest as the version's list of tables has it.
   */
  async read(store, version, schemaPrefix) {
    const { definitions } = version.sources.find((source) => source.schemaPrefix === schemaPrefix);
    const catalog = await this.catalogOf(definitions.objects);
    const tables = [];
    for (const table of version.tables.filter((table) => table.schemaPrefix === schemaPrefix)) {
      const name = `${table.schema.slice(schemaPrefix.length)}.${table.name}`;
      const defined = catalog.tables.find((other) => other.name === name);
      const rows = [];
      for (const file of table.files) rows.push(...(await this.liveRowsOf(store, file, table)));
      tables.push({
        name,
        rows,
        rowCount: table.rows,
        isArchive: table.archive === true,
        populated: !table.unpopulated,
        storedColumns: table.columns.map((column) => column.name),
        ancestors: table.ancestors.map((folder) => folder.slice(schemaPrefix.length).replace('/', '.')),
        parents: defined?.parents ?? [],
        columns: defined?.columns,
      });
    }
    return tables;
  }

  /** Applies deletes by Iceberg's rules: the whole path must match, and the delete file must not be the older one. */
  private async liveRowsOf(store, file, { columns, deletes = [], iceberg }) {
    const deleted = new Set();
    for (const deleteFile of deletes.filter(({ addedIn }) => addedIn >= file.addedIn)) {
      for (const values of await this.rowsOf(store, deleteFile)) {
        const [path, position] = [values.get(deleteFields.path.fieldId), values.get(deleteFields.position.fieldId)];
        if (path === `${iceberg.root}/${file.key}`) deleted.add(Number(position));
      }
    }
    return (await this.rowsOf(store, file))
      .filter((_, position) => !deleted.has(position))
      .map((values) => Object.fromEntries(columns.map(({ name, fieldId }) => [name, values.get(fieldId) ?? null])));
  }

  /** Files never change, so each is read once. That also keeps the rows of those that the simulation damages later. */
  private async rowsOf(store, { key }) {
    if (!this.files.has(key)) this.files.set(key, await this.readFile(store.localPath(key)));
    return this.files.get(key);
  }

  /** Each row is a map from field id to text. */
  private async readFile(path) {
    const query = async (sql) => (await this.connection.runAndReadAll(sql)).getRows();
    const fieldIds = await query(`SELECT field_id FROM parquet_schema('${path}') WHERE field_id IS NOT NULL`);
    const rows = await query(`SELECT COLUMNS(*)::varchar FROM read_parquet('${path}')`);
    return rows.map((row) => new Map(row.map((value, index) => [Number(fieldIds[index][0]), value])));
  }

  private async catalogOf(objects) {
    const key = JSON.stringify(objects);
    if (!this.catalogs.has(key)) {
      await this.client.query('BEGIN');
      try {
        await this.define(objects);
        this.catalogs.set(key, await readCatalog(this.client));
      } finally {
        await this.client.query('ROLLBACK');
      }
    }
    return this.catalogs.get(key);
  }

  /** Runs definitions as their contract says: the first alternative that works, and then each detail that does. */
  private async define(objects) {
    const exists = new Map();
    const run = async ({ sql, requires }) => {
      for (const identity of requires) if (!(await create(identity))) return false;
      try {
        await this.client.query(`SAVEPOINT step; ${sql}; RELEASE step`);
        return true;
      } catch {
        await this.client.query('ROLLBACK TO step; RELEASE step');
        return false;
      }
    };
    const create = async (identity) => {
      if (exists.has(identity)) return exists.get(identity);
      const alternatives = objects.find((object) => object.identity === identity)?.create;
      exists.set(identity, alternatives?.length === 0);
      for (const step of alternatives ?? []) if (!exists.get(identity)) exists.set(identity, await run(step));
      return exists.get(identity);
    };
    for (const { identity } of objects) await create(identity);
    for (const { identity, details } of objects)
      for (const step of exists.get(identity) ? details : []) await run(step);
  }
}

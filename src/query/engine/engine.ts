import { memoizeWeakly } from '../../collections/memoize.ts';
import { memoizeAsync } from '../../concurrency/memoize-async.ts';
import { latestVersion } from '../../replica/history.ts';
import { servedTables } from '../../replica/served-tables.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import { DatabaseError } from '../../wire/errors.ts';
import type { AccessControl, AccessFileOptions, AccessHost } from '../access/control.ts';
import { TableCache, type TableCacheOptions } from '../cache/table-cache.ts';
import { buildCatalog } from '../catalog/build.ts';
import type { Catalog } from '../catalog/catalog.ts';
import { readCatalogRows } from '../catalog/rows.ts';
import { DuckDBInstances } from '../duckdb/instances.ts';
import { readScript } from '../init/script.ts';
import { type InitView, readViews } from '../init/views.ts';
import type { CatalogSource } from '../planner/threads/messages.ts';
import { PlannerThreads } from '../planner/threads/pool.ts';
import type { DatabaseSchema } from '../postgres/database-schema.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import { startPostgresInstances } from '../postgres/instances.ts';
import { MemoryBudget } from '../resources/memory-budget.ts';
import { MemoryGuard } from '../resources/memory-guard.ts';
import type { DefectListeners } from '../routes/defects.ts';
import type { ServedVersion } from '../routes/execution.ts';
import { timeOf, versionAsOf } from './as-of.ts';
import type { Engine, ReplicaSnapshot, Statement } from './interface.ts';
import { ResultCache } from './result-cache.ts';
import { VersionFollower } from './version-follower.ts';

export interface EngineOptions extends DefectListeners {
  readonly store: ObjectStore;
  readonly database: string;
  /** The memory for the whole process, in bytes. By default it follows the machine or the container. */
  readonly memoryLimit?: number | undefined;
  /** The path of the operator's DuckDB SQL, if it is not the default one. */
  readonly initSql?: string | undefined;
  readonly accessFile?: AccessFileOptions | undefined;
  /** The folder in which a large schema's catalog is kept between runs. */
  readonly catalogCache?: string | undefined;
  /** Without these options, every query reads Parquet. */
  readonly tableCache?: TableCacheOptions | undefined;
  /** Whether the results of queries are kept and reused. */
  readonly resultCache?: boolean | undefined;
}

/** What only some queries need is started after this long, so that it does not delay the first answer. */
const prestartMilliseconds = 3000;

export async function startEngine(options: EngineOptions): Promise<Engine> {
  const { store, logger, onDefect, database, memoryLimit, initSql } = options;
  const first = await latestVersion(store);
  const script = await readScript(initSql);
  const budget = new MemoryBudget(memoryLimit);
  if (memoryLimit !== undefined && memoryLimit < budget.total) {
    logger.warn(
      `--memory-limit covers the whole server, which needs ${budget.total / 2 ** 20}MB. That is used instead.`,
    );
  }
  const guard = new MemoryGuard(budget, logger);
  const duckdb = new DuckDBInstances(store.localPath(''), script, budget, options.tableCache?.folder);
  const views = script.statements.length > 0 ? await initViews(duckdb) : [];
  const tableCache = options.tableCache && new TableCache(options.tableCache, { store, duckdb, budget, logger }, first);
  const instances = await startPostgresInstances({
    logger,
    database,
    store,
    budget,
    catalogCache: options.catalogCache,
    tableCache,
    extra: views.flatMap((view) => view.definitions),
  });

  // The compiler loads while Postgres starts.
  const { Preparer } = await import('./prepare.ts');

  const results = options.resultCache ? new ResultCache(budget.cachedResults) : undefined;
  const preparerOf = memoizeWeakly((_: DatabaseSchema) => new Preparer(results));
  const plannerThreads = new PlannerThreads(budget);
  const catalogSourceOf = memoizeAsync(
    (postgres: EmbeddedPostgres) => postgres.databaseSchema,
    async (postgres): Promise<CatalogSource> => {
      const [rows, { languages }] = await Promise.all([readCatalogRows(postgres), duckdb.vocabulary()]);
      return { rows, locale: postgres.databaseSchema.locale, languages };
    },
  );
  const catalogOf = memoizeAsync(
    (postgres: EmbeddedPostgres) => postgres.databaseSchema,
    async (postgres): Promise<Catalog> => {
      const { rows, locale, languages } = await catalogSourceOf(postgres);
      return buildCatalog(rows, locale, languages);
    },
  );
  const serve = memoizeAsync(
    (version: ReplicaVersion): object => access?.keyOf(version) ?? version,
    async (version): Promise<ServedVersion> => {
      const postgres = await instances.open(version, access?.rules);
      access?.reportFailures(postgres, version.number).catch(() => undefined);
      const replica: ServedVersion = {
        store,
        logger,
        onDefect,
        duckdb,
        tableCache,
        postgres,
        tables: servedTables(version),
        views,
        plannerThreads,
        catalog: () => catalogOf(postgres),
        catalogSource: () => catalogSourceOf(postgres),
      };
      // The catalog is read ahead of the first query. A failure is ignored here, because that query will report it.
      catalogOf(postgres).catch(() => undefined);
      return replica;
    },
  );
  const snapshotOf = (version: ReplicaVersion): ReplicaSnapshot => ({
    version: version.number,
    publishedAt: version.publishedAt,
    get rules() {
      return access?.rules;
    },
    async prepare(sql, types, session, signal) {
      const replica = await serve(version);
      const preparer = preparerOf(replica.postgres.databaseSchema);
      return guarded(await preparer.prepare({ replica, session, signal }, sql, types), guard);
    },
    setting: async (name, value, session) => (await serve(version)).postgres.setting(name, value, session),
  });
  const access = await loadAccess(options.accessFile, first, {
    logger,
    replicaLocation: store.location,
    newestVersion: () => follower.newest(),
    open: async (version) => (await serve(version)).postgres,
    preview: (version, rules) => instances.preview(version, rules),
  }).catch(async (error) => {
    await tableCache?.close();
    await Promise.all([duckdb.close(), instances.close()]);
    throw error;
  });
  const started = catalogOf((await serve(first)).postgres).then(() => undefined);
  // The small-query DuckDB opens now, while this thread has nothing to do but wait for Postgres.
  const small = duckdb.small().catch(() => undefined);
  const prestart = setTimeout(() => duckdb.bridging.prestart().catch(() => undefined), prestartMilliseconds).unref();
  const follower: VersionFollower = new VersionFollower(store, first, logger, (version) => {
    tableCache?.follow(version);
    serve(version).catch(() => undefined);
  });

  return {
    started,
    access,
    async snapshot(session) {
      const asOf = session.settings.get('tarndb.as_of');
      const newest = await follower.newest();
      const time = asOf ? timeOf(asOf) : Number.POSITIVE_INFINITY;
      if (time >= Date.parse(newest.publishedAt)) return snapshotOf(newest);
      return snapshotOf(await versionAsOf(store, asOf ?? '', session));
    },
    withinBudget: (session, signal, work) => guard.watchWork(session, signal, work),
    isReady: () => !follower.isAheadOfStorage,
    resultCacheUsage: () => results?.usage(),
    tableCacheUsage: () => tableCache?.usage(),
    async close() {
      follower.close();
      clearTimeout(prestart);
      await tableCache?.close();
      await Promise.all([duckdb.close(), instances.close(), small]);
    },
  };
}

async function loadAccess(
  file: AccessFileOptions | undefined,
  version: ReplicaVersion,
  host: AccessHost,
): Promise<AccessControl | undefined> {
  if (!file) return undefined;
  const { AccessControl } = await import('../access/control.ts');
  return AccessControl.load(file, version, host);
}

function guarded(statement: Statement, guard: MemoryGuard): Statement {
  const { execute } = statement;
  statement.execute = (bindings, session, signal) =>
    guard.watch(session, signal, (guardedSignal) => execute(bindings, session, guardedSignal));
  return statement;
}

/**
 * Reads the views that init.sql defines. An error in the script stops the DuckDB worker, so its cause is in the error's
 * detail.
 */
async function initViews(duckdb: DuckDBInstances): Promise<InitView[]> {
  try {
    return await readViews((sql) => duckdb.ask(sql));
  } catch (error) {
    await duckdb.close();
    throw error instanceof DatabaseError ? new Error(error.detail) : error;
  }
}

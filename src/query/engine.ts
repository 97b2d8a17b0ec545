import { latestVersion, versionAt } from '../replica/history.ts';
import { tableKey } from '../replica/names.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import type { ObjectStore } from '../storage/store.ts';
import { DatabaseError, sqlError } from '../wire/errors.ts';
import type { Dictionary } from './compiler/dictionary.ts';
import { createDictionary } from './dictionary/dictionary.ts';
import { readCatalog } from './dictionary/rows.ts';
import { Lanes } from './duckdb/lanes.ts';
import { readScript } from './init/script.ts';
import { type InitView, readViews } from './init/views.ts';
import type { Catalog } from './postgres/catalog.ts';
import { startCatalogs } from './postgres/catalogs.ts';
import { remembered } from './remembered.ts';
import type { DefectListeners } from './routes/defects.ts';
import type { Engine, Snapshot } from './statement.ts';
import { VersionFollower } from './versions.ts';

export interface EngineOptions extends DefectListeners {
  readonly store: ObjectStore;
  readonly database: string;
  /** In bytes, for all queries together. */
  readonly memoryLimit?: number | undefined;
  /** The path of the operator's DuckDB SQL, if not the default. */
  readonly initSql?: string | undefined;
}

export async function startEngine(options: EngineOptions): Promise<Engine> {
  const { store, logger, onDefect, database, memoryLimit, initSql } = options;
  const first = await latestVersion(store);
  const script = await readScript(initSql);
  const lanes = new Lanes(store.localPath(''), script, memoryLimit);
  const views = script.statements.length > 0 ? await initViews(lanes) : [];
  const catalogs = await startCatalogs({ logger, database, store, extra: views.flatMap((view) => view.definitions) });

  // The compiler loads while Postgres starts.
  const { Preparer } = await import('./prepare.ts');

  const dictionaryOf = remembered(
    (catalog: Catalog) => catalog.layout,
    async (catalog): Promise<Dictionary> => {
      const [rows, { languages }] = await Promise.all([readCatalog(catalog), lanes.vocabulary()]);
      return createDictionary(rows, catalog.layout.locale, languages);
    },
  );
  const snapshotOf = remembered(
    (version: ReplicaVersion) => version,
    async (version): Promise<Snapshot> => {
      const catalog = await catalogs.open(version);
      const tables = new Map(version.tables.map((table) => [tableKey(table), table]));
      const preparer = new Preparer({
        store,
        logger,
        onDefect,
        lanes,
        catalog,
        tables,
        views,
        dictionary: () => dictionaryOf(catalog),
      });
      // Read ahead of the first query. If that fails, so will the query.
      dictionaryOf(catalog).catch(() => undefined);
      return {
        version: version.number,
        prepare: (sql, types, session) => preparer.prepare(sql, types, session),
        setting: (name, value, session) => catalog.setting(name, value, session),
      };
    },
  );
  await snapshotOf(first);
  // This thread has nothing else to do while Postgres starts.
  const shortcut = lanes.shortcut().catch(() => undefined);
  const follower = new VersionFollower(store, first, logger, (version) => snapshotOf(version).catch(() => undefined));

  return {
    async snapshot({ settings }) {
      const asOf = settings.get('tarndb.as_of');
      const newest = await follower.newest();
      const time = asOf ? timeOf(asOf) : Number.POSITIVE_INFINITY;
      if (time >= Date.parse(newest.publishedAt)) return snapshotOf(newest);
      const version = await versionAt(store, new Date(time));
      if (version) return snapshotOf(version);
      const hint = 'tarndb.versions lists the kept versions. RESET tarndb.as_of to read it.';
      throw sqlError('72000', `snapshot too old: no version of the replica as of ${asOf} is kept`, { hint });
    },
    isReady: () => !follower.isAheadOfStorage,
    async close() {
      follower.close();
      await Promise.all([lanes.close(), catalogs.close(), shortcut]);
    },
  };
}

/** JavaScript cannot read the infinities, years of five digits or BC, or the offsets of the time before time zones. */
function timeOf(timestamptz: string): number {
  return /^(infinity|\d{5}(?!.*BC))/.test(timestamptz) ? Number.POSITIVE_INFINITY : Date.parse(timestamptz) || 0;
}

/** An error in the script stops the worker that runs it. */
async function initViews(lanes: Lanes): Promise<InitView[]> {
  try {
    return await readViews((sql) => lanes.ask(sql));
  } catch (error) {
    await lanes.close();
    throw error instanceof DatabaseError ? new Error(error.detail) : error;
  }
}

import type { ReplicaTable } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import type { TableCache } from '../cache/table-cache.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { DuckDBInstances } from '../duckdb/instances.ts';
import type { SessionState } from '../engine/interface.ts';
import type { InitView } from '../init/views.ts';
import type { CatalogSource } from '../planner/threads/messages.ts';
import type { PlannerThreads } from '../planner/threads/pool.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import type { DefectListeners } from './defects.ts';

/** One replica version and the engines that answer from it. */
export interface ServedVersion extends DefectListeners {
  readonly store: ObjectStore;
  readonly duckdb: DuckDBInstances;
  /** There is none with `--table-cache=false`. */
  readonly tableCache?: TableCache | undefined;
  readonly postgres: EmbeddedPostgres;
  /** The keys are those of `tableKey`. A table that is unchanged between versions is the same object in each. */
  readonly tables: ReadonlyMap<string, ReplicaTable>;
  readonly views: readonly InitView[];
  readonly plannerThreads: PlannerThreads;
  catalog(): Promise<Catalog>;
  catalogSource(): Promise<CatalogSource>;
}

/** One run of a statement. */
export interface Execution {
  readonly replica: ServedVersion;
  readonly session: SessionState;
  readonly signal: AbortSignal;
}

import type { Logger } from 'pino';
import type { Engine } from '../query/engine/interface.ts';
import type { DefectCause } from '../query/routes/defects.ts';
import { VersionPoller } from '../replica/poller.ts';
import { type TableStatus, tableStatuses } from '../replica/status.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import type { FinishedQuery } from '../server/session.ts';
import type { ObjectStore } from '../storage/store.ts';
import type { Follower } from '../sync/slot/follower.ts';
import { listen } from './listen.ts';
import type { Monitor } from './monitor.ts';
import type { Config } from './options.ts';

export interface FinishedSync {
  readonly outcome: 'ok' | 'partial' | 'error';
  readonly seconds: number;
  readonly rowsCopied: number;
  readonly failedTables: number;
}

const cacheMetrics = [
  ['bytes', 'cache_bytes', 'Bytes in the disk cache'],
  ['hits', 'cache_hits_total', 'Files that a query found in the cache'],
  ['misses', 'cache_misses_total', 'Files that a query had to fetch, whole or in part'],
  ['downloadedBytes', 'cache_downloaded_bytes_total', 'Bytes fetched into the cache'],
] as const;

const slotMetrics = [
  ['retainedBytes', 'slot_retained_wal_bytes', 'Bytes of its log that the source keeps for the replication slot'],
  ['lagBytes', 'slot_lag_bytes', 'Bytes written to the log since the position that the sync has confirmed'],
] as const;

const resultCacheMetrics = [
  ['bytes', 'result_cache_bytes', 'Bytes in the result cache'],
  ['hits', 'result_cache_hits_total', 'Queries that got the result of another'],
  ['misses', 'result_cache_misses_total', 'Queries that could have used the result cache, but had to run'],
] as const;

const tableCacheMetrics = [
  ['bytes', 'table_cache_bytes', 'Bytes in the table cache'],
  ['tables', 'table_cache_tables', 'Tables in the table cache'],
  ['hits', 'table_cache_hits_total', 'Tables that a query read from the table cache'],
  ['misses', 'table_cache_misses_total', 'Tables that a query could not find there, and read from Parquet'],
  ['loads', 'table_cache_loads_total', 'Tables loaded into the table cache'],
] as const;

/** Serves `--http-port`, if it is set, with the metrics that both commands share. */
export async function startMonitor(config: Config, store: ObjectStore, logger: Logger): Promise<Monitor | undefined> {
  if (config.httpPort === undefined) return undefined;
  const monitor = new (await import('./monitor.ts')).Monitor();
  const poller = new VersionPoller(store);
  let version: ReplicaVersion | undefined;
  async function tables(): Promise<TableStatus[]> {
    // While storage is down or has lost the replica, staleness must go on growing.
    const found = await poller.newest().catch(() => undefined);
    if (found?.number) version = found;
    return version ? tableStatuses(version) : [];
  }
  monitor.sample(
    'table_staleness_seconds',
    'Time since the source was as a table shows it',
    ['schema', 'table'],
    async () =>
      (await tables()).flatMap(({ schema, name, syncedAt }) =>
        syncedAt ? [[(Date.now() - Date.parse(syncedAt)) / 1000, schema, name] as const] : [],
      ),
  );
  monitor.sample('tables_failing', 'Tables whose last sync failed', [], async () => [
    [(await tables()).filter(({ lastError }) => lastError).length],
  ]);
  for (const [field, name, help] of store.cacheUsage ? cacheMetrics : []) {
    monitor.sample(name, help, [], () => [[store.cacheUsage?.()[field] ?? 0]]);
  }
  const { address, port } = await listen(monitor.http, config.host, config.httpPort, '--http-port');
  logger.info({ httpPort: port }, `Serving health checks and metrics on ${address} port ${port}`);
  return monitor;
}

export function sampleResultCache(monitor: Monitor, engine: Engine): void {
  for (const [field, name, help] of resultCacheMetrics) {
    monitor.sample(name, help, [], () => [[engine.resultCacheUsage()?.[field] ?? 0]]);
  }
}

export function sampleTableCache(monitor: Monitor, engine: Engine): void {
  for (const [field, name, help] of tableCacheMetrics) {
    monitor.sample(name, help, [], () => [[engine.tableCacheUsage()?.[field] ?? 0]]);
  }
}

export function queryRecorder(monitor: Monitor): (query: FinishedQuery) => void {
  const count = monitor.counter('queries_total', 'Queries finished', ['route', 'outcome']);
  const buckets = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60, 600];
  const latency = monitor.histogram('query_duration_seconds', 'Time to run a query', buckets, ['route']);
  return ({ route, outcome, seconds }) => {
    count.inc({ route, outcome });
    latency.observe({ route }, seconds);
  };
}

export function defectRecorder(monitor: Monitor): (cause: DefectCause) => void {
  const count = monitor.counter('query_defects_total', 'Queries that could not run as compiled', ['cause']);
  return (cause) => count.inc({ cause });
}

/** The source is asked about the slot once a second, also while a round is stuck. */
export function sampleSlot(monitor: Monitor, follower: Follower): void {
  for (const [field, name, help] of slotMetrics)
    monitor.sample(name, help, [], () => (follower.slotState ? [[follower.slotState[field]]] : []));
}

/** Returns a function that records each sync. `/readyz` reports ready unless the last sync failed. */
export function syncRecorder(monitor: Monitor): (sync: FinishedSync) => void {
  const count = monitor.counter('syncs_total', 'Syncs finished', ['outcome']);
  const rows = monitor.counter('sync_rows_total', 'Rows copied');
  const failures = monitor.counter('sync_table_failures_total', 'Tables that failed to sync');
  const buckets = [1, 5, 15, 60, 300, 900, 3600, 14_400];
  const duration = monitor.histogram('sync_duration_seconds', 'Time to run a sync', buckets);
  monitor.isReady = () => true;
  return ({ outcome, seconds, rowsCopied, failedTables }) => {
    monitor.isReady = () => outcome !== 'error';
    count.inc({ outcome });
    rows.inc(rowsCopied);
    failures.inc(failedTables);
    duration.observe(seconds);
  };
}

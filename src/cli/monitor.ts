import type { Logger } from 'pino';
import { latestVersion } from '../replica/history.ts';
import { type TableStatus, tableStatuses } from '../replica/status.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import type { Monitor } from '../server/monitor.ts';
import type { ObjectStore } from '../storage/store.ts';
import { listen } from './listen.ts';
import type { Config } from './options.ts';

const cacheMetrics = [
  ['bytes', 'cache_bytes', 'Bytes in the disk cache'],
  ['hits', 'cache_hits_total', 'Files that a query found in the cache'],
  ['misses', 'cache_misses_total', 'Files that a query had to fetch from'],
  ['downloadedBytes', 'cache_downloaded_bytes_total', 'Bytes fetched into the cache'],
] as const;

/** Serves `--http-port`, if it is set, with the metrics that both commands share. */
export async function startMonitor(config: Config, store: ObjectStore, logger: Logger): Promise<Monitor | undefined> {
  if (config.httpPort === undefined) return undefined;
  const monitor = new (await import('../server/monitor.ts')).Monitor();
  let version: ReplicaVersion | undefined;
  async function tables(): Promise<TableStatus[]> {
    // While storage is down, staleness must go on growing.
    version = await latestVersion(store, version).catch(() => version);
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

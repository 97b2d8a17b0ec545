import { setTimeout } from 'node:timers/promises';
import type { Logger } from 'pino';
import { total } from '../parquet/file.ts';
import { labelOf } from '../replica/names.ts';
import { openStore } from '../storage/open.ts';
import type { ObjectStore } from '../storage/store.ts';
import type { SyncOptions } from '../sync/options.ts';
import type { Progress } from '../sync/progress.ts';
import { parseConnectionString } from '../sync/source/url.ts';
import { type SyncReport, sync } from '../sync/sync.ts';
import { longestTimer } from '../waiting.ts';
import { startMonitor } from './monitor.ts';
import type { Config } from './options.ts';
import { countText, durationText, numberText, sizeText } from './report.ts';

export function syncOptions(config: Config): SyncOptions {
  if (!config.pgDatabaseUrl) {
    throw new Error(
      'No source is given. Add --pg-database-url postgres://user:password@host:5432/database, or set PG_DATABASE_URL.',
    );
  }
  parseConnectionString(config.pgDatabaseUrl);
  return {
    url: config.pgDatabaseUrl,
    include: config.pgIncludeTables,
    exclude: config.pgExcludeTables,
    archive: config.pgIncrementallyRefreshedTables,
    schemaPrefix: config.pgSchemaPrefix ?? '',
    preserveUnsynced: config.pgPreserveUnsynced,
    dropArchivedRows: config.dropArchivedRows,
    full: config.full,
    dryRun: config.dryRun,
    connections: config.pgConnections,
    retention: config.retention,
  };
}

const longestBackOff = 5 * 60_000;

export async function run(config: Config, logger: Logger): Promise<void> {
  let options = syncOptions(config);
  const store = await openStore(config, 'sync');
  const interval = config.pgSyncInterval;
  // Stopping at any moment is safe. A container's first process ignores a signal that it has no handler for.
  process.once('SIGINT', () => process.exit(130)).once('SIGTERM', () => process.exit(interval === undefined ? 143 : 0));
  const record = (await startMonitor(config, store, logger))?.syncRecorder();
  const repeats = interval !== undefined && !options.dryRun;
  // A warning is given once for as long as it goes on being true.
  let warned = new Set<string>();
  for (let errors = 0; ; ) {
    const standing = warned;
    warned = new Set();
    const warn = (message: string): void => {
      if (!standing.has(message) && !warned.has(message)) logger.warn(message);
      warned.add(message);
    };
    const started = performance.now();
    const seconds = (): number => (performance.now() - started) / 1000;
    let pause = interval ?? 0;
    try {
      const { tables, failures } = await syncAndReport(store, options, logger, warn);
      const outcome = failures.length > 0 ? 'partial' : 'ok';
      record?.({ outcome, seconds: seconds(), rowsCopied: total(tables, 'rowsCopied'), failedTables: failures.length });
      if (!repeats) {
        if (outcome !== 'ok') process.exitCode = 1;
        return;
      }
      [errors, options] = [0, { ...options, full: false }];
    } catch (error) {
      if (!repeats) throw error;
      record?.({ outcome: 'error', seconds: seconds(), rowsCopied: 0, failedTables: 0 });
      pause = Math.min(1000 * 2 ** errors++, longestBackOff);
      logger.error(`${(error as Error).message} Trying again in ${durationText(pause)}.`);
    }
    await setTimeout(Math.min(pause, longestTimer));
  }
}

async function syncAndReport(
  store: ObjectStore,
  options: SyncOptions,
  logger: Logger,
  warn: (message: string) => void,
): Promise<SyncReport> {
  const started = performance.now();
  const elapsed = (): number => performance.now() - started;
  const terminal = process.stderr.isTTY && logger.isLevelEnabled('info');
  let progress: Progress | undefined;
  const show = (): void => {
    if (progress && terminal)
      process.stderr.write(
        `\r\x1b[K${progressText(progress.counts, elapsed()).slice(0, (process.stderr.columns || 80) - 1)}`,
      );
    else if (progress) logger.info(progress.counts, progressText(progress.counts, elapsed()));
  };
  const timer = setInterval(show, terminal ? 200 : 30_000);
  const report = await sync(store, options, {
    warn,
    started: (latest) => {
      progress = latest;
    },
  }).finally(() => {
    clearInterval(timer);
    if (terminal) process.stderr.write('\r\x1b[K');
  });
  summarize(report, options.dryRun ?? false, elapsed(), logger);
  return report;
}

function progressText(
  { tables, tablesDone, bytes, bytesDone, rowsCopied }: Progress['counts'],
  elapsed: number,
): string {
  const left = bytesDone > 0 ? `, ${durationText((elapsed * (bytes - bytesDone)) / bytesDone)} left` : '';
  const rate = countText((rowsCopied * 1000) / elapsed, 'row');
  return `${tablesDone} of ${countText(tables, 'table')}, ${countText(rowsCopied, 'row')} copied, ${rate}/s${left}`;
}

function summarize(
  { version, tables, dropped, failures }: SyncReport,
  dryRun: boolean,
  elapsed: number,
  logger: Logger,
): void {
  const results = tables.map(({ draft, rowsCopied }) => ({
    table: labelOf(draft),
    rows: draft.rows,
    rowsCopied,
    bytes: total(draft.files, 'bytes'),
  }));
  const [copied, drop] = dryRun ? ['Would copy', 'Would drop'] : ['Copied', 'Dropped'];
  for (const result of results) {
    const { table, rows, rowsCopied } = result;
    const text = `${copied} ${numberText(rowsCopied)} of ${countText(rows, 'row')} of ${table}`;
    logger[rowsCopied > 0 ? 'info' : 'debug'](result, text);
  }
  for (const table of dropped.map(labelOf)) logger.info({ table }, `${drop} ${table}`);
  for (const { message } of failures) logger.error(message);

  const [rows, rowsCopied, bytes] = [total(results, 'rows'), total(results, 'rowsCopied'), total(results, 'bytes')];
  const failed =
    failures.length > 0 ? ` ${countText(failures.length, 'table')} failed and kept any previous data.` : '';
  const counts = `${countText(tables.length, 'table')} with ${countText(rows, 'row')}`;
  const text = dryRun
    ? `Dry run: ${counts}, of which ${countText(rowsCopied, 'row')} would be copied. Nothing was written.`
    : `Synced ${counts} in ${durationText(elapsed)}: ${countText(rowsCopied, 'row')} copied, ${sizeText(bytes)} stored.`;
  const fields = {
    version,
    tables: tables.length,
    failed: failures.length,
    rows,
    rowsCopied,
    bytes,
    seconds: Math.round(elapsed) / 1000,
  };
  logger.info(fields, text + failed);
}

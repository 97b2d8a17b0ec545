import { setTimeout } from 'node:timers/promises';
import type { Logger } from 'pino';
import { total } from '../collections/total.ts';
import { longestTimer } from '../concurrency/waiting.ts';
import { openStore } from '../storage/open.ts';
import type { SyncOptions } from '../sync/options.ts';
import type { SyncObserver } from '../sync/progress.ts';
import { Follower } from '../sync/slot/follower.ts';
import { parseConnectionString } from '../sync/source/url.ts';
import { type SyncReport, sync } from '../sync/sync.ts';
import { Upkeep } from '../sync/upkeep.ts';
import { sampleSlot, startMonitor, syncRecorder } from './metrics.ts';
import { Notices } from './notices.ts';
import type { Config } from './options.ts';
import { durationText } from './report.ts';
import { syncAndReport } from './sync-report.ts';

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
    excludeColumns: config.pgExcludeColumns,
    archive: config.pgIncrementallyRefreshedTables,
    schemaPrefix: config.pgSchemaPrefix ?? '',
    preserveUnsynced: config.pgPreserveUnsynced,
    dropArchivedRows: config.dropArchivedRows,
    full: config.full,
    compact: config.compact,
    maxSourceRate: config.maxSourceRate,
    dryRun: config.dryRun,
    connections: config.pgConnections,
    retention: config.retention,
    thinAfter: config.thinAfter,
  };
}

const longestBackOff = 5 * 60_000;
/** Not every round with a slot checks everything, but a warning that is still true recurs within this time. */
const roundsRepeatWithin = 10 * 60_000;

/** A process that is told to stop exits within this many milliseconds. Docker waits ten seconds by default. */
const longestFinish = 8000;
/** It waits this much of that time for a slot's round to end. One that is cut short leaves its lease behind. */
const longestLastRound = 3000;

async function exit(code: number, round: Promise<unknown> | undefined, upkeep: Upkeep, logger: Logger): Promise<void> {
  const finishing = Promise.race([Promise.allSettled([round]), setTimeout(longestLastRound)])
    .then(() => upkeep.finish())
    .catch(({ message }) => logger.error(message));
  await Promise.race([finishing, setTimeout(longestFinish)]);
  process.exit(code);
}

export async function run(config: Config, logger: Logger): Promise<void> {
  let options = syncOptions(config);
  const store = await openStore(config, 'sync');
  const interval = config.pgSyncInterval;
  const upkeep = new Upkeep(store, options, (message) => logger.warn(message));
  let round: Promise<SyncReport | undefined> | undefined;
  let isStopping = false;
  const stop = (code: number): Promise<void> => {
    isStopping = true;
    return exit(code, round, upkeep, logger);
  };
  // A sync may be stopped at any time. The handlers are needed because a container's first process ignores a signal
  // that it has no handler for.
  process.once('SIGINT', () => stop(130));
  process.once('SIGTERM', () => stop(interval === undefined ? 143 : 0));
  const monitor = await startMonitor(config, store, logger);
  const record = monitor && syncRecorder(monitor);
  const repeats = interval !== undefined && !options.dryRun;
  const notices = new Notices();
  const warn = notices.once((message) => logger.warn(message));
  const slot = options.dryRun ? undefined : config.pgReplicationSlot;
  const follower = slot ? new Follower(store, { ...options, slot, interval }, upkeep, warn) : undefined;
  if (monitor && follower) sampleSlot(monitor, follower);
  const logError = (message: string): void => logger.error(message);
  const report = { logger, warn, dryRun: config.dryRun, fail: follower ? notices.once(logError) : logError };
  const runOnce = (observer: SyncObserver): Promise<SyncReport | undefined> => {
    round = follower?.round(observer);
    return round ?? sync(store, options, observer, upkeep);
  };
  let errors = 0;
  let isRoutine = false;
  while (!isStopping) {
    notices.forgetAfter(follower ? roundsRepeatWithin : 0);
    const started = performance.now();
    const seconds = (): number => (performance.now() - started) / 1000;
    let pause = interval ?? 0;
    try {
      const result = await syncAndReport(runOnce, { ...report, isRoutine });
      const { tables = [], failures = [] } = result ?? {};
      const outcome = failures.length > 0 ? 'partial' : 'ok';
      if (result)
        record?.({
          outcome,
          seconds: seconds(),
          rowsCopied: total(tables, 'rowsCopied'),
          failedTables: failures.length,
        });
      if (!repeats) {
        if (outcome !== 'ok') process.exitCode = 1;
        await follower?.close();
        return await upkeep.finish();
      }
      if (follower && !isRoutine && interval < 60_000) {
        logger.info(`Following the replication slot "${slot}". Further rounds are logged at the level debug.`);
        isRoutine = true;
      }
      // Rounds start one interval apart, so the time that one takes adds to the lag only once.
      if (follower) pause = Math.max(interval - 1000 * seconds(), interval / 10);
      errors = 0;
      options = { ...options, full: false, compact: false };
    } catch (error) {
      if (!repeats) {
        await follower?.close();
        throw error;
      }
      record?.({ outcome: 'error', seconds: seconds(), rowsCopied: 0, failedTables: 0 });
      pause = Math.min(1000 * 2 ** errors++, longestBackOff);
      logger.error(`${(error as Error).message} Trying again in ${durationText(pause)}.`);
    }
    await setTimeout(Math.min(pause, longestTimer));
  }
}

import type { Logger } from 'pino';
import { total } from '../collections/total.ts';
import { labelOf } from '../replica/names.ts';
import { rowFiles } from '../replica/table-files.ts';
import type { ObjectStore } from '../storage/store.ts';
import type { SyncOptions } from '../sync/options.ts';
import type { Progress } from '../sync/progress.ts';
import { type SyncReport, sync } from '../sync/sync.ts';
import type { Upkeep } from '../sync/upkeep.ts';
import { countText, durationText, numberText, sizeText } from './report.ts';

/** Runs one sync, shows its progress while it lasts, and logs a summary at its end. */
export async function syncAndReport(
  store: ObjectStore,
  options: SyncOptions,
  logger: Logger,
  warn: (message: string) => void,
  upkeep?: Upkeep,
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
  const report = await sync(
    store,
    options,
    {
      warn,
      started: (latest) => {
        progress = latest;
      },
    },
    upkeep,
  ).finally(() => {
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
    bytes: total(rowFiles(draft), 'bytes'),
  }));
  const [copied, drop] = dryRun ? ['Would copy', 'Would drop'] : ['Copied', 'Dropped'];
  for (const result of results) {
    const { table, rows, rowsCopied } = result;
    const level = rowsCopied > 0 ? 'info' : 'debug';
    if (!logger.isLevelEnabled(level)) continue;
    const text = `${copied} ${numberText(rowsCopied)} of ${countText(rows, 'row')} of ${table}`;
    logger[level](result, text);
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

import type { Logger } from 'pino';
import { total } from '../collections/total.ts';
import { labelOf } from '../replica/names.ts';
import { rowFiles } from '../replica/table-files.ts';
import type { Progress, SyncObserver } from '../sync/progress.ts';
import type { SyncReport } from '../sync/sync.ts';
import { countText, durationText, numberText, sizeText } from './report.ts';

export interface ReportOptions {
  readonly logger: Logger;
  readonly dryRun: boolean;
  /** A routine run is one of many in a minute, so its summary is logged only at the level `debug`. */
  readonly isRoutine: boolean;
  warn(message: string): void;
  /** Logs the error of a table that failed. */
  fail(message: string): void;
}

/** Runs one sync, shows its progress while it lasts, and logs a summary at its end unless it had nothing to do. */
export async function syncAndReport(
  sync: (observer: SyncObserver) => Promise<SyncReport | undefined>,
  options: ReportOptions,
): Promise<SyncReport | undefined> {
  const { logger, warn } = options;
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
  const report = await sync({
    warn,
    started: (latest) => {
      progress = latest;
    },
  }).finally(() => {
    clearInterval(timer);
    if (terminal) process.stderr.write('\r\x1b[K');
  });
  if (report) summarize(report, elapsed(), options);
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
  elapsed: number,
  { logger, dryRun, isRoutine, fail }: ReportOptions,
): void {
  const usualLevel = isRoutine ? 'debug' : 'info';
  const results = tables.map(({ draft, rowsCopied }) => ({
    table: labelOf(draft),
    rows: draft.rows,
    rowsCopied,
    bytes: total(rowFiles(draft), 'bytes'),
  }));
  const [copied, drop] = dryRun ? ['Would copy', 'Would drop'] : ['Copied', 'Dropped'];
  for (const result of results) {
    const { table, rows, rowsCopied } = result;
    const level = rowsCopied > 0 ? usualLevel : 'debug';
    if (!logger.isLevelEnabled(level)) continue;
    const text = `${copied} ${numberText(rowsCopied)} of ${countText(rows, 'row')} of ${table}`;
    logger[level](result, text);
  }
  for (const table of dropped.map(labelOf)) logger.info({ table }, `${drop} ${table}`);
  for (const { message } of failures) fail(message);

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
  logger[usualLevel](fields, text + failed);
}

import { total } from '../collections/total.ts';
import type { TablePlan } from './plan.ts';
import { hasRows } from './source/relation.ts';

export interface SyncObserver {
  warn(message: string): void;
  /** This is called at the start of each attempt. The observer may read the progress at any time afterwards. */
  started?(progress: Progress): void;
}

/** How far a run has come. Bytes are those of the source's tables. */
export class Progress {
  readonly counts = { tables: 0, bytes: 0, tablesDone: 0, bytesDone: 0, rowsCopied: 0 };
  private readonly shares = new Map<TablePlan, number>();

  constructor(plans: readonly TablePlan[]) {
    const readings = plans.filter(({ relation }) => hasRows(relation)).map(({ reading }) => reading);
    this.counts.tables = readings.length;
    this.counts.bytes = total(readings, 'heapBytes') + total(readings, 'toastBytes');
  }

  /**
   * Records that a `share` of a table, from 0 to 1, is done. The share decreases if the table has to be copied again.
   */
  advance(plan: TablePlan, share: number, rowsCopied: number): void {
    const before = this.shares.get(plan) ?? 0;
    this.shares.set(plan, share);
    this.counts.tablesDone += Math.floor(share) - Math.floor(before);
    this.counts.bytesDone += (share - before) * (plan.reading.heapBytes + plan.reading.toastBytes);
    this.counts.rowsCopied += rowsCopied;
  }
}

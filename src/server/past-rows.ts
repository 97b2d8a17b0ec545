import type { Rows } from '../query/engine/interface.ts';
import { eachRow, lengthOfRows } from '../wire/data-rows.ts';
import { sqlError } from '../wire/errors.ts';
import type { Scrolling } from './commands/command.ts';

const megabyte = 1024 * 1024;

/** A cursor without SCROLL is usually there to stream a large result, so it keeps little. */
const mostBytes = { scroll: 64 * megabyte, unspecified: megabyte };

/** The rows that a cursor has returned, kept so that it can move backward. */
export class PastRows {
  private rows: Uint8Array[] = [];
  private bytes = 0;
  /** How many rows came before those that are kept. */
  private forgotten = 0;

  constructor(private readonly scrolling: Scrolling) {}

  /** Returns the row at a position, counted from 1, if it is still kept. */
  at(position: number): Uint8Array | undefined {
    return this.rows[position - 1 - this.forgotten];
  }

  /** Refuses to move back to a position unless all the rows after it are kept. */
  requireRowsAfter(position: number): void {
    if (this.scrolling !== 'noScroll' && position >= this.forgotten) return;
    const hint = 'Declare it with SCROLL option to enable backward scan.';
    throw sqlError('55000', 'cursor can only scan forward', { hint });
  }

  /** Once a cursor without SCROLL has outgrown its limit, it keeps only its current row. */
  add({ count, bytes }: Rows): void {
    if (this.scrolling === 'noScroll') return;
    this.bytes += bytes.length;
    if (this.bytes <= mostBytes[this.scrolling]) {
      for (const row of eachRow(bytes)) this.rows.push(row);
    } else if (this.scrolling === 'scroll') {
      throw sqlError('54000', 'a SCROLL cursor can hold at most 64 MB of rows', { hint: 'Declare it without SCROLL.' });
    } else {
      this.forgotten += this.rows.length + count - 1;
      this.rows = [bytes.subarray(lengthOfRows(bytes, count - 1))];
    }
  }
}

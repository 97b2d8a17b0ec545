import { type ArgumentRows, endOf } from '../../postgres/bridge-channel.ts';
import { viewOf } from '../rows/vector.ts';
import { RowSet, withRoom } from './row-set.ts';

/** The results for some rows. `starts` says where each row's field is in `bytes`. */
export interface ResultFields {
  readonly bytes: Uint8Array;
  readonly starts: Int32Array;
}

/** Has Postgres evaluate rows, and returns their result fields one after another. */
export type Evaluate = (rows: ArgumentRows) => Uint8Array;

/** A cache that was full before one row in this many had been a repeat costs more than it saves. */
const rowsPerUsefulHit = 10;

/**
 * If none of this many rows is a repeat, there are probably millions of distinct ones. The cache is then given up early,
 * provided that Postgres takes so little time for a row that a wrong guess costs little.
 */
const trial = { rows: 16_384, millisecondsPerRow: 0.005 };

/** A cache that fails either test is left out for this many times the rows that it had seen, and is then tried again. */
const bypassFactor = 16;

/** Remembers one call's results during one query, so that Postgres sees each distinct row of arguments once. */
export class ResultCache {
  private rows = new RowSet();
  private results = new Uint8Array(1024);
  private resultsEnd = 0;
  /** Where the result for each member of `rows` starts. */
  private resultStarts = new Int32Array(64);
  private rowsSeen = 0;
  private rowsToBypass = 0;

  /** The result is valid until the next call. The cache is emptied whenever it has outgrown `maxBytes`. */
  resultsFor(rows: ArgumentRows, maxBytes: number, millisecondsPerRow: number, evaluate: Evaluate): ResultFields {
    const isFull = this.rows.byteLength + this.results.length + this.resultStarts.byteLength > maxBytes;
    const isFutile = this.rowsSeen >= trial.rows && this.rows.count === this.rowsSeen;
    if (isFull || (isFutile && millisecondsPerRow < trial.millisecondsPerRow)) this.clear();
    if (this.rowsToBypass > 0) {
      this.rowsToBypass -= rows.count;
      return inOrder(evaluate(rows), rows.count);
    }
    const { count: known, end: knownEnd } = this.rows;
    const numbers = this.rows.addAll(rows.bytes, rows.count);
    this.rowsSeen += rows.count;
    const count = this.rows.count - known;
    if (count > 0)
      this.store(known, inOrder(evaluate({ count, bytes: this.rows.bytes.subarray(knownEnd, this.rows.end) }), count));
    for (let row = 0; row < rows.count; row++) numbers[row] = this.resultStarts[numbers[row] as number] as number;
    return { bytes: this.results, starts: numbers };
  }

  /** Keeps the results of the members from number `first` on. */
  private store(first: number, { bytes, starts }: ResultFields): void {
    this.results = withRoom(this.results, this.resultsEnd + bytes.length);
    this.results.set(bytes, this.resultsEnd);
    this.resultStarts = withRoom(this.resultStarts, first + starts.length);
    for (let row = 0; row < starts.length; row++) {
      this.resultStarts[first + row] = this.resultsEnd + (starts[row] as number);
    }
    this.resultsEnd += bytes.length;
  }

  private clear(): void {
    const hits = this.rowsSeen - this.rows.count;
    const rowsToBypass = hits * rowsPerUsefulHit < this.rowsSeen ? this.rowsSeen * bypassFactor : 0;
    Object.assign(this, new ResultCache(), { rowsToBypass });
  }
}

/** Finds the fields in results that have one for each row. */
export function inOrder(bytes: Uint8Array, count: number): ResultFields {
  const view = viewOf(bytes);
  const starts = new Int32Array(count);
  for (let row = 1; row < count; row++) starts[row] = endOf(view, starts[row - 1] as number);
  return { bytes, starts };
}

import { type BridgeRequest, copyBytes, endOf } from '../../bridge-channel.ts';
import { SpoolReader } from './spool-reader.ts';

/** A position in a run of rows. */
class RowCursor {
  readonly view: DataView;
  private start = 0;
  private end = 0;

  constructor(readonly bytes: Uint8Array) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** Moves to the next row, or returns false if there is none. */
  advance(): boolean {
    this.start = this.end;
    if (this.end >= this.bytes.length) return false;
    this.end = endOf(this.view, this.start);
    return true;
  }

  /** Returns where a field of the current row starts, or -1 if it is null or absent. */
  field(index: number): number {
    let start = this.start + 4;
    for (let skipped = 0; skipped < index && start < this.end; skipped++) start = endOf(this.view, start);
    return start < this.end && this.view.getInt32(start) >= 0 ? start : -1;
  }
}

/** One request while Postgres evaluates it: the position in its rows, and the results so far. */
export class Batch {
  /** The row whose fields are being read. It is one of the request's, or one of a group's. */
  current: RowCursor;
  resultCount = 0;
  private readonly rows: RowCursor;
  private group: { readonly pieces: readonly number[]; next: number } | undefined;
  private spool: SpoolReader | undefined;
  private results: Uint8Array<ArrayBuffer>;
  private resultsView: DataView;
  private resultsEnd = 0;

  constructor(private readonly request: BridgeRequest) {
    this.rows = new RowCursor(request.bytes);
    this.current = this.rows;
    this.results = new Uint8Array(12 * request.count);
    this.resultsView = new DataView(this.results.buffer);
  }

  nextRow(): boolean {
    this.current = this.rows;
    return this.rows.advance();
  }

  /** Moves to the next row of a group. `readPieces` gives the group's offsets in the spool, and is called at its start. */
  nextGroupRow(readPieces: () => readonly number[]): boolean {
    if (!this.group) {
      this.group = { pieces: readPieces(), next: 0 };
      this.current = new RowCursor(new Uint8Array());
    }
    const { group } = this;
    for (let hasRow = this.current.advance(); !hasRow; hasRow = this.current.advance()) {
      const offset = group.pieces[group.next++];
      if (offset === undefined) {
        this.group = undefined;
        return false;
      }
      this.spool ??= new SpoolReader(this.request.spoolPath ?? '');
      this.current = new RowCursor(this.spool.read(offset));
    }
    return true;
  }

  addNull(): void {
    this.addField(-1);
  }

  addNumber(high: number, low: number): void {
    const start = this.addField(8);
    this.resultsView.setInt32(start, high);
    this.resultsView.setInt32(start + 4, low);
  }

  addText(memory: Uint8Array, start: number, end: number): void {
    const target = this.addField(end - start);
    copyBytes(memory, start, end, this.results, target);
  }

  /** Returns the results in a buffer that may be transferred. */
  finish(): Uint8Array<ArrayBuffer> {
    return this.results.subarray(0, this.resultsEnd);
  }

  close(): void {
    this.spool?.close();
  }

  /** Writes a field's length, makes room for its bytes, and returns where they go. */
  private addField(length: number): number {
    const start = this.resultsEnd + 4;
    const end = start + Math.max(length, 0);
    if (end > this.results.length) {
      const larger = new Uint8Array(Math.max(end, 2 * this.results.length));
      larger.set(this.results);
      this.results = larger;
      this.resultsView = new DataView(larger.buffer);
    }
    this.resultsView.setInt32(this.resultsEnd, length);
    this.resultsEnd = end;
    this.resultCount++;
    return start;
  }
}

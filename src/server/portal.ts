import type { Column, Format, Rows } from '../query/statement.ts';
import { eachRow } from '../wire/data-rows.ts';
import { sqlError } from '../wire/errors.ts';
import type { Fetch } from './commands/command.ts';
import { type Batches, RowStream } from './row-stream.ts';

/** A statement with its parameters, not yet started. */
export interface Result {
  readonly tag: string;
  readonly columns: readonly Column[];
  start(formats: readonly Format[], signal: AbortSignal): Batches;
}

/** A statement that returns no rows. It gives its tag; an empty statement has none. */
export type Action = () => Promise<string | undefined>;

export interface CursorOptions {
  readonly hold: boolean;
  readonly scroll: boolean;
}

const mostScrollBytes = 64 * 1024 * 1024;

/** A result and a position in it: what Bind and DECLARE both make. */
export class Portal {
  private started: { readonly stream: RowStream; readonly formats: readonly Format[] } | undefined;
  private closed = false;
  /** The row that the cursor is on, from 1. Zero is before the first, and `taken + 1` after the last. */
  private position = 0;
  private taken = 0;
  /** Every row taken, if it scrolls. */
  private readonly kept: Uint8Array[] = [];
  private keptBytes = 0;

  constructor(
    readonly result: Result,
    readonly formats: readonly Format[],
    readonly options: CursorOptions = { hold: false, scroll: false },
  ) {}

  /** Moves as FETCH does and gives the rows. Their formats are fixed by the first call. */
  async *fetch({ direction, count }: Fetch, formats: readonly Format[], signal: AbortSignal): Batches {
    const isStep = direction === 'FETCH_FORWARD' || direction === 'FETCH_BACKWARD';
    const steps = direction === 'FETCH_BACKWARD' ? -count : count;
    if (isStep && steps > 0) return yield* this.forward(steps, signal, formats);
    if (isStep && steps < 0) return yield* this.backward(-steps);
    const fromEnd = direction === 'FETCH_ABSOLUTE' && count < 0;
    if (fromEnd) await this.seek(Infinity, formats, signal);
    const target = direction === 'FETCH_ABSOLUTE' && !fromEnd ? count : this.position + count;
    await this.seek(Math.max(target - 1, 0), formats, signal);
    if (target > 0) yield* this.forward(1, signal, formats);
  }

  /** As `fetch`, but only counts the rows. */
  async move(command: Fetch, signal: AbortSignal): Promise<number> {
    let moved = 0;
    for await (const { count } of this.fetch(command, this.started?.formats ?? this.formats, signal)) moved += count;
    return moved;
  }

  async *forward(count: number, signal: AbortSignal, formats = this.formats): Batches {
    const stream = this.stream(formats);
    for (let left = count; left > 0 && this.position <= this.taken; ) {
      const kept = this.kept[this.position];
      const rows = kept ? { count: 1, bytes: kept } : await this.take(stream, left, signal);
      this.position += rows?.count ?? 1;
      left -= rows?.count ?? 0;
      if (rows) yield rows;
    }
  }

  close(): void {
    if (!this.closed) void this.started?.stream.close();
    this.closed = true;
  }

  private *backward(count: number): Generator<Rows, void> {
    this.requireScroll();
    for (let left = count; left > 0 && this.position > 0; left--) {
      const bytes = this.kept[--this.position - 1];
      if (bytes) yield { count: 1, bytes };
    }
  }

  private async seek(position: number, formats: readonly Format[], signal: AbortSignal): Promise<void> {
    if (position < this.position) {
      this.requireScroll();
      this.position = position;
    }
    for await (const _ of this.forward(position - this.position, signal, formats));
  }

  private requireScroll(): void {
    if (this.options.scroll || this.position === 0) return;
    const hint = 'Declare it with SCROLL option to enable backward scan.';
    throw sqlError('55000', 'cursor can only scan forward', { hint });
  }

  private stream(formats: readonly Format[]): RowStream {
    if (this.closed) throw sqlError('55000', 'portal cannot be run after an error');
    this.started ??= { stream: new RowStream((signal) => this.result.start(formats, signal)), formats };
    if (this.started.formats.every((format, index) => format === formats[index])) return this.started.stream;
    throw sqlError('0A000', 'cannot change between text and binary while fetching from a cursor');
  }

  private async take(stream: RowStream, most: number, signal: AbortSignal): Promise<Rows | undefined> {
    try {
      const rows = await stream.take(most, signal);
      this.taken += rows?.count ?? 0;
      if (rows && this.options.scroll) this.keep(rows);
      return rows;
    } catch (error) {
      this.close();
      throw error;
    }
  }

  private keep({ bytes }: Rows): void {
    for (const row of eachRow(bytes)) this.kept.push(row);
    this.keptBytes += bytes.length;
    if (this.keptBytes <= mostScrollBytes) return;
    throw sqlError('54000', 'a SCROLL cursor can hold at most 64 MB of rows', { hint: 'Declare it without SCROLL.' });
  }
}

import type { Column, Format, Rows } from '../query/engine/interface.ts';
import { sqlError } from '../wire/errors.ts';
import type { Fetch, Scrolling } from './commands/command.ts';
import { PastRows } from './past-rows.ts';
import { type Batches, RowStream } from './row-stream.ts';

/** A statement with its parameters, not yet started. */
export interface Result {
  readonly tag: string;
  readonly columns: readonly Column[];
  start(formats: readonly Format[], signal: AbortSignal): Batches;
}

/** Runs a statement that returns no rows, and resolves to its command tag. An empty statement has none. */
export type Action = () => Promise<string | undefined>;

export interface CursorOptions {
  readonly hold: boolean;
  readonly scrolling: Scrolling;
}

/** A count of zero means the current row, except after ABSOLUTE. */
function staysInPlace({ direction, count }: Pick<Fetch, 'direction' | 'count'>): boolean {
  return count === 0 && direction !== 'FETCH_ABSOLUTE';
}

/** A result and a position in it. Both Bind and DECLARE make one. */
export class Portal {
  private started: { readonly stream: RowStream; readonly formats: readonly Format[] } | undefined;
  private closed = false;
  /** The row that the cursor is on, from 1. Zero is before the first, and `taken + 1` after the last. */
  private position = 0;
  private taken = 0;
  private readonly past: PastRows;

  constructor(
    readonly result: Result,
    readonly formats: readonly Format[],
    readonly options: CursorOptions = { hold: false, scrolling: 'noScroll' },
  ) {
    this.past = new PastRows(options.scrolling);
  }

  /** Moves as FETCH does and yields the rows. The first call fixes their formats. */
  async *fetch({ direction, count }: Fetch, formats: readonly Format[], signal: AbortSignal): Batches {
    const isStep = direction === 'FETCH_FORWARD' || direction === 'FETCH_BACKWARD';
    const steps = direction === 'FETCH_BACKWARD' ? -count : count;
    // A NO SCROLL cursor refuses these even where they would not move it.
    if (steps < 0 || (steps === 0 && direction === 'FETCH_BACKWARD')) this.past.requireRowsAfter(Infinity);
    if (staysInPlace({ direction, count }) && !this.isOnRow) return;
    if (isStep && steps > 0) return yield* this.forward(steps, signal, formats);
    if (isStep && steps < 0) return yield* this.backward(-steps);
    const fromEnd = direction === 'FETCH_ABSOLUTE' && count < 0;
    if (fromEnd) await this.seek(Infinity, formats, signal);
    const target = direction === 'FETCH_ABSOLUTE' && !fromEnd ? count : this.position + count;
    await this.seek(Math.max(target - 1, 0), formats, signal);
    if (target > 0) yield* this.forward(1, signal, formats);
  }

  /** Moves as `fetch` does, but only counts the rows. */
  async move(command: Fetch, signal: AbortSignal): Promise<number> {
    if (staysInPlace(command)) return this.isOnRow ? 1 : 0;
    let moved = 0;
    for await (const { count } of this.fetch(command, this.started?.formats ?? this.formats, signal)) moved += count;
    return moved;
  }

  async *forward(count: number, signal: AbortSignal, formats = this.formats): Batches {
    const stream = this.stream(formats);
    for (let left = count; left > 0 && this.position <= this.taken; ) {
      const kept = this.past.at(this.position + 1);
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

  private get isOnRow(): boolean {
    return this.position > 0 && this.position <= this.taken;
  }

  private *backward(count: number): Generator<Rows, void> {
    this.past.requireRowsAfter(Math.max(this.position - count - 1, 0));
    for (let left = count; left > 0 && this.position > 0; left--) {
      this.position--;
      const bytes = this.past.at(this.position);
      if (bytes) yield { count: 1, bytes };
    }
  }

  private async seek(position: number, formats: readonly Format[], signal: AbortSignal): Promise<void> {
    if (position < this.position) {
      this.past.requireRowsAfter(position);
      this.position = position;
    }
    for await (const _ of this.forward(position - this.position, signal, formats));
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
      if (rows) this.past.add(rows);
      return rows;
    } catch (error) {
      this.close();
      throw error;
    }
  }
}

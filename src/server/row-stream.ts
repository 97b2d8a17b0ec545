import { unlessAborted } from '../concurrency/waiting.ts';
import type { Rows } from '../query/engine/interface.ts';
import { lengthOfRows } from '../wire/data-rows.ts';
import { sqlError } from '../wire/errors.ts';

export type Batches = AsyncGenerator<Rows, void>;

/** Hands out a statement's rows in portions of any size. */
export class RowStream {
  private readonly controller = new AbortController();
  private readonly batches: Batches;
  private rest: Rows | undefined;
  private finished = false;

  constructor(start: (signal: AbortSignal) => Batches) {
    this.batches = start(this.controller.signal);
  }

  /** From one to `most` rows, or nothing at the end. An interrupt is answered at once, and ends the statement. */
  async take(most: number, interrupt: AbortSignal): Promise<Rows | undefined> {
    interrupt.throwIfAborted();
    while (!this.rest?.count) {
      if (this.finished) return undefined;
      const next = await unlessAborted(this.batches.next(), interrupt);
      this.finished = next.done ?? false;
      this.rest = next.value ?? undefined;
    }
    const { count, bytes } = this.rest;
    const length = count <= most ? bytes.length : lengthOfRows(bytes, most);
    this.rest = count <= most ? undefined : { count: count - most, bytes: bytes.subarray(length) };
    return { count: Math.min(count, most), bytes: bytes.subarray(0, length) };
  }

  /** Resolves when the statement has let go of all it holds. */
  async close(): Promise<void> {
    if (this.finished) return;
    this.controller.abort(sqlError('57014', 'canceling statement because its portal was closed'));
    await this.batches.return().catch(() => {});
  }
}

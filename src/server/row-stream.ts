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

  /**
   * Returns between one and `most` rows, or undefined at the end. An interrupt rejects at once, without waiting for the
   * engine.
   */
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

  /** Stops the statement, and resolves when it has released everything that it holds. */
  async close(): Promise<void> {
    if (this.finished) return;
    this.controller.abort(sqlError('57014', 'canceling statement because its portal was closed'));
    await this.batches.return().catch(() => {});
  }
}

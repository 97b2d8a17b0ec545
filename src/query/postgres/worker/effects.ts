import type { Effect } from '../requests.ts';

const batchBytes = 1 << 18;

/** Buffers what a running statement has produced, until it is sent to the main thread. Rows are joined into batches. */
export class Effects {
  private effects: Effect[] = [];
  private batch = Buffer.allocUnsafeSlow(2 * batchBytes);
  private length = 0;
  private count = 0;

  /** Whether enough has been buffered to be worth sending. */
  get full(): boolean {
    return this.length >= batchBytes || this.effects.length >= 1000;
  }

  get isEmpty(): boolean {
    return this.count + this.effects.length === 0;
  }

  addRow(row: Buffer): void {
    if (this.length + row.length > this.batch.length)
      this.batch = Buffer.concat([this.batch], this.length + row.length);
    this.batch.set(row, this.length);
    this.length += row.length;
    this.count++;
  }

  add(effect: Effect): void {
    this.closeBatch();
    this.effects.push(effect);
  }

  take(): Effect[] {
    this.closeBatch();
    return this.effects.splice(0);
  }

  private closeBatch(): void {
    if (this.count === 0) return;
    const bytes = new Uint8Array(this.batch.subarray(0, this.length));
    this.effects.push({ kind: 'rows', rows: { count: this.count, bytes } });
    this.length = this.count = 0;
  }
}

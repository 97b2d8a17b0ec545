import { type DatabaseError, sqlError } from '../../../wire/errors.ts';
import type { Rows } from '../../engine/interface.ts';

/** Postgres takes this many bytes for a row besides its values. */
const rowOverhead = 24;

export function bytesInPostgres(rows: readonly Rows[]): number {
  return rows.reduce((sum, { bytes, count }) => sum + bytes.length + count * rowOverhead, 0);
}

/** Keeps what one attempt hands to the embedded Postgres within `tarndb.fallback_limit`. */
export class Allowance {
  /** Postgres holds one result of a subquery at a time, so only the largest from each source counts. */
  private readonly largest = new Map<unknown, number>();
  private used = 0;

  /** `reason` names the construct that DuckDB cannot run. */
  constructor(
    private readonly limit: { readonly bytes: number; readonly text: string },
    private readonly reason: string,
  ) {}

  /** Reads all the rows from a source, and throws once they pass the limit. */
  async gather(source: unknown, batches: AsyncIterable<Rows> | Iterable<Rows>): Promise<Rows[]> {
    const rows: Rows[] = [];
    let bytes = 0;
    for await (const batch of batches) {
      rows.push(batch);
      bytes += bytesInPostgres([batch]);
      const before = this.largest.get(source) ?? 0;
      if (bytes <= before) continue;
      this.largest.set(source, bytes);
      this.used += bytes - before;
      if (this.used > this.limit.bytes) throw this.tooLarge();
    }
    return rows;
  }

  private tooLarge(): DatabaseError {
    return sqlError('54000', `DuckDB cannot run ${this.reason}, and the data is too large for the fallback`, {
      detail: `The embedded Postgres would have to hold more than tarndb.fallback_limit (${this.limit.text}).`,
      hint: 'Rewrite that part of the query, or raise tarndb.fallback_limit.',
    });
  }
}

export function isTooLarge(error: unknown): boolean {
  return error instanceof Error && 'code' in error && error.code === '54000';
}

import { setTimeout } from 'node:timers/promises';
import type pg from 'pg';
import { Bytes, viewOf } from '../../parquet/bytes.ts';
import { delayAfter, type Throttle } from './throttle.ts';

const copyData = 'd'.charCodeAt(0);
/** The signature, flags and extension length that open a binary COPY. */
const headerSize = 19;

/**
 * Calls `onRow` with each row of a query, in COPY's binary form. Postgres sends a message for each row; those are taken
 * straight from the socket, since the driver would make objects of them. The work is synchronous, so it is its own
 * back-pressure. After `onRow` throws or returns false, the remaining rows are skipped.
 */
export async function copyRows(
  client: pg.Client,
  query: string,
  throttle: Throttle | undefined,
  onRow: (input: DataView, at: number, size: number) => boolean,
): Promise<void> {
  const { stream } = client.connection;
  const [driver] = stream.listeners('data') as [(chunk: Buffer) => void];
  const pending = new Bytes();
  let header = headerSize;
  let wanted = true;
  let failure: unknown;
  let paused: Promise<unknown> | undefined;

  const onData = (chunk: Buffer): void => {
    pending.append(chunk);
    const { data, length } = pending;
    const input = viewOf(data);
    let at = 0;
    while (at + 5 <= length) {
      const end = at + 1 + input.getInt32(at + 1);
      if (end > length) break;
      if (data[at] !== copyData) driver(Buffer.from(data.subarray(at, end)));
      else if (wanted) {
        const row = at + 5 + header;
        header = 0;
        try {
          // The trailer is a row of -1 columns.
          if (input.getInt16(row) >= 0) wanted = onRow(input, row, end - row);
        } catch (error) {
          [wanted, failure] = [false, error];
        }
      }
      at = end;
    }
    if (at > 0) data.copyWithin(0, at, length);
    pending.length -= at;
    const delay = throttle ? delayAfter(throttle, chunk.length) : 0;
    if (delay < 1) return;
    stream.pause();
    paused = setTimeout(delay).then(() => stream.resume());
  };

  stream.off('data', driver).on('data', onData);
  try {
    await client.query(`COPY (${query}) TO STDOUT (FORMAT binary)`);
  } finally {
    stream.off('data', onData).on('data', driver);
    // A failed query is reported before its last message, which may have begun to arrive.
    if (pending.length > 0) driver(pending.contents());
    await paused;
  }
  if (failure) throw failure;
}

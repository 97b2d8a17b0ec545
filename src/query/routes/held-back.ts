import type { Rows } from '../engine/interface.ts';

const heldBytes = 4 * 1024 * 1024;

/** Holds a result back until it is complete or large, since only a query that has sent nothing can start again. */
export async function* heldBack(batches: AsyncGenerator<Rows, void>): AsyncGenerator<Rows, void> {
  const held: Rows[] = [];
  let bytes = 0;
  for await (const rows of batches) {
    held.push(rows);
    bytes += rows.bytes.length;
    if (bytes >= heldBytes) yield* held.splice(0);
  }
  yield* held;
}

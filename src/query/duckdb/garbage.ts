import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

// On a large machine V8 would let each heap grow to four times its live size, and the memory budget counts all of that.
setFlagsFromString('--expose-gc --heap-growing-percent=50');
const collect: (options?: { type: 'minor' }) => void = runInNewContext('gc');

const mostBytes = 3 * 1024 * 1024;
let bytes = 0;

/**
 * Counts the bytes of rows that this thread has passed on, and runs a minor garbage collection every few megabytes. Row
 * buffers live outside V8's heap, so V8 would otherwise let them pile up and then run a slow full collection. A minor
 * one takes under a millisecond.
 */
export function collectGarbageAfter(length: number): void {
  bytes += length;
  if (bytes < mostBytes) return;
  bytes = 0;
  collect({ type: 'minor' });
}

let isScheduled = false;

/**
 * Schedules a full garbage collection, which is the only way to free a DuckDB result that still holds rows. V8 does not
 * know how large such a result is, and may otherwise keep it for ever. A collection takes about 10 ms in a DuckDB worker.
 */
export function collectAllGarbageSoon(): void {
  if (isScheduled) return;
  isScheduled = true;
  setTimeout(() => {
    isScheduled = false;
    collect();
  }, 50).unref();
}

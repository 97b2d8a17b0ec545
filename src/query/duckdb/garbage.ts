import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');
const collect: (options: { type: 'minor' }) => void = runInNewContext('gc');

const mostBytes = 3 * 1024 * 1024;
let bytes = 0;

/**
 * Rows take next to none of the heap, so V8 lets their memory pile up and then collects everything, at great cost.
 * This counts what a thread has passed on, and has it free the young objects, which takes under a millisecond.
 */
export function collectGarbageAfter(length: number): void {
  bytes += length;
  if (bytes < mostBytes) return;
  bytes = 0;
  collect({ type: 'minor' });
}

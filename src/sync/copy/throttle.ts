/** Limits the bytes a second that several threads read together. It is plain data, which a thread can be sent. */
export interface Throttle {
  readonly bytesPerSecond: number;
  /** Its one element, in shared memory, is the `process.hrtime` until which the bytes read so far use up the rate. */
  readonly busyUntil: BigInt64Array;
}

/** The time, in nanoseconds, for which an unused rate is saved up. It keeps short pauses from lowering the average. */
const savedTime = 100_000_000n;

/** Without a rate there is no throttle. */
export function createThrottle(bytesPerSecond: number | undefined): Throttle | undefined {
  if (!bytesPerSecond) return undefined;
  const busyUntil = new BigInt64Array(new SharedArrayBuffer(8));
  busyUntil[0] = process.hrtime.bigint();
  return { bytesPerSecond, busyUntil };
}

/** Records that bytes have been read, and returns how many milliseconds the reader must now wait. */
export function delayAfter({ bytesPerSecond, busyUntil }: Throttle, bytes: number): number {
  const cost = BigInt(Math.round((bytes * 1e9) / bytesPerSecond));
  for (;;) {
    const [now, before] = [process.hrtime.bigint(), Atomics.load(busyUntil, 0)];
    const after = (before > now - savedTime ? before : now - savedTime) + cost;
    const seen = Atomics.compareExchange(busyUntil, 0, before, after);
    if (seen === before) return Math.max(0, Number(after - now) / 1e6);
  }
}

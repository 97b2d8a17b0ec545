/** The longest delay that a timer takes, in milliseconds: about 24 days. A longer timer would fire at once. */
export const longestTimer = 2 ** 31 - 1;

/** Waits for `work`, but rejects as soon as the signal aborts. The work itself is not stopped. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}

/** Works as `Promise.all` does, but rejects only after every promise has ended, so that no work outlives its caller. */
export async function allEnded<T>(works: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(works);
  return Promise.all(works);
}

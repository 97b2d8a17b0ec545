import { sqlError } from '../wire/errors.ts';

/**
 * Stops the work that a session is doing for its client. As in Postgres, a cancel that arrives between messages is
 * lost.
 */
export class Interrupts {
  private controller = new AbortController();

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  raise(reason: Error): void {
    this.controller.abort(reason);
  }

  /** Forgets what was raised before the present message. */
  reset(): void {
    if (this.signal.aborted) this.controller = new AbortController();
  }

  /** Runs `work`, and raises a statement timeout after `timeout` milliseconds. Zero means no limit. */
  async within<T>(timeout: number, work: () => Promise<T>): Promise<T> {
    const expire = (): void => this.raise(sqlError('57014', 'canceling statement due to statement timeout'));
    const timer = timeout > 0 ? setTimeout(expire, timeout) : undefined;
    try {
      this.signal.throwIfAborted();
      return await work();
    } finally {
      clearTimeout(timer);
    }
  }
}

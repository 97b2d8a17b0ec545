import type { Snapshot } from '../query/statement.ts';
import { unlessAborted } from './interrupts.ts';

/** Shares a snapshot between a transaction and the work that may outlive it: held cursors and cancelled statements. */
export class Lease {
  private holders = 1;

  constructor(private readonly snapshot: Promise<Snapshot>) {}

  retain(): void {
    this.holders++;
  }

  release(): void {
    if (--this.holders > 0) return;
    this.snapshot.then(
      (snapshot) => snapshot.release(),
      () => {},
    );
  }

  use<T>(work: (snapshot: Snapshot) => Promise<T>, signal: AbortSignal): Promise<T> {
    this.retain();
    const result = this.snapshot.then(work).finally(() => this.release());
    return unlessAborted(result, signal);
  }
}

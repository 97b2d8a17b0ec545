import type { Lsn } from './lsn.ts';

/** Asks which transactions are visible now. The answer changes whenever a transaction that wrote something ends. */
export const visibilityQuery = 'SELECT pg_catalog.pg_current_snapshot()::text AS text';

/**
 * The transactions that the stream has delivered and the latest snapshot does not see. Postgres writes a commit to the
 * log before it makes the transaction visible, and with a synchronous standby much time may pass between the two. The
 * keys of such a transaction must be read again under a later snapshot.
 */
export class UnseenTransactions {
  /** In the order of their commits. */
  private transactions: { readonly xid: number; readonly commit: Lsn }[] = [];
  private isVisible = (_xid: number): boolean => false;

  add(xid: number, commit: Lsn): void {
    if (!this.isVisible(xid)) this.transactions.push({ xid, commit });
  }

  /** Forgets the transactions that a snapshot sees. It is given as `pg_current_snapshot()` prints it: `xmin:xmax:xip,…`. */
  observe(snapshot: string): void {
    // The stream's ids have 32 bits and wrap around. The slot keeps them all within 2^31 of each other.
    const narrow = (xid: string): number => Number(BigInt.asUintN(32, BigInt(xid)));
    const [, xmax = '', inProgress = ''] = snapshot.split(':');
    const firstUnfinished = narrow(xmax);
    const running = new Set(inProgress.match(/\d+/g)?.map(narrow));
    this.isVisible = (xid) => ((xid - firstUnfinished) | 0) < 0 && !running.has(xid);
    this.transactions = this.transactions.filter(({ xid }) => !this.isVisible(xid));
  }

  get firstCommit(): Lsn | undefined {
    return this.transactions[0]?.commit;
  }
}

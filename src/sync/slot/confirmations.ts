import pLimit from 'p-limit';
import type { ControlConnection } from './control.ts';
import type { Lsn } from './lsn.ts';

/** Lists the running transactions of all databases, but only if the source could take the stream for a standby. */
const blockersQuery = `SELECT transactionid::text AS xid FROM pg_locks, lower(current_setting('synchronous_standby_names')) names
  WHERE (strpos(names, '*') > 0 OR names <> '' AND strpos(names, lower(current_setting('application_name'))) > 0)
    AND locktype = 'transactionid' AND granted`;

/**
 * Decides when a position may be confirmed. Under `synchronous_standby_names = '*'`, a confirmation counts as that of a
 * standby, and would release the commits before it that are still waiting for a real one. So it is held back until all
 * the transactions that were running when it was asked for have ended.
 */
export class Confirmations {
  /** The newest position that has been requested and not yet sent. */
  private wanted: Lsn | undefined;
  /** A position that is held back, and the transactions that it waits for. */
  private held: { readonly position: Lsn; readonly blockers: ReadonlySet<string> } | undefined;
  private readonly oneAtATime = pLimit(1);

  constructor(
    private readonly control: ControlConnection,
    private readonly send: (position: Lsn) => void,
  ) {}

  request(position: Lsn): void {
    this.wanted = position;
  }

  /** Sends what may be sent now, and says whether that was all. */
  advance(): Promise<boolean> {
    return this.oneAtATime(async () => {
      const { wanted } = this;
      if (wanted === undefined) return true;
      const running = (await this.control.query<{ xid: string }>(blockersQuery)).map(({ xid }) => xid);
      if (running.some((xid) => this.held?.blockers.has(xid))) return false;
      const position = running.length === 0 ? wanted : this.held?.position;
      if (position !== undefined) this.send(position);
      this.held = position === wanted ? undefined : { position: wanted, blockers: new Set(running) };
      if (position === this.wanted) this.wanted = undefined;
      return this.wanted === undefined;
    });
  }
}

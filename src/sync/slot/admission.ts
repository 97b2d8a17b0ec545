/**
 * Decides from when on the stream can be trusted to name every change of a table that has joined the publication.
 *
 * Joining does not wait for the table's writers. The stream leaves out what such a writer did before the table joined.
 * In releases of Postgres from before May 2025, decoding that writer also makes the stream's process remember that the
 * table is not published, and leave out all later changes. So a table is admitted in three steps:
 *
 * 1. The transactions that are writing to it end.
 * 2. The stream starts again in a new process, past their commits.
 * 3. The transactions that are writing to it then end too, because the old process may have decoded their commits.
 *
 * A snapshot that is taken after that sees everything that the stream may have left out. No step takes a lock.
 */

import { setTimeout } from 'node:timers/promises';
import type { ReplicaTable } from '../../replica/version.ts';
import type { ControlConnection } from './control.ts';
import { type Lsn, parseLsn } from './lsn.ts';

/** Says that a stream which starts at `since` or later names every change of a table, while its membership lasts. */
export interface Admission {
  /** Identifies the rows of the catalog that put the table in the publication. It differs if it leaves and comes back. */
  readonly membership: string;
  readonly since: Lsn;
}

interface Candidate {
  readonly oid: number;
  readonly membership: string;
  /** This is set in the second step. */
  since?: Lsn;
  /** The transactions that the current step waits for. */
  writers?: readonly string[];
}

/** How long a step waits when it begins, in milliseconds. After that, each round only looks whether it is over. */
const patience = 1000;

/** Lists the transactions that have written something, with those of the given tables that each has locked to write. */
const writersQuery = `
  WITH locks AS MATERIALIZED (SELECT * FROM pg_locks WHERE granted)
  SELECT transactionid::text AS xid, ARRAY(
    SELECT relation FROM locks WHERE virtualtransaction = own.virtualtransaction AND mode = 'RowExclusiveLock'
      AND relation = ANY ($1) AND database = (SELECT oid FROM pg_database WHERE datname = current_database())) AS tables
  FROM locks own WHERE locktype = 'transactionid' AND mode = 'ExclusiveLock'`;

export class Admissions {
  private candidates: Candidate[] = [];

  constructor(
    private readonly control: ControlConnection,
    /** By the tables' OIDs. The map is replaced and never changed, so a caller can keep it. */
    public admitted: ReadonlyMap<number, Admission>,
  ) {}

  /**
   * Moves the published tables towards their admission, and says whether any got it. `restartStream` returns the
   * position at which the new stream starts.
   */
  async advance(memberships: ReadonlyMap<number, string>, restartStream: () => Promise<Lsn>): Promise<boolean> {
    const known = new Map(this.candidates.map((candidate) => [candidate.oid, candidate]));
    this.candidates = [...memberships].flatMap(([oid, membership]) => {
      if (this.admitted.get(oid)?.membership === membership) return [];
      const candidate = known.get(oid);
      return candidate?.membership === membership ? candidate : { oid, membership };
    });

    const ready = await this.awaitWriters(this.candidates.filter(({ since }) => since === undefined));
    if (ready.length > 0) {
      const since = await restartStream();
      for (const candidate of ready) Object.assign(candidate, { since, writers: undefined });
    }
    const done = new Set(await this.awaitWriters(this.candidates.filter(({ since }) => since !== undefined)));
    if (done.size === 0) return false;
    const admitted = new Map([...this.admitted].filter(([oid]) => memberships.has(oid)));
    for (const { oid, membership, since = 0n } of done) admitted.set(oid, { membership, since });
    this.admitted = admitted;
    this.candidates = this.candidates.filter((candidate) => !done.has(candidate));
    return true;
  }

  /** Returns the candidates whose writers have all ended. A candidate that has just begun a step notes its writers first. */
  private async awaitWriters(candidates: readonly Candidate[]): Promise<Candidate[]> {
    if (candidates.length === 0) return [];
    const deadline = performance.now() + (candidates.some(({ writers }) => !writers) ? patience : 0);
    const oids = candidates.map(({ oid }) => oid);
    for (; ; await setTimeout(25)) {
      const running = await this.control.query<{ xid: string; tables: number[] }>(writersQuery, [oids]);
      for (const candidate of candidates) {
        const isAwaited = ({ xid, tables }: (typeof running)[number]): boolean =>
          candidate.writers ? candidate.writers.includes(xid) : tables.includes(candidate.oid);
        candidate.writers = running.filter(isAwaited).map(({ xid }) => xid);
      }
      const free = candidates.filter(({ writers }) => writers?.length === 0);
      if (free.length === candidates.length || performance.now() >= deadline) return free;
    }
  }
}

/**
 * Returns the admissions of an earlier sync that hold for a stream which starts at `start`. If that is past a table's
 * position, the stream may leave out a transaction that is still not visible, so the table has to be admitted again.
 */
export function storedAdmissions(tables: readonly ReplicaTable[], start: Lsn): Map<number, Admission> {
  const entries = tables.flatMap(({ origin, following, moment }): [number, Admission][] => {
    if (!following?.admission || !moment.slot || parseLsn(moment.slot.position) < start) return [];
    const { membership, since } = following.admission;
    const oid = Number(origin.relation.split('.')[1]);
    return parseLsn(since) <= start ? [[oid, { membership, since: parseLsn(since) }]] : [];
  });
  return new Map(entries);
}

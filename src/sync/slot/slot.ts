import { setTimeout } from 'node:timers/promises';
import type pg from 'pg';
import type { ReplicaTable } from '../../replica/version.ts';
import { Interrupted } from '../source/faults.ts';
import { type SourceSnapshot, takeSnapshot } from '../source/snapshot.ts';
import { type Admission, Admissions, storedAdmissions } from './admission.ts';
import type { FollowedCatalog } from './catalog.ts';
import { Confirmations } from './confirmations.ts';
import type { ControlConnection } from './control.ts';
import { Hints } from './hints.ts';
import { type Lsn, laterOf, lsnText, parseLsn } from './lsn.ts';
import type { SlotOptions } from './options.ts';
import { PgOutputReader } from './pgoutput.ts';
import { entryOf, PublicationKeeper } from './publication.ts';
import { createSlot } from './setup.ts';
import { awaitIdleSlot, readSlotState, type SlotState } from './state.ts';
import { ReplicationStream } from './stream.ts';
import { UnseenTransactions, visibilityQuery } from './unseen.ts';

/** A snapshot whose `moment.slot` says where it lies in the stream. That is missing until the stream has started. */
export interface PlacedSnapshot extends SourceSnapshot {
  /** The snapshot as `pg_current_snapshot()` prints it. */
  readonly visibility: string;
  /** The tables that were admitted before it was taken. */
  readonly admitted: ReadonlyMap<number, Admission>;
}

/** How often to look after the source. This time and those below are in milliseconds. */
const watchEvery = 1000;
/** On a busy source another commit flushes the log within this time, and no marker is needed. */
const markerAfter = 20;
/** A sync that exits waits this long for its last confirmation to become possible. */
const lastConfirmationWithin = 2000;
/** After this long without a new version, the position is confirmed anyway, so that the source's log does not pile up. */
const longestHold = 5 * 60_000;

/** The sync's use of the replication slot: the publication, the stream, and the keys that the stream has named. */
export class ReplicationSlot {
  readonly hints: Hints;
  /** The slot as the source last described it. */
  state: SlotState | undefined;
  private readonly unseen = new UnseenTransactions();
  private readonly publication: PublicationKeeper;
  private readonly confirmations: Confirmations;
  private admissions: Admissions;
  private stream: ReplicationStream | undefined;
  private confirmed = { position: 0n, at: performance.now() };
  private server: string | undefined;
  /** Whether `takeSnapshot` is finding a snapshot's position in the stream. */
  private isPlacing = false;
  private isClosed = false;
  private ownFailure: Error | undefined;

  /** With `skipsBacklog`, the stream starts at the present, and the tables are therefore scanned. */
  constructor(
    readonly control: ControlConnection,
    private readonly options: SlotOptions,
    private readonly skipsBacklog: boolean,
    private readonly warn: (message: string) => void,
  ) {
    this.hints = new Hints(options.hintBytes);
    this.publication = new PublicationKeeper(control, options.slot, warn);
    this.confirmations = new Confirmations(control, (position) => this.stream?.confirm(position));
    this.admissions = new Admissions(control, new Map());
    this.watch().catch((error) => {
      this.ownFailure = error;
    });
  }

  /** Why the slot cannot be used any more, if one of its connections has failed. */
  get failure(): Error | undefined {
    return this.stream?.failure ?? this.control.failure ?? this.ownFailure;
  }

  get isStuck(): boolean {
    return this.stream?.isStuck ?? false;
  }

  /**
   * Brings the publication and the stream in line with the catalog. It returns true if it changed something that only a
   * new snapshot can see. `stored` are the replica's tables that were read since the source last started.
   */
  async prepare(catalog: FollowedCatalog, stored: readonly ReplicaTable[]): Promise<boolean> {
    const tables = [...catalog.tables];
    const isNew = !this.stream || !catalog.publication;
    if (this.stream && !catalog.publication) await this.stream.close();
    if (isNew) {
      const entries = tables.flatMap(([, table]) => (table.key ? entryOf(table) : []));
      await createSlot(this.control, this.options, entries, this.warn);
    }
    const isAltered = await this.publication.update(catalog);
    await this.publication.assertKeepsExcluded(catalog);
    const members = tables.flatMap(([oid, { key = [], membership }]) =>
      membership.id ? { oid, id: membership.id, keyNames: key.map(({ sentName }) => sentName) } : [],
    );
    this.hints.track(new Map(members.map(({ oid, keyNames }) => [oid, keyNames])));
    if (isNew) {
      // The stream would fail on the changes that were made while there was no publication.
      const start = await this.start(this.skipsBacklog || !catalog.publication ? await this.endOfLog('flush') : 0n);
      this.hints.startAt(start);
      this.admissions = new Admissions(this.control, storedAdmissions(stored, start));
    }
    const memberships = new Map(members.map(({ oid, id }) => [oid, id]));
    const hasAdmitted = await this.admissions.advance(memberships, () => this.restart());
    return isNew || isAltered || hasAdmitted;
  }

  /**
   * Takes a snapshot, and waits until the stream has delivered every transaction that it sees. Its position is the
   * first commit that it does not see, or else the end of what was delivered.
   */
  async takeSnapshot(client: pg.Client, shared: boolean): Promise<PlacedSnapshot> {
    if (this.failure) throw this.failure;
    this.isPlacing = true;
    try {
      const { admitted } = this.admissions;
      const snapshot = this.onThisServer(await takeSnapshot(client, shared));
      const [row] = await snapshot.holder.query<{ text: string }>(visibilityQuery);
      const visibility = row?.text ?? '';
      this.unseen.observe(visibility);
      if (!this.stream) return { ...snapshot, visibility, admitted };
      await this.catchUp(this.stream);
      const position = lsnText(this.unseen.firstCommit ?? this.stream.received);
      const { retainedBytes = 0, lagBytes = 0 } = this.state ?? {};
      const slot = { name: this.options.slot, position, retainedBytes, lagBytes };
      return { ...snapshot, moment: { ...snapshot.moment, slot }, visibility, admitted };
    } finally {
      this.isPlacing = false;
    }
  }

  /**
   * Lets the source discard its log before `position`. No position can make the replica wrong, since each table records
   * its own. If the sync dies, a table whose position is older than the confirmed one is scanned.
   */
  confirm(position: Lsn): void {
    if (position < this.confirmed.position) return;
    this.confirmed = { position, at: performance.now() };
    this.confirmations.request(position);
    // If the connection has failed, the next round finds that out.
    this.confirmations.advance().catch(() => {});
  }

  async close(): Promise<void> {
    this.isClosed = true;
    const deadline = performance.now() + lastConfirmationWithin;
    for (let isDone = false; !isDone && performance.now() < deadline; ) {
      isDone = await this.confirmations.advance().catch(() => true);
      if (!isDone) await setTimeout(markerAfter);
    }
    await Promise.allSettled([this.stream?.close(), this.control.close()]);
  }

  /**
   * Throws unless the snapshot is of the server that has the slot. While the control connection lasts, that server has
   * not restarted, so every snapshot gets the same `server` even if the role may not read what would tell.
   */
  private onThisServer(snapshot: SourceSnapshot): SourceSnapshot {
    const { moment } = snapshot;
    if (!moment.server.startsWith(this.control.startedAt)) {
      const message = 'The connections have reached different servers. Add target_session_attrs=primary to the URL.';
      this.ownFailure = new Interrupted(message, 'run');
      throw this.ownFailure;
    }
    this.server ??= moment.server;
    return { ...snapshot, moment: { ...moment, server: this.server } };
  }

  /** Starts a stream, and returns the position from which on it delivers transactions. */
  private async start(from: Lsn): Promise<Lsn> {
    const { url, slot } = this.options;
    await awaitIdleSlot(this.control, slot);
    const stream = await ReplicationStream.start(url, slot, from, new PgOutputReader(this.hints, this.unseen));
    this.stream = stream;
    // Now that the stream holds the slot, nobody else can move it.
    this.state = await readSlotState(this.control, slot);
    if (!this.state) throw stream.failure ?? new Interrupted(`The replication slot "${slot}" has been dropped.`, 'run');
    const start = laterOf(from, this.state.confirmed);
    this.confirmed = { position: this.state.confirmed, at: performance.now() };
    stream.received = laterOf(stream.received, start);
    return start;
  }

  /** Replaces the stream by one in a new process of the source, which goes on where the old one has got to. */
  private async restart(): Promise<Lsn> {
    const old = this.stream as ReplicationStream;
    await this.catchUp(old);
    await old.close();
    const start = await this.start(old.received);
    if (start === old.received) return start;
    await this.stream?.close();
    throw new Interrupted(`Something else has moved the replication slot "${this.options.slot}".`, 'run');
  }

  private async endOfLog(stage: 'insert' | 'flush'): Promise<Lsn> {
    const [row] = await this.control.query<{ lsn: string }>(`SELECT pg_current_wal_${stage}_lsn()::text AS lsn`);
    return parseLsn(row?.lsn ?? '');
  }

  /**
   * Waits for the stream to pass the present end of the log. The stream sees only what is flushed, and a commit under
   * `synchronous_commit = off` may not be yet. Committing a marker flushes all that is before it.
   */
  private async catchUp(stream: ReplicationStream): Promise<void> {
    const end = await this.endOfLog('insert');
    const hasArrived = await stream.reach(end, markerAfter);
    if (hasArrived) return;
    await this.control.query(
      "SELECT pg_logical_emit_message(true, 'tarndb', '') WHERE pg_current_wal_flush_lsn() < $1",
      [lsnText(end)],
    );
    await stream.reach(end);
  }

  /**
   * Protects the source between the rounds and during them, however long either takes. It unpublishes the tables that
   * have lost their replica identity, and keeps the slot's position moving.
   */
  private async watch(): Promise<void> {
    for (let checked = ''; !this.isClosed; await setTimeout(watchEvery, undefined, { ref: false })) {
      const [row] = await this.control.query<{ text: string }>(visibilityQuery);
      const visibility = row?.text ?? '';
      // A snapshot that is being placed needs the transactions that only a later one sees.
      if (!this.isPlacing) this.unseen.observe(visibility);
      // No table can lose its identity unless a transaction ends.
      if (visibility !== checked) {
        const isDone = await this.publication.removeHarmed();
        if (isDone) checked = visibility;
      }
      const { stream } = this;
      if (!stream) continue;
      if (performance.now() - this.confirmed.at > longestHold) this.confirm(stream.received);
      await this.confirmations.advance();
      this.state = await readSlotState(this.control, this.options.slot);
    }
  }
}

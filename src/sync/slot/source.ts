import type pg from 'pg';
import { byFolder } from '../../replica/names.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import { defaultConnections } from '../copy/pool.ts';
import { connect, disconnect } from '../source/connect.ts';
import { catalogFingerprint, type FollowedCatalog, readFollowedCatalog } from './catalog.ts';
import { ControlConnection } from './control.ts';
import type { Hints } from './hints.ts';
import { parseLsn } from './lsn.ts';
import type { FollowOptions } from './options.ts';
import type { Round } from './round.ts';
import { type PlacedSnapshot, ReplicationSlot } from './slot.ts';
import type { SlotState } from './state.ts';
import { visibilityQuery } from './unseen.ts';

export interface PreparedSnapshot {
  readonly snapshot: PlacedSnapshot;
  readonly catalog: FollowedCatalog;
  readonly hints: Hints;
}

/** Creating the publication, adding tables to it and admitting them each call for a new snapshot. */
const mostPreparations = 3;

/** What the rounds keep of the source between them: their connection, the slot and the catalog. */
export class FollowedSource {
  private client: pg.Client | undefined;
  private slot: ReplicationSlot | undefined;
  private catalog: FollowedCatalog | undefined;
  /** The last snapshot, as `pg_current_snapshot()` prints it. */
  private visibility: string | undefined;

  constructor(
    private readonly options: FollowOptions,
    private readonly warn: (message: string) => void,
  ) {}

  get slotState(): SlotState | undefined {
    return this.slot?.state;
  }

  /** Whether no transaction has ended at the source since the last snapshot. */
  async isIdle(): Promise<boolean> {
    if (!this.client || this.slot?.failure) return false;
    const { rows } = await this.client.query(visibilityQuery);
    return rows[0].text === this.visibility;
  }

  /** Takes a snapshot after the slot has been prepared for its catalog. The caller must end it. */
  async takeSnapshot(base: ReplicaVersion): Promise<PreparedSnapshot> {
    const { options, warn } = this;
    this.client ??= await connect(options.url);
    const slot = await this.openSlot();
    const { version } = slot.control;
    for (let preparations = 0; ; preparations++) {
      const snapshot = await slot.takeSnapshot(this.client, (options.connections ?? defaultConnections) > 1);
      const fingerprint = await catalogFingerprint(snapshot.holder, version);
      if (this.catalog?.fingerprint !== fingerprint)
        this.catalog = await readFollowedCatalog(snapshot, base, { fingerprint, version }, options, warn);
      const stored = base.tables.filter(
        ({ schemaPrefix, moment }) => schemaPrefix === options.schemaPrefix && moment.server === snapshot.moment.server,
      );
      const isOutdated = preparations < mostPreparations && (await slot.prepare(this.catalog, stored));
      this.visibility = snapshot.visibility;
      if (!isOutdated) return { snapshot, catalog: this.catalog, hints: slot.hints };
      await snapshot.holder.end();
    }
  }

  /** Gives away the connection that holds the last snapshot. */
  takeClient(): pg.Client {
    const client = this.client as pg.Client;
    this.client = undefined;
    return client;
  }

  /** Forgets the keys that a published version has taken in, and lets the source discard its log up to the round. */
  confirm({ snapshot, selected }: Round, version: ReplicaVersion): void {
    const { slot, server } = snapshot.moment;
    if (!slot) return;
    const stored = byFolder(version.tables);
    for (const { folder, relation } of selected) {
      const moment = stored.get(folder)?.moment;
      if (moment?.slot && moment.server === server)
        this.slot?.hints.of(relation.oid)?.forgetBefore(parseLsn(moment.slot.position));
    }
    this.slot?.confirm(parseLsn(slot.position));
  }

  /** Ends the rounds' connection and forgets the catalog. The slot goes on collecting keys. */
  async disconnect(): Promise<void> {
    const { client } = this;
    this.client = undefined;
    this.catalog = undefined;
    if (client) await disconnect(client).catch(() => {});
  }

  async close(): Promise<void> {
    await Promise.all([this.disconnect(), this.slot?.close()]);
  }

  private async openSlot(): Promise<ReplicationSlot> {
    const { slot, options, warn } = this;
    if (slot && !slot.failure) return slot;
    await slot?.close();
    const isStuck = slot?.isStuck ?? false;
    if (isStuck) warn(`${slot?.failure?.message} It goes on from the present, and the tables are scanned once.`);
    this.slot = new ReplicationSlot(await ControlConnection.open(options.url), options, isStuck, warn);
    return this.slot;
  }
}

import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { hasExited, thisProcess } from '../storage/owner.ts';
import { type ObjectStore, StorageError } from '../storage/store.ts';
import { listVersions } from './history.ts';
import { ownMark } from './names.ts';
import type { ReplicaFile } from './version.ts';

/** What a sync keeps in storage while it runs, and leaves there if it does not finish. */
export interface LeaseRecord {
  readonly id: string;
  readonly owner: string;
  /** The sync builds on this version or a later one. */
  readonly base: number;
  readonly renewedAt: number;
  readonly ended: boolean;
  /** Stored and not yet published, by table folder and range. */
  readonly finished: Readonly<Record<string, FinishedRange>>;
}

export interface FinishedRange {
  readonly folder: string;
  readonly signature: string;
  readonly fingerprint: string;
  readonly file: ReplicaFile;
}

const prefix = '_tarndb/runs/';
const renewalInterval = 30_000;
/** Long enough for a pause, or for clocks that disagree. */
export const leaseLifetime = 15 * 60_000;

export function leaseKey(id: string): string {
  return `${prefix}${id}.json`;
}

/** Starts the names of the data files that a sync writes. */
export function filePrefix(id: string): string {
  return `${ownMark}${id}-`;
}

/** A lease that went between the listing and the reading is undefined. */
export async function readLeases(store: ObjectStore): Promise<(LeaseRecord | undefined)[]> {
  const keys = (await store.list(prefix)).map(({ key }) => key).filter((key) => /\/\w+\.json$/.test(key));
  const contents = await Promise.all(keys.map((key) => store.get(key)));
  return contents.map((data) => data && JSON.parse(data.toString()));
}

/** This process knows which of its own leases have ended, even those that it failed to mark so. */
const held = new Set<string>();

export function isRunning({ id, ended, renewedAt, owner }: LeaseRecord): boolean {
  if (owner === thisProcess) return held.has(id);
  return !ended && Date.now() - renewedAt < leaseLifetime && !hasExited(owner);
}

/** Keeps the sweep away from what a running sync needs, and hands its finished ranges to the next if it dies. */
export class Lease {
  private readonly id = randomBytes(8).toString('hex');
  private readonly ranges = new Map<string, FinishedRange>();
  /** The files that are this sync's to publish. Any left at the end call for a sweep. */
  private readonly unpublished = new Set<string>();
  private inherited = false;
  private files = 0;
  private dirty = false;
  private renewedAt = Date.now();
  private lapsed = false;
  private saving: Promise<void> = Promise.resolve();

  private constructor(
    private readonly store: ObjectStore,
    private readonly base: number,
  ) {}

  static async take(store: ObjectStore): Promise<Lease> {
    const lease = new Lease(store, (await listVersions(store)).at(-1)?.number ?? 0);
    held.add(lease.id);
    await lease.save().catch((error) => {
      held.delete(lease.id);
      throw error;
    });
    lease.renew();
    return lease;
  }

  /** Takes over what dead syncs finished of these tables. */
  async inherit(folders: ReadonlySet<string>): Promise<void> {
    for (const dead of await readLeases(this.store)) {
      if (!dead || isRunning(dead)) continue;
      const all = Object.entries(dead.finished);
      const wanted = all.filter(([, { folder }]) => folders.has(folder));
      if (wanted.length === 0) continue;
      for (const [slot, range] of wanted) this.ranges.set(slot, range);
      this.inherited = true;
      await this.save();
      // A sweep removes a lease before its files. If it is still there, any sweep will see ours.
      const key = leaseKey(dead.id);
      if (!(await this.store.get(key))) for (const [slot] of wanted) this.ranges.delete(slot);
      else if (wanted.length === all.length) await this.store.delete(key);
    }
  }

  newFileKey(folder: string): string {
    const key = `${folder}/data/${filePrefix(this.id)}${++this.files}.parquet`;
    this.unpublished.add(key);
    return key;
  }

  finished(folder: string, range: number): FinishedRange | undefined {
    return this.ranges.get(`${folder} ${range}`);
  }

  finish(range: FinishedRange): void {
    this.ranges.set(`${range.folder} ${range.file.range}`, range);
    this.dirty = true;
  }

  /** Throws if the sync stalled for so long that a sweep may have taken its files. */
  async confirm(): Promise<void> {
    const stalled = this.lapsed || Date.now() - this.renewedAt > leaseLifetime / 2;
    if (stalled || !(await this.store.get(leaseKey(this.id)))) {
      this.ranges.clear();
      throw new StorageError('The sync stalled for so long that its files may have been removed. Run it again.');
    }
  }

  /** These tables are published, with these files. */
  settle(folders: ReadonlySet<string>, files: readonly ReplicaFile[]): void {
    for (const [slot, { folder }] of this.ranges) if (folders.has(folder)) this.ranges.delete(slot);
    for (const { key } of files) this.unpublished.delete(key);
  }

  async end(): Promise<void> {
    held.delete(this.id);
    await this.saving;
    if (this.inherited || this.unpublished.size > 0) await this.save();
    else await this.store.delete(leaseKey(this.id));
  }

  /** A write that fails is tried again; `confirm` notices if too many do. */
  private async renew(): Promise<void> {
    while (held.has(this.id)) {
      if (this.dirty || Date.now() - this.renewedAt > renewalInterval) await this.save().catch(() => {});
      await setTimeout(200, undefined, { ref: false });
    }
  }

  /** Writes queue up, so that an older record never lands on a newer. */
  private save(): Promise<void> {
    const write = this.saving.then(async () => {
      const renewedAt = Date.now();
      const finished = Object.fromEntries(this.ranges);
      const record: LeaseRecord = {
        id: this.id,
        owner: thisProcess,
        base: this.base,
        renewedAt,
        ended: !held.has(this.id),
        finished,
      };
      this.dirty = false;
      await this.store.put(leaseKey(this.id), Buffer.from(JSON.stringify(record)));
      this.lapsed ||= Date.now() - this.renewedAt > leaseLifetime / 2;
      this.renewedAt = renewedAt;
    });
    this.saving = write.catch(() => {});
    return write;
  }
}

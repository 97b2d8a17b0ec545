import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { thisProcess } from '../storage/owner.ts';
import type { ObjectStore } from '../storage/store.ts';
import { newestListed } from './history.ts';
import {
  type FinishedRange,
  filePrefix,
  heldByThisProcess,
  isAbandoned,
  type LeaseRecord,
  readLeases,
  recordKey,
  removeLease,
  tokenKey,
} from './lease-records.ts';
import { storedFiles } from './table-files.ts';
import type { DeleteFile, ReplicaFile, StoredFile } from './version.ts';

const renewalInterval = 30_000;

/**
 * The lease of the sync that runs in this process. It keeps the sweep from deleting what the sync needs, and lists the
 * finished ranges so that the next sync can reuse them if this one dies. lease-records.ts explains the protocol.
 */
export class Lease {
  private readonly id = randomBytes(8).toString('hex');
  private readonly ranges = new Map<string, FinishedRange>();
  /**
   * The keys of the files that this sync has begun and not yet published. If any are left at the end, the lease stays
   * in storage so that a later sweep removes them.
   */
  private readonly unpublished = new Set<string>();
  private inherited = false;
  private committing = false;
  private fileCount = 0;
  private dirty = false;
  private renewedAt = performance.now();
  private saving: Promise<void> = Promise.resolve();

  private constructor(
    private readonly store: ObjectStore,
    private base: number,
  ) {}

  static async take(store: ObjectStore): Promise<Lease> {
    const lease = new Lease(store, (await newestListed(store))?.number ?? 0);
    heldByThisProcess.add(lease.id);
    try {
      await store.put(tokenKey(lease.id), lease.record());
      await lease.save();
    } catch (error) {
      heldByThisProcess.delete(lease.id);
      throw error;
    }
    lease.renew();
    return lease;
  }

  /** Takes over the ranges of these tables that abandoned syncs finished. */
  async inherit(folders: ReadonlySet<string>): Promise<void> {
    for (const lease of await readLeases(this.store)) {
      if (!lease || lease.id === this.id || !isAbandoned(lease)) continue;
      const all = Object.entries(lease.finished);
      const wanted = all.filter(([, { folder }]) => folders.has(folder));
      if (wanted.length === 0) continue;
      for (const [slot, range] of wanted) this.ranges.set(slot, range);
      this.inherited = true;
      await this.save();
      // A sweep removes a token before its files. If the token is still there, any later sweep will see our record.
      const token = await this.store.get(tokenKey(lease.id));
      const sizes = await this.dataFileSizes(token ? wanted.map(([, { folder }]) => folder) : []);
      const isWhole = ({ key, bytes }: StoredFile): boolean => sizes.get(key) === bytes;
      for (const [slot, { file }] of wanted)
        if (!storedFiles({ files: [file] }).every(isWhole)) this.ranges.delete(slot);
      if (wanted.length === all.length) await removeLease(this.store, lease);
    }
  }

  /** Returns a key for any new file of a table. No sweep deletes that file while the lease lasts. */
  newFileKey(folder: string, extension = 'parquet'): string {
    this.fileCount++;
    const key = `${folder}/data/${filePrefix(this.id)}${this.fileCount}.${extension}`;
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

  /** Records a file that no later sync can reuse, so that it is not deleted after a commit whose outcome is unknown. */
  keep(folder: string, file: ReplicaFile | DeleteFile): void {
    this.ranges.set(file.key, { folder, signature: '', fingerprint: '', file: { ...file, summaries: {} } });
    this.dirty = true;
  }

  /**
   * Marks the lease as committing, and returns whether the sync may go on. It may not if another sync has removed the
   * lease, because its files may have been deleted too.
   */
  async beginCommit(): Promise<boolean> {
    this.committing = true;
    await this.save();
    const token = await this.store.get(tokenKey(this.id));
    if (token) return true;
    this.ranges.clear();
    return false;
  }

  /** Records which version the commit is about to follow, so that the next number stays taken if the sync stalls. */
  async buildOn(version: number): Promise<void> {
    if (version === this.base) return;
    this.base = version;
    await this.save();
  }

  /** Records that these tables are published, with these files. */
  markPublished(folders: ReadonlySet<string>, files: readonly StoredFile[]): void {
    for (const [slot, { folder }] of this.ranges) if (folders.has(folder)) this.ranges.delete(slot);
    for (const { key } of files) this.unpublished.delete(key);
  }

  /** Ends the lease. It is deleted, unless there may be files left for another sync to reuse or to sweep. */
  async end(): Promise<void> {
    heldByThisProcess.delete(this.id);
    await this.saving;
    if (this.inherited || this.unpublished.size > 0) return this.save();
    await this.store.delete(tokenKey(this.id));
    await this.store.delete(recordKey(this.id));
  }

  private async dataFileSizes(folders: readonly string[]): Promise<Map<string, number>> {
    const sizes = new Map<string, number>();
    for (const folder of new Set(folders)) {
      for (const { key, bytes } of await this.store.list(`${folder}/data/`)) sizes.set(key, bytes);
    }
    return sizes;
  }

  /**
   * Rewrites the record whenever it has changed or is due for renewal, until the lease ends. Failures are ignored: if
   * they last, another sync removes the lease, and `beginCommit` finds that out.
   */
  private async renew(): Promise<void> {
    while (heldByThisProcess.has(this.id)) {
      if (this.dirty || performance.now() - this.renewedAt > renewalInterval) await this.save().catch(() => {});
      await setTimeout(200, undefined, { ref: false });
    }
  }

  /** Writes the record. Writes run one at a time, so that an older record never overwrites a newer one. */
  private save(): Promise<void> {
    const write = this.saving.then(async () => {
      const startedAt = performance.now();
      this.dirty = false;
      await this.store.put(recordKey(this.id), this.record());
      this.renewedAt = startedAt;
    });
    this.saving = write.catch(() => {});
    return write;
  }

  private record(): Buffer {
    const record: LeaseRecord = {
      id: this.id,
      owner: thisProcess,
      base: this.base,
      renewedAt: Date.now(),
      committing: this.committing,
      ended: !heldByThisProcess.has(this.id),
      finished: Object.fromEntries(this.ranges),
    };
    return Buffer.from(JSON.stringify(record));
  }
}

import type { ObjectStore } from '../storage/store.ts';
import { emptyVersion, isStoredAs, latestVersion, versionKey } from './history.ts';
import type { ReplicaVersion } from './version.ts';

/** How often to confirm, in milliseconds, that the version found last has not expired or been wiped. */
const confirmEvery = 3000;
/** Every version is kept for a minute before it may be thinned out, so a shorter pause than this misses none. */
const longestPause = 30_000;
/** How often to list the versions in any case. An empty replica has no version to confirm, so it lists sooner. */
const listEvery = { replica: 300_000, empty: 40_000 };

/**
 * Polls the storage for the newest version. On S3 a listing costs 12.5 times as much as a HEAD request, so between
 * listings it asks only whether the next version exists. docs/storage-format.md adds up the price.
 */
export class VersionPoller {
  private confirmedAt = Number.NEGATIVE_INFINITY;
  private listedAt = Number.NEGATIVE_INFINITY;
  private polledAt = Number.NEGATIVE_INFINITY;
  private polling: Promise<ReplicaVersion> | undefined;

  constructor(
    private readonly store: ObjectStore,
    private found: ReplicaVersion = emptyVersion,
  ) {}

  /** Returns the same object for as long as the version is the same. Calls that overlap share their requests. */
  newest(): Promise<ReplicaVersion> {
    this.polling ??= this.poll().finally(() => {
      this.polling = undefined;
    });
    return this.polling;
  }

  private async poll(): Promise<ReplicaVersion> {
    const now = performance.now();
    if (await this.mayHaveChanged(now)) {
      this.found = await latestVersion(this.store, this.found);
      this.listedAt = now;
      this.confirmedAt = now;
    }
    this.polledAt = now;
    return this.found;
  }

  private async mayHaveChanged(now: number): Promise<boolean> {
    const { store, found } = this;
    if (!store.head || now - this.listedAt >= listEvery[found.number > 0 ? 'replica' : 'empty']) return true;
    if (now - this.polledAt > longestPause) return true;
    if (await store.head(versionKey(found.number + 1))) return true;
    if (found.number === 0 || now - this.confirmedAt < confirmEvery) return false;
    // Versions expire oldest first. If this one is still there, the next cannot have come and gone.
    const object = await store.head(versionKey(found.number));
    if (!object || !isStoredAs(found, object)) return true;
    this.confirmedAt = now;
    return false;
  }
}

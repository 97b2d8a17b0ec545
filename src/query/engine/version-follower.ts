import { setTimeout } from 'node:timers/promises';
import type { Logger } from 'pino';
import { VersionPoller } from '../../replica/poller.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';

const pollMilliseconds = 500;

/** Queries spend at most 2% of their time checking for a new version. */
const pauseFactor = 50;

/**
 * Follows the newest version of a replica. The version that it has goes on serving if the storage fails, holds no
 * replica any more, or holds only older versions.
 */
export class VersionFollower {
  /** True while the storage holds no replica, or an older one than is being served. */
  isAheadOfStorage = false;
  private readonly poller: VersionPoller;
  private checking?: Promise<void>;
  private nextCheck = 0;
  private failure = '';
  private readonly timer = setInterval(() => this.check(), pollMilliseconds).unref();

  constructor(
    private readonly store: ObjectStore,
    private version: ReplicaVersion,
    private readonly logger: Logger,
    private readonly onChange: (version: ReplicaVersion) => void,
  ) {
    this.poller = new VersionPoller(store, version);
  }

  async newest(): Promise<ReplicaVersion> {
    if (performance.now() >= this.nextCheck)
      await Promise.race([this.check(), setTimeout(pollMilliseconds, null, { ref: false })]);
    return this.version;
  }

  close(): void {
    clearInterval(this.timer);
  }

  private check(): Promise<void> {
    this.checking ??= this.refresh().finally(() => {
      this.checking = undefined;
    });
    return this.checking;
  }

  private async refresh(): Promise<void> {
    const start = performance.now();
    try {
      this.consider(await this.poller.newest());
    } catch (error) {
      this.reportFailure((error as Error).message);
    }
    this.nextCheck = start + (performance.now() - start) * pauseFactor;
  }

  /**
   * Storage that was wiped and synced again counts from 1 again, but what it holds was published later, so it is
   * followed. Storage that was restored from a backup, or has lost its newest versions, holds nothing later.
   */
  private consider(found: ReplicaVersion): void {
    const { version: served, logger } = this;
    const { location } = this.store;
    const isSame = found.number === served.number && found.publishedAt === served.publishedAt;
    const isNewer = found.number > served.number || found.publishedAt > served.publishedAt;
    this.isAheadOfStorage = !isSame && !isNewer;
    if (this.isAheadOfStorage) {
      this.reportFailure(
        found.number === 0
          ? `${location} holds no replica any more. Bring it back, or run tarndb sync.`
          : `${location} has gone back to version ${found.number}. Run tarndb sync, or restart this server to serve that.`,
      );
      return;
    }
    const hasRecovered = this.failure !== '';
    this.failure = '';
    if (isNewer && found.number <= served.number) {
      logger.warn(
        `${location} was wiped or restored and then synced: version ${found.number} follows ${served.number}.`,
      );
    }
    if (isNewer || hasRecovered) logger.info({ version: found.number }, `Serving replica version ${found.number}`);
    if (!isNewer) return;
    this.version = found;
    this.onChange(found);
  }

  private reportFailure(message: string): void {
    if (message !== this.failure) this.logger.error(`Still serving replica version ${this.version.number}: ${message}`);
    this.failure = message;
  }
}

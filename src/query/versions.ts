import { setTimeout } from 'node:timers/promises';
import type { Logger } from 'pino';
import { latestVersion } from '../replica/history.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import type { ObjectStore } from '../storage/store.ts';

const pollMilliseconds = 500;

/** A query looks for a new version itself if that takes at most one part in this many of the time. */
const lookingShare = 50;

/** Follows the newest version of a replica. If the storage fails, the last one that it gave still serves. */
export class VersionFollower {
  private looking?: Promise<void>;
  private nextLook = 0;
  private failure = '';
  private readonly timer = setInterval(() => this.look(), pollMilliseconds).unref();

  constructor(
    private readonly store: ObjectStore,
    private version: ReplicaVersion,
    private readonly logger: Logger,
    private readonly onChange: (version: ReplicaVersion) => void,
  ) {}

  async newest(): Promise<ReplicaVersion> {
    if (performance.now() >= this.nextLook)
      await Promise.race([this.look(), setTimeout(pollMilliseconds, null, { ref: false })]);
    return this.version;
  }

  close(): void {
    clearInterval(this.timer);
  }

  private look(): Promise<void> {
    this.looking ??= this.refresh().finally(() => {
      this.looking = undefined;
    });
    return this.looking;
  }

  private async refresh(): Promise<void> {
    const start = performance.now();
    try {
      const version = await latestVersion(this.store, this.version);
      this.failure = '';
      if (version !== this.version) {
        this.version = version;
        this.logger.info({ version: version.number }, `Serving replica version ${version.number}`);
        this.onChange(version);
      }
    } catch (error) {
      const { message } = error as Error;
      if (message !== this.failure)
        this.logger.error(`Still serving replica version ${this.version.number}: ${message}`);
      this.failure = message;
    }
    this.nextLook = start + (performance.now() - start) * lookingShare;
  }
}

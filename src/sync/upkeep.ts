import { exportVersion } from '../replica/export.ts';
import { latestVersion } from '../replica/history.ts';
import { applyRetention } from '../replica/retention.ts';
import { checkpointBetween } from '../replica/thinning.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import type { ObjectStore, StoredObject } from '../storage/store.ts';
import type { SyncOptions } from './options.ts';

/** A listing of the tables' schemas that still holds for this version, since it changed no Iceberg metadata. */
export interface VersionListing {
  readonly version: ReplicaVersion;
  readonly listing: readonly StoredObject[];
}

/** The least time between two passes of upkeep in one process, in milliseconds. */
const pause = 30_000;

/**
 * The work that follows a commit and that servers do not wait for: writing the Iceberg metadata, and removing old
 * versions. It lists the storage, so a process that publishes often does it only now and then.
 */
export class Upkeep {
  private dueAt = 0;
  /** A version has been published since the last pass began, or that pass failed. */
  private isBehind = false;
  private running: Promise<void> = Promise.resolve();
  private timer: NodeJS.Timeout | undefined;
  private exported: ReplicaVersion | undefined;

  constructor(
    private readonly store: ObjectStore,
    private readonly options: Pick<SyncOptions, 'retention' | 'thinAfter' | 'full'>,
    private readonly warn: (message: string) => void,
  ) {}

  get isDue(): boolean {
    return performance.now() >= this.dueAt;
  }

  /** Brings the storage up to its newest version now. Passes run one after another. */
  run(known?: VersionListing): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.isBehind = false;
    this.dueAt = Number.POSITIVE_INFINITY;
    const pass = this.running.then(() => this.exportAndExpire(known));
    this.running = pass.then(
      () => {
        this.dueAt = performance.now() + pause;
      },
      () => {
        this.dueAt = 0;
        this.isBehind = true;
      },
    );
    return pass;
  }

  /** Notes that a version has been published, and returns at once. If a pass is due, it runs in the background. */
  afterPublish(): void {
    if (this.isDue) this.runInBackground();
    else this.postpone();
  }

  /** Notes that a version has been published. Its pass runs within a minute, even if no other version follows. */
  postpone(): void {
    this.isBehind = true;
    this.timer ??= setTimeout(() => this.runInBackground(), 1.5 * pause).unref();
  }

  /** Does whatever has been put off. A process calls this before it exits. */
  async finish(): Promise<void> {
    await this.running;
    while (this.isBehind) await this.run();
  }

  private runInBackground(): void {
    this.run().catch(({ message }) => {
      this.warn(`Cannot write the Iceberg metadata or remove old versions. ${message}`);
      this.postpone();
    });
  }

  private async exportAndExpire(known?: VersionListing): Promise<void> {
    const { store, options, exported } = this;
    const version = await latestVersion(store, known?.version);
    // The versions that outlast thinning are not skipped, because the REST catalog can serve only those with metadata.
    const lasting = exported && (await checkpointBetween(store, exported, version));
    if (lasting) await exportVersion(store, lasting, { exported });
    const listing = version === known?.version && !lasting ? known.listing : undefined;
    await exportVersion(store, version, { afresh: options.full && !exported, listing, exported: lasting ?? exported });
    this.exported = version;
    await applyRetention(store, options, version.number);
  }
}

import type pg from 'pg';
import { latestVersion } from '../../replica/history.ts';
import { Lease } from '../../replica/lease.ts';
import { byFolder, folderOf } from '../../replica/names.ts';
import { storedFiles } from '../../replica/table-files.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import type { CopiedSnapshot, Shortcuts } from '../attempt.ts';
import { createThrottle, type Throttle } from '../copy/throttle.ts';
import type { SyncObserver } from '../progress.ts';
import { publish } from '../publish.ts';
import { disconnect } from '../source/connect.ts';
import type { SnapshotDefinitions } from '../source-definitions.ts';
import { nothingSelected, reportOf, type SyncReport, withAttempts } from '../sync.ts';
import type { Upkeep } from '../upkeep.ts';
import { BackgroundCopies, type FinishedCopy, tablesOf } from './background.ts';
import type { FollowedCatalog } from './catalog.ts';
import { copyRound, type RoundAttempt } from './copy-round.ts';
import { KeyedChanges } from './keyed-changes.ts';
import type { FollowOptions } from './options.ts';
import { Round } from './round.ts';
import { FollowedSource } from './source.ts';
import type { SlotState } from './state.ts';
import { type Family, type Triage, triage } from './triage.ts';

/** While nothing changes, a version is still published this often, in milliseconds. It confirms the slot's position. */
const heartbeat = 10_000;
/** This often, a round starts afresh: it reads the whole catalog and the newest version, and looks for damage. */
const afreshEvery = 5 * 60_000;

/** Follows a source by a replication slot. Each round brings the replica to a new snapshot, as a sync does. */
export class Follower {
  private readonly source: FollowedSource;
  private readonly background: BackgroundCopies;
  private readonly keyedChanges: KeyedChanges;
  private readonly throttle: Throttle | undefined;
  private readonly sizes = new Map<number, number>();
  /** The newest version that is known. Without one, the next round starts afresh. */
  private base: ReplicaVersion | undefined;
  /** The definitions that were read last. They hold for as long as the catalog and the OIDs in `tables` stay the same. */
  private definitions: { catalog: FollowedCatalog; tables: string; read: SnapshotDefinitions } | undefined;
  /** When this process last published a version, and under which catalog. */
  private published: { readonly at: number; readonly catalog: FollowedCatalog } | undefined;
  private afreshAt = 0;

  constructor(
    private readonly store: ObjectStore,
    private options: FollowOptions,
    private readonly upkeep: Upkeep,
    private readonly warn: (message: string) => void,
  ) {
    this.source = new FollowedSource(options, warn);
    this.background = new BackgroundCopies(store, warn);
    this.keyedChanges = new KeyedChanges(store, options, warn);
    this.throttle = createThrottle(options.maxSourceRate);
  }

  get slotState(): SlotState | undefined {
    return this.source.slotState;
  }

  /** Runs one round. It returns undefined if there was nothing to publish. */
  round(observer: SyncObserver): Promise<SyncReport | undefined> {
    return withAttempts(this.upkeep, observer, async (isLast) => {
      try {
        return await this.attempt(observer, isLast);
      } catch (error) {
        this.base = undefined;
        await this.source.disconnect();
        throw error;
      }
    });
  }

  async close(): Promise<void> {
    await this.background.close();
    await Promise.all([this.source.close(), this.keyedChanges.close()]);
  }

  private async attempt(observer: SyncObserver, isLast: boolean): Promise<SyncReport | undefined> {
    const { store, options, background, sizes, source } = this;
    const isAfresh = !this.base || performance.now() - this.afreshAt > afreshEvery;
    if (isAfresh) {
      this.afreshAt = performance.now();
      await source.disconnect();
      this.base = await latestVersion(store);
    }
    const base = this.base as ReplicaVersion;
    const isDue = isAfresh || background.hasResults || performance.now() - (this.published?.at ?? 0) > heartbeat;
    const isIdle = !isDue && (await source.isIdle());
    if (isIdle) return undefined;

    for (;;) {
      const copies = await background.resultsFor(base);
      const { snapshot, catalog, hints } = await source.takeSnapshot(base);
      const round = new Round(snapshot, catalog, base, tablesOf(copies), hints);
      const triaged = await triage(round, { store, options, background, sizes, isFirst: !this.published });
      const waiting = [...triaged.behind, ...triaged.postponed].filter((family) => background.mayStart(family));
      if (waiting.length > 0) {
        this.copyInBackground(round, waiting, source.takeClient());
        continue;
      }
      const mustPublish = isDue || copies.length > 0 || catalog !== this.published?.catalog;
      const attempt = { observer, isLast, options: { ...options, skipsInventory: !isAfresh } };
      const report = await this.publishRound(round, triaged, copies, attempt, mustPublish);
      await snapshot.holder.end();
      return report;
    }
  }

  /** The copy gets the round's snapshot together with its connection, and the round starts again on a new one. */
  private copyInBackground(round: Round, due: Family[], client: pg.Client): void {
    const { store, options, keyedChanges, throttle, warn } = this;
    const postponed = round.families.filter((family) => !due.includes(family));
    // The definitions that count are those of the round that publishes the tables.
    const definitions: Shortcuts['definitions'] = async (_, read) => this.definitions?.read ?? read();
    const attempt = { store, options, keyedChanges, throttle, definitions, observer: { warn }, failures: [] };
    const triaged = { unchanged: [], due, behind: [], postponed, scansMuch: true };
    const copy = (lease: Lease) => copyRound(round, triaged, { ...attempt, lease, isLast: true });
    this.background.start(due.flat(), copy, () => disconnect(client));
  }

  private async publishRound(
    round: Round,
    triaged: Triage,
    copies: readonly FinishedCopy[],
    attempt: Pick<RoundAttempt, 'observer' | 'isLast' | 'options'>,
    mustPublish: boolean,
  ): Promise<SyncReport | undefined> {
    const { store, background, keyedChanges, throttle } = this;
    if (!mustPublish && triaged.due.length === 0) return undefined;
    const lease = await Lease.take(store);
    try {
      const changes = await copyRound(round, triaged, {
        ...attempt,
        store,
        lease,
        keyedChanges,
        throttle,
        definitions: (plans, read) => this.definitionsOf(round, plans, read),
        failures: background.failuresOf(triaged.postponed.flat()),
      });
      if (!changes) {
        this.markPublished(round, round.base);
        return nothingSelected(attempt.observer);
      }
      if (!mustPublish && !hasNews(round, triaged, changes)) return undefined;
      await background.beginCommit(copies);
      const version = await publish(store, lease, changes, this.options.full);
      background.record(changes);
      this.markPublished(round, version);
      await background.markPublished(copies, version);
      this.upkeep.afterPublish();
      return withRowsOf(copies, reportOf(changes, version));
    } finally {
      // A lease that cannot be ended expires by itself.
      await lease.end().catch(() => {});
    }
  }

  private markPublished(round: Round, version: ReplicaVersion): void {
    this.base = version;
    this.published = { at: performance.now(), catalog: round.catalog };
    this.options = { ...this.options, full: false, compact: false };
    this.keyedChanges.keepOnly(version);
    this.source.confirm(round, version);
  }

  private async definitionsOf(
    { catalog }: Round,
    ...[plans, read]: Parameters<Shortcuts['definitions']>
  ): Promise<SnapshotDefinitions> {
    const tables = String(plans.map(({ relation }) => relation.oid));
    if (this.definitions?.catalog === catalog && this.definitions.tables === tables) return this.definitions.read;
    const found = await read();
    this.definitions = found.altered.size === 0 ? { catalog, tables, read: found } : undefined;
    return found;
  }
}

/** Whether a round has anything to publish. It has not if it only scanned tables without hints and found them unchanged. */
function hasNews(round: Round, { due }: Triage, { drafts, failures }: CopiedSnapshot): boolean {
  const byName = byFolder(drafts);
  const isAsBefore = ({ folder, previous }: Family[number]): boolean => {
    const draft = byName.get(folder);
    if (!draft || !previous || draft.rows !== previous.rows) return false;
    const [before, after] = [previous, draft].map((table) => String(storedFiles(table).map(({ key }) => key)));
    return before === after && (draft.following?.scanReason !== undefined || round.keys.get(folder)?.length === 0);
  };
  return failures.length !== round.base.failures.length || !due.flat().every(isAsBefore);
}

/** Adds the rows that were copied in the background to the report of the round that published them. */
function withRowsOf(copies: readonly FinishedCopy[], report: SyncReport): SyncReport {
  const synced = copies.flatMap(({ changes }) => changes.synced);
  const copied = new Map(synced.map(({ draft, rowsCopied }) => [folderOf(draft), rowsCopied]));
  const tables = report.tables.map(({ draft, rowsCopied }) => ({
    draft,
    rowsCopied: rowsCopied + (copied.get(folderOf(draft)) ?? 0),
  }));
  return { ...report, tables };
}

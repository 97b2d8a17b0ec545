import { Lease } from '../../replica/lease.ts';
import { byFolder, folderOf } from '../../replica/names.ts';
import { storedFiles } from '../../replica/table-files.ts';
import type { ReplicaTable, ReplicaVersion, TableFailure } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import type { CopiedSnapshot } from '../attempt.ts';
import type { TableDraft } from '../next-version.ts';
import type { Target } from '../plan.ts';
import { faultOf, Interrupted } from '../source/faults.ts';

/** A copy that has ended and is not yet published. Its lease protects its files until then. */
export interface FinishedCopy {
  readonly changes: CopiedSnapshot;
  readonly lease: Lease;
}

/** With two at a time, the first copy of a large table does not keep the scanned ones from being refreshed. */
const mostCopies = 2;
/** A family rests for this many times as long as reading it took, and for at least `leastRest` milliseconds. */
const restFactor = 10;
const leastRest = 10_000;

/**
 * Reads the families that would hold up the rounds, each time under a snapshot and a lease of its own. A copy publishes
 * nothing. The next round starts from its result, so a new table appears in the same state of the source as the others.
 */
export class BackgroundCopies {
  private readonly running = new Map<Promise<void>, ReadonlySet<string>>();
  private readonly finished = new Set<FinishedCopy>();
  /** The time before which a table is not read again, by folder. */
  private readonly restsUntil = new Map<string, number>();
  /** The last error of each table that is failing, by folder. */
  private readonly failures = new Map<string, TableFailure>();

  constructor(
    private readonly store: ObjectStore,
    private readonly warn: (message: string) => void,
  ) {}

  get hasResults(): boolean {
    return this.finished.size > 0;
  }

  isCopying(family: readonly Target[]): boolean {
    return [...this.running.values()].some((folders) => family.some(({ folder }) => folders.has(folder)));
  }

  isResting(family: readonly Target[]): boolean {
    return family.some(({ folder }) => performance.now() < (this.restsUntil.get(folder) ?? 0));
  }

  hasFailed(family: readonly Target[]): boolean {
    return family.some(({ folder }) => this.failures.has(folder));
  }

  failuresOf(targets: readonly Target[]): TableFailure[] {
    return targets.flatMap(({ folder }) => this.failures.get(folder) ?? []);
  }

  mayStart(family: readonly Target[]): boolean {
    const hasResult = [...this.finished].some(({ changes }) => {
      const drafts = byFolder(changes.drafts);
      return family.some(({ folder }) => drafts.has(folder));
    });
    return this.running.size < mostCopies && !hasResult && !this.isCopying(family) && !this.isResting(family);
  }

  /** Records how an attempt ended for the tables that it covered. One that fails twice in a row gets a rest. */
  record({ drafts, failures }: CopiedSnapshot): void {
    if (this.failures.size > 0) for (const draft of drafts) this.failures.delete(folderOf(draft));
    for (const [folder, failure] of byFolder(failures)) {
      const earlier = this.failures.get(folder);
      if (earlier && earlier !== failure) this.rest(folder, leastRest);
      this.failures.set(folder, failure);
    }
  }

  /** `release` is called when the copy no longer needs its connection. */
  start(
    targets: readonly Target[],
    copy: (lease: Lease) => Promise<CopiedSnapshot | undefined>,
    release: () => Promise<void>,
  ): void {
    const startedAt = performance.now();
    const folders = new Set(targets.map(({ folder }) => folder));
    const run = async (): Promise<void> => {
      const lease = await Lease.take(this.store);
      const changes = await copy(lease).catch((error) => lease.end().then(() => Promise.reject(error)));
      if (changes) this.record(changes);
      if (changes?.drafts.length) this.finished.add({ changes, lease });
      else await lease.end();
    };
    const ended: Promise<void> = run()
      .catch((error) =>
        this.warn(`A copy in the background failed, and will be tried again. ${faultOf(error).message}`),
      )
      .then(() => {
        for (const folder of folders) this.rest(folder, restFactor * (performance.now() - startedAt));
        return release().catch(() => {});
      })
      .finally(() => this.running.delete(ended));
    this.running.set(ended, folders);
  }

  /** Returns the finished copies that can be published after `base`. One whose tables have changed since is given up. */
  async resultsFor(base: ReplicaVersion): Promise<FinishedCopy[]> {
    const results: FinishedCopy[] = [];
    for (const copy of [...this.finished]) {
      const [before, now] = [byFolder(copy.changes.base.tables), byFolder(base.tables)];
      const isUntouched = (folder: string): boolean => before.get(folder)?.moment.at === now.get(folder)?.moment.at;
      if (copy.changes.drafts.map(folderOf).every(isUntouched)) results.push(copy);
      else await this.end(copy);
    }
    return results;
  }

  /** Throws unless the files of these copies are sure to be there for a commit. */
  async beginCommit(copies: readonly FinishedCopy[]): Promise<void> {
    for (const copy of copies) {
      const mayCommit = await copy.lease.beginCommit();
      if (mayCommit) continue;
      await this.end(copy);
      throw new Interrupted('A copy stalled for so long that another sync removed its files.', 'run');
    }
  }

  async markPublished(copies: readonly FinishedCopy[], version: ReplicaVersion): Promise<void> {
    for (const copy of copies) {
      copy.lease.markPublished(new Set(copy.changes.drafts.map(folderOf)), version.tables.flatMap(storedFiles));
      await this.end(copy);
    }
  }

  /** Waits for the running copies, and gives up all results. A later sync can reuse their finished ranges. */
  async close(): Promise<void> {
    await Promise.all(this.running.keys());
    for (const copy of [...this.finished]) await this.end(copy);
  }

  private rest(folder: string, milliseconds: number): void {
    this.restsUntil.set(folder, performance.now() + Math.max(milliseconds, leastRest));
  }

  private async end(copy: FinishedCopy): Promise<void> {
    this.finished.delete(copy);
    // A lease that cannot be ended expires by itself.
    await copy.lease.end().catch(() => {});
  }
}

/** Returns the copies' tables by folder, in the form of stored ones. Of their Iceberg state only the last field id is real. */
export function tablesOf(copies: readonly FinishedCopy[]): Map<string, ReplicaTable> {
  const asStored = ({ lastFieldId, ...draft }: TableDraft): ReplicaTable => ({
    ...draft,
    iceberg: { uuid: '', lastFieldId, root: '', changedIn: 0, changedAt: '' },
  });
  return byFolder(copies.flatMap(({ changes }) => changes.drafts.map(asStored)));
}

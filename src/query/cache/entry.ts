import { labelOf } from '../../replica/names.ts';
import type { ReplicaTable } from '../../replica/version.ts';
import type { CachedTable } from './cached-table.ts';
import { Demand } from './demand.ts';
import { type CacheServices, causeOf } from './loads.ts';
import type { Occupant } from './space.ts';

/** A copy that is lost is loaded again at once if a query has read the table this recently. */
const recentMilliseconds = 3_600_000;

/** All that the cache knows of one table: its newest version, what queries want of it, and its copy if it has one. */
export class CacheEntry implements Occupant {
  readonly demand = new Demand();
  cached: CachedTable | undefined;
  /** Set while the copy is being brought to the newest version. It never rejects. */
  following: Promise<void> | undefined;
  private isDropped = false;

  constructor(
    public table: ReplicaTable,
    private readonly services: CacheServices,
    /** Is called when the copy has changed its size, or is to be loaded again. */
    private readonly onChange: () => void,
  ) {}

  get bytes(): number {
    return this.cached?.bytes ?? 0;
  }

  get usedAt(): number {
    return this.demand.usedAt;
  }

  /** Puts a copy in the place of the present one, and waits until it is at the newest version. */
  async install(cached: CachedTable): Promise<void> {
    this.evict();
    this.cached = cached;
    if (this.isDropped) return this.evict();
    this.onChange();
    // A change to the former copy may have to end first.
    await this.following;
    await this.follow(this.table);
  }

  /** Takes note of the table's newest version, and applies its changes to the copy. */
  follow(table: ReplicaTable): Promise<void> | undefined {
    this.table = table;
    if (this.cached && !this.cached.isAt(table)) {
      this.following ??= this.catchUp().finally(() => {
        this.following = undefined;
        // A version may have come between the last check and now.
        void this.follow(this.table);
      });
    }
    return this.following;
  }

  evict(): void {
    this.cached?.discard().catch(() => undefined);
    this.cached = undefined;
  }

  /** Evicts a copy that is of no use any more, and has it loaded again if it is still wanted. */
  replace(): void {
    this.evict();
    if (Date.now() - this.usedAt < recentMilliseconds) this.demand.renew();
    this.onChange();
  }

  /** The replica no longer has the table. */
  drop(): void {
    this.isDropped = true;
    this.evict();
  }

  /** Lets go of the copy, and leaves its file for the next server. */
  async close(): Promise<void> {
    const { cached, following } = this;
    [this.cached, this.isDropped] = [undefined, true];
    await following;
    await cached?.close();
  }

  private async catchUp(): Promise<void> {
    const { cached, table } = this;
    const { store, logger } = this.services;
    const hasAdvanced = await cached?.advanceTo(table, store).catch((error) => {
      if (cached === this.cached) logger.warn(`Cannot update ${labelOf(table)} in the table cache: ${causeOf(error)}`);
      return false;
    });
    if (hasAdvanced) this.onChange();
    else if (cached === this.cached) this.replace();
  }
}

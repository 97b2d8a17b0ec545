import { total } from '../../collections/total.ts';
import type { CacheSharer } from '../../storage/store.ts';
import type { CacheFolder } from './folder.ts';

/** Each cached table keeps files open, and makes the plan of a partitioned table longer. */
const mostTables = 200;

/** A cached table, as far as its space is concerned. */
export interface Occupant {
  readonly bytes: number;
  readonly usedAt: number;
  evict(): void;
}

/** Keeps the cached tables within their share of the disk, by evicting those that were used longest ago. */
export class CacheSpace implements CacheSharer {
  /** The size that the file which is being loaded is expected to reach. */
  private reserved = 0;

  constructor(
    readonly capacity: number,
    private readonly folder: CacheFolder,
    private readonly occupants: () => readonly Occupant[],
  ) {}

  bytes(): number {
    return total(this.occupants(), 'bytes') + this.reserved;
  }

  /**
   * Reserves room for the file that is being loaded, of which `written` bytes are on disk. It evicts only tables that
   * have not been used after `idleSince`, and last of all the copy that the file is to replace. If that is not enough, it evicts none and returns false.
   */
  reserve(bytes: number, written: number, idleSince: number, replaced: Occupant): boolean {
    const occupants = this.occupants();
    const free = Math.min(this.capacity - total(occupants, 'bytes'), this.folder.freeBytes() + written);
    const shortfall = Math.max(bytes - free, occupants.length >= mostTables && replaced.bytes === 0 ? 1 : 0);
    const idle = occupants.filter((occupant) => occupant.usedAt <= idleSince || occupant === replaced);
    if (shortfall > total(idle, 'bytes')) return false;
    evictOldest(idle, shortfall);
    this.reserved = bytes;
    return true;
  }

  release(): void {
    this.reserved = 0;
  }

  /** Evicts tables if they have grown past the capacity. */
  enforce(): void {
    this.shrink(this.bytes() - this.capacity);
  }

  shrink(bytes: number): number {
    return evictOldest(this.occupants(), bytes);
  }
}

/** Evicts until this many bytes are freed, and returns how many were. */
function evictOldest(occupants: readonly Occupant[], bytes: number): number {
  let freed = 0;
  for (const occupant of occupants.toSorted((a, b) => a.usedAt - b.usedAt)) {
    if (freed >= bytes) break;
    freed += occupant.bytes;
    occupant.evict();
  }
  return freed;
}

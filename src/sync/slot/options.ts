import type { SyncOptions } from '../options.ts';

export interface SlotOptions {
  readonly url: string;
  /** The name of both the slot and the publication. */
  readonly slot: string;
  /** The memory that the changed keys of all tables may take. */
  readonly hintBytes?: number;
}

export interface FollowOptions extends SyncOptions, SlotOptions {
  /** The time from one round to the next, in milliseconds. Without it there is only one round, which leaves no table for later. */
  readonly interval?: number;
}

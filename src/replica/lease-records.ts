/**
 * A running sync holds a lease, which keeps its unpublished files from being swept away. This file reads and removes
 * the leases of other syncs. A lease is two objects. Its *record* says what the sync needs, and the sync keeps
 * rewriting it. Its *token* is written once, so when another sync has deleted the token, nothing brings it back.
 *
 * Clocks only decide when a lease is removed. Safety rests on the order of four steps. The holder marks its record as
 * committing and then looks for its token; a remover deletes the token and then reads the record. However these
 * interleave, either the holder finds its token gone and does not commit, or the remover sees the mark and keeps the
 * files.
 */

import { hasExited, thisProcess } from '../storage/owner.ts';
import type { ObjectStore } from '../storage/store.ts';
import { ownFilePrefix } from './names.ts';
import type { ReplicaFile } from './version.ts';

/** What a sync keeps in storage while it runs, and leaves there if it does not finish. */
export interface LeaseRecord {
  readonly id: string;
  /** The process that runs the sync, as `thisProcess` names it. */
  readonly owner: string;
  /** The sync builds on this version or a later one. */
  readonly base: number;
  /** When the record was written, by the holder's clock. Only earlier releases read this field. */
  readonly renewedAt: number;
  /** The sync has begun to commit, and may create its version at any time. */
  readonly committing?: boolean;
  readonly ended: boolean;
  /** The ranges that are stored but not yet published, by table folder and range number. */
  readonly finished: Readonly<Record<string, FinishedRange>>;
}

/**
 * A range of a table that has been copied. A later sync can reuse the file if it finds the same signature and
 * fingerprint.
 */
export interface FinishedRange {
  readonly folder: string;
  readonly signature: string;
  readonly fingerprint: string;
  readonly file: ReplicaFile;
}

export interface StoredLease extends LeaseRecord {
  /** How long it has gone unrenewed, in milliseconds by the store's clock. */
  readonly idleFor: number;
}

const prefix = '_tarndb/runs/';
/**
 * A lease that is not renewed for this many milliseconds is abandoned. That is long enough for a sync to survive a
 * pause.
 */
export const leaseLifetime = 15 * 60_000;
/** A sync that stalls in the middle of its commit cannot be stopped from finishing it, so it gets a week. */
const commitLifetime = 7 * 24 * 3600_000;

export function recordKey(id: string): string {
  return `${prefix}${id}.json`;
}

export function tokenKey(id: string): string {
  return `${prefix}${id}.token`;
}

/** Returns the start of the names of all the data files that a sync writes. */
export function filePrefix(id: string): string {
  return `${ownFilePrefix}${id}-`;
}

async function readRecord(store: ObjectStore, key: string): Promise<LeaseRecord | undefined> {
  const data = await store.get(key);
  return data && JSON.parse(data.toString());
}

/**
 * Reads every lease. One that was removed between the listing and the reading is returned as undefined. The present
 * time is taken from the newest lease or from `lastWrite`, a recent time by the store's clock, so the clocks of the
 * syncs need not agree.
 */
export async function readLeases(store: ObjectStore, lastWrite = 0): Promise<(StoredLease | undefined)[]> {
  const objects = await store.list(prefix);
  const now = Math.max(lastWrite, ...objects.map(({ modifiedAt }) => modifiedAt));
  const keys = new Set(objects.map(({ key }) => key));
  // A token holds the first record, and stands in for it if the sync died before it wrote another.
  const records = objects.filter(({ key }) => {
    const id = /\/(\w+)\.(?:json|token)$/.exec(key)?.[1];
    return id !== undefined && key === (keys.has(recordKey(id)) ? recordKey(id) : tokenKey(id));
  });
  return Promise.all(
    records.map(async ({ key, modifiedAt }) => {
      const record = await readRecord(store, key);
      return record && { ...record, idleFor: now - modifiedAt };
    }),
  );
}

/**
 * The ids of the leases that this process holds. With them it knows that one has ended even if it failed to record
 * that.
 */
export const heldByThisProcess = new Set<string>();

/** True only if it is certain that the sync will do nothing more. */
export function hasEnded({ id, ended, owner }: LeaseRecord): boolean {
  return owner === thisProcess ? !heldByThisProcess.has(id) : ended || hasExited(owner);
}

/** Whether the sync has ended, or has been silent for so long that its lease may be removed. */
export function isAbandoned(lease: StoredLease): boolean {
  return hasEnded(lease) || lease.idleFor > (lease.committing ? commitLifetime : leaseLifetime);
}

/** Removes an abandoned lease, unless its sync has woken up and begun to commit. Says whether it did. */
export async function removeLease(store: ObjectStore, lease: LeaseRecord): Promise<boolean> {
  await store.delete(tokenKey(lease.id));
  const current = await readRecord(store, recordKey(lease.id));
  if (current?.committing && !lease.committing && !hasEnded(current)) return false;
  await store.delete(recordKey(lease.id));
  return true;
}

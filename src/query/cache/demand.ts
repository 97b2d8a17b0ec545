import type { ReplicaTable } from '../../replica/version.ts';
import type { ComputedColumn, TableRead } from '../compiler/table-reads.ts';
import type { CachedColumns } from './contents.ts';

const minute = 60_000;

/** A table has at most this many computed columns. One that has not been used for an hour gives way to a new one. */
const computedLimit = { count: 16, idleMilliseconds: 60 * minute };

/** A computed column is made once this many queries have wanted it. */
const leastWishes = 2;

/** Wishes that have come only once are remembered up to this number, and then forgotten. */
const mostCandidates = 256;

/** After a failure the next load waits this long, and four times as long after each further one. */
const retryMilliseconds = { first: 5000, longest: 60 * minute };

/** What queries want of one table, and how much. Times are in milliseconds since 1970. */
export class Demand {
  usedAt = 0;
  /** The use before the last. Only tables that have been idle since then are evicted to make room for this one. */
  usedBefore = 0;
  /** Someone has asked for the table with `tarndb.warm`. */
  isWarmed = false;
  /** The last load for which there was no room. For a while, one with as many columns is taken to need as much. */
  private tooLarge = { columns: 0, bytes: 0, until: 0 };
  private readonly fieldIds = new Set<number>();
  private readonly computed = new Map<string, { readonly column: ComputedColumn; usedAt: number }>();
  private readonly candidates = new Map<string, number>();
  private mayCompute = true;
  /** The rows that queries have read the slow way since the last load. */
  private missedRows = 0;
  private failures = 0;
  private retryAt = 0;

  /** Notes a query. `held` is what the cache has of the table. */
  noteRead({ rows, fieldIds, computed }: TableRead, held: CachedColumns | undefined): void {
    [this.usedBefore, this.usedAt] = [this.usedAt, Date.now()];
    for (const id of fieldIds) this.fieldIds.add(id);
    for (const column of this.mayCompute ? computed : []) this.noteWish(column);
    const wanted = computed.filter(({ name }) => this.computed.has(name));
    if (!holds(held, fieldIds, wanted)) this.missedRows += rows;
  }

  /** Wants every column, and ranks the table above all that are cached now. */
  warm({ columns }: ReplicaTable): void {
    for (const { fieldId } of columns) this.fieldIds.add(fieldId);
    [this.usedBefore, this.usedAt] = [Date.now(), Date.now()];
    this.isWarmed = true;
  }

  /** Whether a load has lately failed or lacked room, so that the next should take no more than it must. */
  get hasHadTrouble(): boolean {
    return this.failures > 0 || Date.now() < this.tooLarge.until;
  }

  /** Wants what an earlier process had cached. */
  restore(held: CachedColumns, usedAt: number): void {
    this.want(held);
    this.usedAt = Math.max(this.usedAt, usedAt);
  }

  /** The wanted columns that this version of the table has. */
  columnsOf({ columns }: ReplicaTable): CachedColumns {
    const fields = columns.flatMap(({ fieldId, stored }) => (this.fieldIds.has(fieldId) ? { fieldId, stored } : []));
    const computed = [...this.computed.values()].map(({ column }) => column);
    return { fields, computed: computed.filter((column) => fields.some(({ fieldId }) => fieldId === column.fieldId)) };
  }

  /** A load pays once queries have read as many rows as it would. So one full scan is enough, but one lookup is not. */
  isDue({ rows }: ReplicaTable): boolean {
    return this.missedRows > 0 && this.missedRows >= rows && Date.now() >= this.retryAt;
  }

  /** Makes a load due without waiting for queries. */
  renew(): void {
    this.missedRows = Number.POSITIVE_INFINITY;
  }

  noteLoad(): void {
    this.missedRows = 0;
  }

  noteSuccess(): void {
    this.failures = 0;
  }

  /** The size that earlier loads have shown these columns to need, or 0. */
  knownSize(columns: CachedColumns): number {
    const { tooLarge } = this;
    return columnCount(columns) >= tooLarge.columns && Date.now() < tooLarge.until ? tooLarge.bytes : 0;
  }

  /** Forgets the columns that did not fit, so that the next queries can ask for fewer. */
  noteTooLarge(columns: CachedColumns, bytes: number, held: CachedColumns | undefined): void {
    const until = Date.now() + retryMilliseconds.longest;
    if (bytes > this.knownSize(columns)) this.tooLarge = { columns: columnCount(columns), bytes, until };
    this.fieldIds.clear();
    this.computed.clear();
    if (held) this.want(held);
  }

  noteFailure(): void {
    this.retryAt = Date.now() + Math.min(retryMilliseconds.first * 4 ** this.failures++, retryMilliseconds.longest);
  }

  /** Gives up on the table's computed columns, since one of them cannot be worked out without Postgres. */
  stopComputing(): void {
    this.mayCompute = false;
    this.computed.clear();
  }

  private want({ fields, computed }: CachedColumns): void {
    for (const { fieldId } of fields) this.fieldIds.add(fieldId);
    for (const column of computed) this.computed.set(column.name, { column, usedAt: Date.now() });
  }

  private noteWish(column: ComputedColumn): void {
    const now = Date.now();
    if (!this.computed.has(column.name)) {
      const wishes = (this.candidates.get(column.name) ?? 0) + 1;
      if (this.candidates.size >= mostCandidates) this.candidates.clear();
      this.candidates.set(column.name, wishes);
      if (wishes < leastWishes) return;
      const idle = [...this.computed].find(([, { usedAt }]) => now - usedAt > computedLimit.idleMilliseconds);
      if (idle && this.computed.size >= computedLimit.count) this.computed.delete(idle[0]);
      if (this.computed.size >= computedLimit.count) return;
    }
    this.computed.set(column.name, { column, usedAt: now });
  }
}

function columnCount({ fields, computed }: CachedColumns): number {
  return fields.length + computed.length;
}

/** Whether some columns include these. */
export function holds(
  held: CachedColumns | undefined,
  fieldIds: readonly number[],
  computed: readonly ComputedColumn[],
): boolean {
  return (
    held !== undefined &&
    fieldIds.every((id) => held.fields.some(({ fieldId }) => fieldId === id)) &&
    computed.every((column) => held.computed.some(({ name }) => name === column.name))
  );
}

import { availableParallelism } from 'node:os';
import { LRUCache } from 'lru-cache';
import type { Rows, SessionState } from '../engine/interface.ts';
import type { MemoryBudget } from './memory-budget.ts';

/** A number of queries that may run at once, each until it has used `allowance` milliseconds of processor time. */
export interface Tier {
  readonly slots: number;
  readonly allowance: number;
}

export interface AdmissionRequest {
  readonly session: SessionState;
  readonly signal: AbortSignal;
  /** Queries with the same text are expected to cost the same. */
  readonly sql: string;
  /** How many stored rows it may read, which is the only hint of a new query's cost. */
  readonly rows: number;
}

interface Ticket extends AdmissionRequest {
  /** It is undefined while the query waits. */
  tier: Tier | undefined;
  /** The processor time of its present attempt, and of its longest attempt before that. */
  used: number;
  usedBefore: number;
  /** It has only just arrived, and has not had to wait. */
  isNew: boolean;
  wake(): void;
  interrupt(): void;
}

const tickMilliseconds = 20;

/** A query that uses no processor time, such as one in `pg_sleep`, is still charged this part of the time that passes. */
const leastCharge = 0.05;

/** Each heavy query gets at least this much of DuckDB's memory. With less it would fail rather than spill. */
const bytesPerHeavyQuery = 128 * 2 ** 20;

/** The tiers for this machine. Every DuckDB query uses all cores, so more heavy ones at once would gain nothing. */
export function tiersFor(budget: MemoryBudget, cores = availableParallelism()): Tier[] {
  const forCores = Math.min(Math.max(cores, 4), 16);
  const heavy = Math.min(forCores, Math.max(Math.floor(budget.duckdb / bytesPerHeavyQuery), 2));
  return [
    { slots: Math.max(Math.ceil(heavy / 2), 2), allowance: 100 },
    { slots: 1, allowance: 1500 },
    { slots: heavy, allowance: Number.POSITIVE_INFINITY },
  ];
}

/**
 * Limits how many queries DuckDB works on at once, and lets cheap ones pass those that wait.
 *
 * A query's cost is not known beforehand, so it is found out by trial. A query takes a slot of the last tier if one is
 * free, and then runs to its end. Otherwise it may run in an earlier tier, for that tier's allowance. If it has not
 * answered by then and another query needs the slot, it is stopped, and waits to start again in a later tier.
 *
 * A query holds its slot until its first batch of rows. By then its sorts, groups and hash tables are built, and from
 * then on its client sets the pace.
 */
export class Admission {
  /** The oldest comes first. */
  private readonly tickets = new Set<Ticket>();
  /** The processor time that a text is known to need, so that a heavy query is not tried again and again. */
  private readonly costs = new LRUCache<string, number>({
    maxSize: 2e6,
    sizeCalculation: (_, sql) => sql.length,
    ttl: 60_000,
  });
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly tiers: readonly Tier[]) {}

  /** Yields the rows of `start`, which may be aborted before its first rows and called again. */
  async *run(
    request: AdmissionRequest,
    start: (signal: AbortSignal) => AsyncGenerator<Rows, void>,
  ): AsyncGenerator<Rows, void> {
    const { session, signal } = request;
    // A query that runs inside another, as a function's does, would otherwise wait for the slot that its caller holds.
    if (this.running().some((other) => other.session.pid === session.pid)) return yield* start(signal);

    let attempt = new AbortController();
    const interrupt = (): void => attempt.abort(signal.reason);
    const ticket: Ticket = { ...request, tier: undefined, used: 0, usedBefore: 0, isNew: true, wake() {}, interrupt };
    const cancel = (): void => {
      interrupt();
      ticket.wake();
    };
    signal.addEventListener('abort', cancel);
    this.tickets.add(ticket);
    try {
      for (; ; attempt = new AbortController()) {
        await this.slotFor(ticket);
        try {
          for await (const rows of start(attempt.signal)) {
            attempt.signal.throwIfAborted();
            this.release(ticket);
            yield rows;
          }
          return;
        } catch (error) {
          if (signal.aborted || !attempt.signal.aborted) throw error;
        }
      }
    } finally {
      signal.removeEventListener('abort', cancel);
      this.release(ticket);
    }
  }

  private async slotFor(ticket: Ticket): Promise<void> {
    ticket.signal.throwIfAborted();
    this.assignSlots();
    ticket.isNew = false;
    if (!ticket.tier) {
      const woken = new Promise<void>((resolve) => {
        ticket.wake = resolve;
      });
      await ticket.session.waitFor('QuerySlot', woken);
    }
    ticket.signal.throwIfAborted();
  }

  private release(ticket: Ticket): void {
    const wasHeld = this.tickets.delete(ticket);
    if (!wasHeld) return;
    if (ticket.tier && !ticket.signal.aborted) this.costs.set(ticket.sql, ticket.used);
    this.assignSlots();
  }

  private running(tier?: Tier): Ticket[] {
    return [...this.tickets].filter((ticket) => (tier ? ticket.tier === tier : ticket.tier !== undefined));
  }

  private assignSlots(): void {
    for (const tier of this.tiers.toReversed()) {
      for (let next = this.nextFor(tier); next; next = this.nextFor(tier)) {
        next.tier = tier;
        next.wake();
      }
    }
    if (this.tickets.size > 0) this.timer ??= this.startClock();
  }

  /** Returns the query that takes a slot of this tier now, if a slot is free. It may be running in an earlier tier. */
  private nextFor(tier: Tier): Ticket | undefined {
    const running = this.running(tier);
    if (tier.allowance === Number.POSITIVE_INFINITY) return this.nextHeavy(tier, running);
    // A newcomer may exceed the first tier's slots, up to twice their number, so that it need not wait for a crowd's trials.
    const isFull = running.length >= tier.slots;
    if (isFull && (tier !== this.tiers[0] || running.length >= 2 * tier.slots)) return undefined;
    const candidates = this.candidatesFor(tier).filter(({ isNew }) => isNew || !isFull);
    // The likeliest to be cheap goes first: the one that reads least, and then the newest, which is not part of the crowd
    // that filled the queue. None starves by this, since the last tier serves the oldest first.
    return candidates.reduce<Ticket | undefined>(
      (best, ticket) => (best && best.rows < ticket.rows ? best : ticket),
      undefined,
    );
  }

  /**
   * The client with the fewest heavy queries running goes first, with its oldest query. A client that has none may exceed
   * the slots, up to twice their number, so that another client's endless queries cannot shut it out.
   */
  private nextHeavy(tier: Tier, running: readonly Ticket[]): Ticket | undefined {
    if (running.length >= 2 * tier.slots) return undefined;
    let best: Ticket | undefined;
    let fewest = running.length < tier.slots ? Number.POSITIVE_INFINITY : 1;
    for (const ticket of this.tickets) {
      const count = running.filter(({ session }) => session.client === ticket.session.client).length;
      if (ticket.tier !== tier && count < fewest) [best, fewest] = [ticket, count];
    }
    return best;
  }

  /** The queries that may yet finish within this tier's allowance, and that wait or have used up an earlier tier's. */
  private candidatesFor({ allowance }: Tier): Ticket[] {
    return [...this.tickets].filter(({ tier, used, usedBefore, sql }) => {
      if (tier && used < tier.allowance) return false;
      return Math.max(used, usedBefore, this.costs.get(sql) ?? 0) < allowance;
    });
  }

  /**
   * DuckDB does not say how much processor time a query has used, so the process's time is shared out among the running
   * queries. Unlike the wall clock, this does not make a cheap query look heavy because the machine is busy.
   */
  private startClock(): NodeJS.Timeout {
    let [time, usage] = [performance.now(), process.cpuUsage()];
    return setInterval(() => {
      const elapsed = performance.now() - time;
      const { user, system } = process.cpuUsage(usage);
      [time, usage] = [performance.now(), process.cpuUsage()];
      const running = this.running();
      const share = Math.min((user + system) / 1000 / running.length, elapsed, 2 * tickMilliseconds);
      for (const ticket of running) ticket.used += Math.max(share, elapsed * leastCharge);
      this.assignSlots();
      for (const ticket of running) this.stopIfOverdue(ticket);
      if (this.tickets.size > 0) return;
      clearInterval(this.timer);
      this.timer = undefined;
    }, tickMilliseconds).unref();
  }

  private stopIfOverdue(ticket: Ticket): void {
    const { tier, used, sql } = ticket;
    if (!tier || used < tier.allowance) return;
    this.costs.set(sql, Math.max(used, this.costs.get(sql) ?? 0));
    const isSlotNeeded = this.candidatesFor(tier).length > 0 || this.running(tier).length > tier.slots;
    if (!isSlotNeeded) return;
    Object.assign(ticket, { tier: undefined, used: 0, usedBefore: used });
    ticket.interrupt();
    this.assignSlots();
  }
}

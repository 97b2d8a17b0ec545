import { availableParallelism } from 'node:os';
import { LRUCache } from 'lru-cache';
import type { Rows, SessionState } from '../engine/interface.ts';
import type { MemoryBudget } from './memory-budget.ts';
import { ClientQueue, isTriedBefore, type Queued, TrialQueue } from './queues.ts';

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

interface Ticket extends AdmissionRequest, Queued {
  /** It is undefined while the query waits. */
  tier: Tier | undefined;
  /** The processor time of its present attempt, and of its longest attempt before that. */
  used: number;
  usedBefore: number;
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
  /** The queries that hold a slot. */
  private readonly holders = new Set<Ticket>();
  /** A query is in the last tier's queue until it runs there, and in an earlier tier's while it holds no slot. */
  private readonly heavyQueue = new ClientQueue<Ticket>();
  private readonly trialQueues: ReadonlyMap<Tier, TrialQueue<Ticket>>;
  private arrivals = 0;
  /** The processor time that a text is known to need, so that a heavy query is not tried again and again. */
  private readonly costs = new LRUCache<string, number>({
    maxSize: 2e6,
    sizeCalculation: (_, sql) => sql.length,
    ttl: 60_000,
  });
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly tiers: readonly Tier[]) {
    this.trialQueues = new Map(tiers.slice(0, -1).map((tier) => [tier, new TrialQueue()]));
  }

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
    const ticket: Ticket = {
      ...request,
      client: session.client,
      arrival: ++this.arrivals,
      tier: undefined,
      used: 0,
      usedBefore: 0,
      wake() {},
      interrupt,
    };
    const cancel = (): void => {
      interrupt();
      ticket.wake();
    };
    signal.addEventListener('abort', cancel);
    try {
      signal.throwIfAborted();
      this.enqueue(ticket);
      this.assignSlots(ticket);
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
    if (!ticket.tier) {
      const woken = new Promise<void>((resolve) => {
        ticket.wake = resolve;
      });
      await ticket.session.waitFor('QuerySlot', woken);
    }
    ticket.signal.throwIfAborted();
  }

  private enqueue(ticket: Ticket): void {
    this.heavyQueue.add(ticket);
    for (const queue of this.trialQueues.values()) queue.add(ticket);
  }

  private grant(ticket: Ticket, tier: Tier): void {
    for (const queue of this.trialQueues.values()) queue.delete(ticket);
    if (!this.trialQueues.has(tier)) this.heavyQueue.delete(ticket);
    ticket.tier = tier;
    this.holders.add(ticket);
    this.timer ??= this.startClock();
    ticket.wake();
  }

  private release(ticket: Ticket): void {
    for (const queue of [this.heavyQueue, ...this.trialQueues.values()]) queue.delete(ticket);
    const wasHolder = this.holders.delete(ticket);
    if (!wasHolder) return;
    if (!ticket.signal.aborted) this.costs.set(ticket.sql, ticket.used);
    this.assignSlots();
  }

  private running(tier?: Tier): Ticket[] {
    return [...this.holders].filter((ticket) => !tier || ticket.tier === tier);
  }

  /** `newcomer` is a query that has only just arrived. */
  private assignSlots(newcomer?: Ticket): void {
    for (const tier of this.tiers.toReversed()) {
      for (let next = this.nextFor(tier, newcomer); next; next = this.nextFor(tier, newcomer)) this.grant(next, tier);
    }
  }

  /** Returns the query that takes a slot of this tier now, if a slot is free. It may be running in an earlier tier. */
  private nextFor(tier: Tier, newcomer: Ticket | undefined): Ticket | undefined {
    const running = this.running(tier);
    if (running.length >= 2 * tier.slots) return undefined;
    const isFull = running.length >= tier.slots;
    // A client that has no heavy query running may exceed the slots, up to twice their number, so that another client's
    // endless queries cannot shut it out.
    if (!this.trialQueues.has(tier)) return this.heavyQueue.first(running, isFull ? 1 : Number.POSITIVE_INFINITY);
    if (!isFull) return this.candidateFor(tier);
    // A newcomer may exceed the first tier's slots in the same way, so that it need not wait for a crowd's trials.
    return tier === this.tiers[0] && newcomer && this.isWorthTrying(newcomer, tier) ? newcomer : undefined;
  }

  /** Returns the likeliest query to be cheap. None starves by this, since the last tier serves all in their turn. */
  private candidateFor(tier: Tier): Ticket | undefined {
    const isWorthTrying = (ticket: Ticket): boolean => this.isWorthTrying(ticket, tier);
    return this.running()
      .filter(isWorthTrying)
      .reduce<Ticket | undefined>(
        (best, ticket) => (best && isTriedBefore(best, ticket) ? best : ticket),
        this.trialQueues.get(tier)?.first(isWorthTrying),
      );
  }

  /** Whether a query may yet finish within this tier's allowance, and waits or has used up an earlier tier's. */
  private isWorthTrying({ tier, used, usedBefore, sql }: Ticket, { allowance }: Tier): boolean {
    if (tier && used < tier.allowance) return false;
    return Math.max(used, usedBefore, this.costs.get(sql) ?? 0) < allowance;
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
      if (this.holders.size > 0) return;
      clearInterval(this.timer);
      this.timer = undefined;
    }, tickMilliseconds).unref();
  }

  private stopIfOverdue(ticket: Ticket): void {
    const { tier, used, sql } = ticket;
    if (!tier || used < tier.allowance) return;
    this.costs.set(sql, Math.max(used, this.costs.get(sql) ?? 0));
    const isSlotNeeded = this.candidateFor(tier) !== undefined || this.running(tier).length > tier.slots;
    if (!isSlotNeeded) return;
    Object.assign(ticket, { tier: undefined, used: 0, usedBefore: used });
    this.holders.delete(ticket);
    this.enqueue(ticket);
    ticket.interrupt();
    this.assignSlots();
  }
}

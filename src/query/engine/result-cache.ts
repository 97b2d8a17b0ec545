import { unlessAborted } from '../../concurrency/waiting.ts';
import type { Execution } from '../routes/execution.ts';
import { TableBound, TableBoundCache } from '../routes/table-bound-cache.ts';
import type { ResultCacheUsage, Rows, SessionState } from './interface.ts';

/** A result is gathered whole before any of it is sent, so that no query waits for another's slow client. */
const largestResult = 4 * 2 ** 20;

/** What an entry takes besides its key and its rows, in bytes. */
const entryOverhead = 500;

/** A query whose result may be reused. */
export interface RepeatableQuery {
  /** Stands for all that the result depends on, apart from the rows of its tables. */
  readonly key: string;
  readonly tableKeys: readonly string[];
  run(execution: Execution): AsyncGenerator<Rows, void>;
}

/** How a run ended for the queries that waited for it. If it was cancelled, one of those takes its place. */
type SharedOutcome = readonly Rows[] | 'cancelled' | 'not reusable';

/** Keeps the results of queries until a table that they read changes. Identical queries that arrive together run once. */
export class ResultCache {
  private readonly results: TableBoundCache<readonly Rows[]>;
  private readonly running = new Map<string, TableBound<Promise<SharedOutcome>>>();
  private readonly mostBytes: number;
  private hits = 0;
  private misses = 0;

  constructor(size: number) {
    this.mostBytes = Math.min(largestResult, size / 4);
    this.results = new TableBoundCache(size, (batches, key) =>
      batches.reduce((sum, { bytes }) => sum + bytes.length, 2 * key.length + entryOverhead),
    );
  }

  usage(): ResultCacheUsage {
    return { bytes: this.results.size, hits: this.hits, misses: this.misses };
  }

  async *answer(execution: Execution, query: RepeatableQuery): AsyncGenerator<Rows, void> {
    const { replica, session, signal } = execution;
    let outcome: SharedOutcome = this.results.get(query.key, replica) ?? 'cancelled';
    while (outcome === 'cancelled') {
      const other = this.running.get(query.key);
      if (!other?.holdsFor(replica)) return yield* this.runAndKeep(execution, query);
      outcome = await session.waitFor('IdenticalQuery', unlessAborted(other.value, signal));
    }
    if (outcome === 'not reusable') {
      this.misses++;
      return yield* query.run(execution);
    }
    this.hits++;
    yield* outcome;
  }

  private async *runAndKeep(
    execution: Execution,
    { key, tableKeys, run }: RepeatableQuery,
  ): AsyncGenerator<Rows, void> {
    const { replica, session, signal } = execution;
    this.misses++;
    let share = (_: SharedOutcome): void => {};
    const shared = new Promise<SharedOutcome>((resolve) => {
      share = resolve;
    });
    const entry = new TableBound(shared, tableKeys, replica);
    this.running.set(key, entry);

    // A notice would be missing from a reused result.
    let hasNotices = false;
    const notice: SessionState['notice'] = (fields) => {
      hasNotices = true;
      session.notice(fields);
    };
    const batches = run({ ...execution, session: { ...session, notice } });
    const { gathered, isWhole, failure } = await gather(batches, this.mostBytes);
    if (this.running.get(key) === entry) this.running.delete(key);
    if (isWhole && !hasNotices) {
      // A batch may be a small part of a large buffer, which it would keep in memory.
      const copies = gathered.map(({ count, bytes }) => ({ count, bytes: new Uint8Array(bytes) }));
      this.results.set(key, copies, tableKeys, replica);
      share(copies);
    } else share(signal.aborted ? 'cancelled' : 'not reusable');

    try {
      yield* gathered;
      if (failure) throw failure.error;
      yield* batches;
    } finally {
      await batches.return();
    }
  }
}

interface GatheredRows {
  readonly gathered: readonly Rows[];
  readonly isWhole: boolean;
  readonly failure?: { readonly error: unknown };
}

/** Takes batches until they end, fail or hold more than `mostBytes`. */
async function gather(batches: AsyncGenerator<Rows, void>, mostBytes: number): Promise<GatheredRows> {
  const gathered: Rows[] = [];
  try {
    for (let bytes = 0; bytes < mostBytes; ) {
      const { value } = await batches.next();
      if (!value) return { gathered, isWhole: true };
      gathered.push(value);
      bytes += value.bytes.length;
    }
    return { gathered, isWhole: false };
  } catch (error) {
    return { gathered, isWhole: false, failure: { error } };
  }
}

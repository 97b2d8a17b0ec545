import type { Rows } from '../engine/interface.ts';
import type { MemoryBudget } from '../resources/memory-budget.ts';
import { type DuckDB, type DuckDBQuery, strings } from './duckdb.ts';

const maxWorkers = 8;
/** About what a worker with an idle DuckDB adds to the process. */
const workerBytes = 64 * 2 ** 20;
/** A worker is ended after it has been idle for this long. */
const idleMilliseconds = 30_000;
/** The first worker is kept ready for as long as the budget has this much room. */
const ampleBytes = 512 * 2 ** 20;

interface PooledDuckDB {
  /** Its worker starts when it is needed, also after it has been closed. */
  readonly duckdb: DuckDB;
  queries: number;
  hasWorker: boolean;
  idleTimer?: NodeJS.Timeout;
}

/**
 * The DuckDBs for queries that bridge every row. A bridged call blocks its worker until Postgres answers, and a DuckDB
 * can call into only one worker, so each such query gets a DuckDB to itself. Queries share one only when no more can
 * be started, and then take turns by the vector.
 */
export class BridgingPool {
  /** The oldest comes first and is chosen first, so that the others fall idle. */
  private readonly pool: PooledDuckDB[] = [];

  constructor(
    private readonly create: (number: number) => DuckDB,
    private readonly budget: MemoryBudget,
  ) {}

  async *run(query: DuckDBQuery, signal?: AbortSignal): AsyncGenerator<Rows, void> {
    const pooled = this.choose();
    clearTimeout(pooled.idleTimer);
    pooled.hasWorker = true;
    pooled.queries++;
    try {
      yield* pooled.duckdb.run(query, signal);
    } finally {
      pooled.queries--;
      if (pooled.queries === 0) this.endWhenIdle(pooled);
    }
  }

  /** Starts the first worker ahead of its first query, which would otherwise wait a few tenths of a second. */
  async prestart(): Promise<void> {
    if (this.pool.length > 0 || !this.budget.hasRoomFor(ampleBytes)) return;
    await strings(this.run({ sql: 'SELECT 1 WHERE false', encodings: [] }));
  }

  async close(): Promise<void> {
    await Promise.all(this.pool.map(endWorker));
  }

  private endWhenIdle(pooled: PooledDuckDB): void {
    pooled.idleTimer = setTimeout(() => {
      if (pooled === this.pool[0] && this.budget.hasRoomFor(ampleBytes)) this.endWhenIdle(pooled);
      else void endWorker(pooled);
    }, idleMilliseconds).unref();
  }

  private choose(): PooledDuckDB {
    const started = this.pool.filter(({ hasWorker }) => hasWorker);
    const [leastLoaded] = started.toSorted((a, b) => a.queries - b.queries);
    // Under any budget, one slow query must not hold up all others.
    const mayGrow = started.length < 2 || (started.length < maxWorkers && this.budget.hasRoomFor(workerBytes));
    if (leastLoaded && (leastLoaded.queries === 0 || !mayGrow)) return leastLoaded;
    return this.pool.find(({ hasWorker }) => !hasWorker) ?? this.add();
  }

  private add(): PooledDuckDB {
    const pooled = { duckdb: this.create(this.pool.length + 1), queries: 0, hasWorker: false };
    this.pool.push(pooled);
    return pooled;
  }
}

function endWorker(pooled: PooledDuckDB): Promise<void> {
  clearTimeout(pooled.idleTimer);
  pooled.hasWorker = false;
  return pooled.duckdb.close();
}

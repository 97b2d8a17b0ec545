import type { Rows } from '../engine/interface.ts';
import type { MemoryBudget } from '../resources/memory-budget.ts';
import type { DuckDB, DuckDBQuery } from './duckdb.ts';

const maxWorkers = 8;
/** About what a worker with an idle DuckDB adds to the process. */
const workerBytes = 64 * 2 ** 20;

/**
 * The DuckDBs for queries that bridge every row. A bridged call blocks its worker until Postgres answers, and a DuckDB
 * can call into only one worker, so each such query gets a DuckDB to itself. Queries share one only when no more can
 * be started, and then take turns by the vector.
 */
export class BridgingPool {
  /** How many queries each is running. */
  private readonly loads = new Map<DuckDB, number>();

  constructor(
    private readonly create: (number: number) => DuckDB,
    private readonly budget: MemoryBudget,
  ) {}

  async *run(query: DuckDBQuery, signal?: AbortSignal): AsyncGenerator<Rows, void> {
    const duckdb = this.choose();
    const count = (change: number): unknown => this.loads.set(duckdb, (this.loads.get(duckdb) ?? 0) + change);
    count(1);
    try {
      yield* duckdb.run(query, signal);
    } finally {
      count(-1);
    }
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.loads.keys(), (duckdb) => duckdb.close()));
  }

  private choose(): DuckDB {
    const { size } = this.loads;
    const [[leastLoaded, load] = []] = [...this.loads].sort(([, a], [, b]) => a - b);
    // Under any budget, one slow query must not hold up all others.
    const mayGrow = size < 2 || (size < maxWorkers && this.budget.hasRoomFor(workerBytes));
    return leastLoaded && (load === 0 || !mayGrow) ? leastLoaded : this.create(size + 1);
  }
}

import { totalmem } from 'node:os';
import { type DatabaseError, sqlError } from '../../wire/errors.ts';

const megabyte = 2 ** 20;

/** Node, DuckDB's code, the analyser, the first executor and the caches of analyses and plans take about this much. */
const baseBytes = 400 * megabyte;

/** A smaller budget would leave too little for queries, and is raised to this. */
const smallestBudget = 640 * megabyte;

/** The analyser, the first executor and the main DuckDB are part of the base. */
const baseWorkers = 3;

/** Some further workers start under any budget, such as the executor for monitoring. Each takes about this much. */
const essentialWorkers = { most: 4, bytes: 96 * megabyte };

let workers = 0;
process.on('worker', (worker) => {
  workers++;
  worker.once('exit', () => workers--);
});

/**
 * The memory that the whole server may use, as the operating system counts it. Each user of memory keeps to it in its
 * own way: DuckDB spills past its share, a pool starts another worker only if there is room, and an executor fails to
 * allocate at the limit. `MemoryGuard` ends a statement if the process still outgrows the budget.
 */
export class MemoryBudget {
  readonly total: number;

  constructor(limit = defaultLimit()) {
    this.total = Math.max(Math.floor(limit), smallestBudget);
  }

  /**
   * The size at which statements are ended. It is the total, except that a total under 1 GB stretches while essential
   * workers run, since they would otherwise leave no memory for the statements that they were started for.
   */
  get ceiling(): number {
    const further = Math.min(Math.max(workers - baseWorkers, 0), essentialWorkers.most);
    return Math.max(this.total, smallestBudget + further * essentialWorkers.bytes);
  }

  /** What all DuckDBs may use for joins, groups and sorts before they spill to disk. */
  get duckdb(): number {
    return Math.floor((this.total - baseBytes) * 0.7);
  }

  /** What results that wait for their clients may keep when memory is short. */
  get heldResults(): number {
    return Math.floor((this.total - baseBytes) * 0.15);
  }

  /** What the results of earlier queries may take. */
  get cachedResults(): number {
    return Math.floor(Math.min((this.total - baseBytes) * 0.05, 256 * megabyte));
  }

  /** Above this size memory is short. The last quarter of the budget is for running queries. */
  get comfortable(): number {
    return this.total * 0.75;
  }

  /** Whether something optional of this size may be started. */
  hasRoomFor(bytes: number): boolean {
    return process.memoryUsage.rss() + bytes <= this.comfortable;
  }
}

/** The rest is a margin for the time that the guard takes to act, and for the operating system's file cache. */
function defaultLimit(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY) * 0.8;
}

export function outOfMemory(detail: string): DatabaseError {
  return sqlError('53200', 'out of memory', { detail, hint: 'Make the query smaller, or raise --memory-limit.' });
}

import type { DuckDBConnection } from '@duckdb/node-api';

const checkMilliseconds = 50;

/** However full the process is, a DuckDB keeps this part of its share. With less, queries would fail rather than spill. */
const leastPart = 0.4;

/** This much is left for what DuckDB allocates outside its limit. */
const marginBytes = 64 * 2 ** 20;

/**
 * Keeps a DuckDB's `memory_limit` within what the process has left. The shares of the DuckDBs and of the other users of
 * memory add up to more than the budget. When several are full at once, queries thus spill instead of being ended.
 */
export class MemoryLimiter {
  private timer: NodeJS.Timeout | undefined;
  private adjusting: Promise<void> | undefined;
  private isLowered = false;

  /** The limiter needs the connection to itself. `budget` is the size that the process must not exceed. */
  constructor(
    private readonly connection: DuckDBConnection,
    private readonly share: number,
    private readonly budget: number,
    private readonly hasQueries: () => boolean,
  ) {}

  /** Follows the process's size until no query runs and the limit is back at the share. A quick query costs no check. */
  start(): void {
    this.timer ??= setInterval(() => this.check(), checkMilliseconds).unref();
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    this.timer = undefined;
    await this.adjusting;
  }

  private check(): void {
    const room = this.hasQueries() ? this.budget - marginBytes - process.memoryUsage.rss() : Number.POSITIVE_INFINITY;
    if (room < this.share || this.isLowered) {
      // DuckDB refuses a limit that it cannot reach by spilling. The next check tries again.
      this.adjusting ??= this.adjust(room)
        .catch(() => undefined)
        .finally(() => {
          this.adjusting = undefined;
        });
    } else if (!this.hasQueries()) void this.stop();
  }

  private async adjust(room: number): Promise<void> {
    const usage = await this.connection.runAndReadAll('SELECT sum(memory_usage_bytes) FROM duckdb_memory()');
    const used = Number(usage.value(0, 0));
    const limit = Math.floor(Math.min(Math.max(used + room, this.share * leastPart), this.share));
    if (limit === this.share && !this.isLowered) return;
    await this.connection.run(`SET memory_limit = '${limit}B'`);
    this.isLowered = limit < this.share;
  }
}

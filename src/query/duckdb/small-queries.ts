import type { DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import type { Rows } from '../engine/interface.ts';
import { DuckDBError } from './errors.ts';
import { openSingleThreaded } from './instance.ts';
import type { Task } from './messages.ts';
import { dataRows } from './rows/rows.ts';

const mostRows = 2048;
const mostMilliseconds = 50;
/** Long SQL takes a while to plan, and the main DuckDB would plan it no faster. It gets that time too, up to a limit. */
const planning = { charactersPerMillisecond: 250, mostMilliseconds: 200 };
const mostConnections = 8;

/**
 * A DuckDB for small queries. Such a query spends most of its time passing between threads: to the worker, to DuckDB
 * for each step of a stream, and among DuckDB's own threads. This DuckDB has one thread and no worker, and runs a query
 * in one step. It gives up on a query that is slow, returns many rows, needs Postgres or fails, and the main DuckDB
 * then runs that query from the start.
 */
export class SmallQueryDuckDB {
  private readonly idle: DuckDBConnection[] = [];
  private running = 0;
  /** After some internal errors DuckDB refuses every query, and this instance has to be replaced. */
  isInvalidated = false;

  private constructor(private readonly instance: DuckDBInstance) {}

  static async open(dataFolder: string, memoryLimit: number): Promise<SmallQueryDuckDB> {
    const { instance } = await openSingleThreaded(memoryLimit, [dataFolder]);
    return new SmallQueryDuckDB(instance);
  }

  get hasRoom(): boolean {
    return this.running < mostConnections;
  }

  /** Returns all the rows of the query, or undefined if it gives up. */
  async run({ sql, encodings }: Task): Promise<Rows[] | undefined> {
    this.running++;
    const connection = this.idle.pop() ?? (await this.instance.connect());
    const planningTime = Math.min(sql.length / planning.charactersPerMillisecond, planning.mostMilliseconds);
    let isLate = false;
    const timer = setInterval(() => {
      isLate = true;
      connection.interrupt();
    }, mostMilliseconds + planningTime);
    const result = await connection.run(`FROM (${sql}) LIMIT ${mostRows + 1}`).catch(({ message }: Error) => {
      this.isInvalidated ||= new DuckDBError(message).isInvalidated;
      return undefined;
    });
    clearInterval(timer);
    this.running--;
    this.idle.push(connection);
    if (!result || isLate || result.rowCount > mostRows) return undefined;
    return Array.from({ length: result.chunkCount }, (_, index) => dataRows(result.getChunk(index), encodings));
  }
}

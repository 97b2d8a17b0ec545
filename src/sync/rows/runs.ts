/**
 * Asks the source about a range in *runs* of two blocks. The scan that fingerprints the range also gives the hash of
 * each run, so that only the row ids of the runs that changed have to cross the network.
 */

import pg from 'pg';
import { viewOf } from '../../parquet/bytes.ts';
import { quoteName } from '../../types/quoting.ts';
import type { CopyPool } from '../copy/pool.ts';
import { type BlockRange, countedFingerprint } from '../ranges.ts';
import type { Reading } from '../source/reading.ts';
import { rowHashSql } from './row-hash.ts';
import { binaryRowIds, type RowIds } from './row-ids.ts';

/** Shorter runs would send fewer ids, but each run costs Postgres the start of a scan. */
const usualRunBlocks = 2;

export interface RunHashes {
  readonly fingerprint: string;
  /** The low and the high word of each run's hash. There are none if the fingerprint is the one that was known. */
  readonly hashes?: Int32Array;
}

/** Returns an SQL condition for the rows that have a value in one of these columns. */
export function hasValueIn(columns: readonly string[]): string {
  return `pg_catalog.num_nonnulls(${columns.map(quoteName)}) > 0`;
}

export class RangeRuns {
  readonly count: number;
  private readonly runBlocks: number;
  private readonly xmin: string;

  /** Stored rows are null in `addedColumns`, so a row with a value in one of them is given an id that no stored row has. */
  constructor(
    private readonly pool: CopyPool,
    private readonly reading: Reading,
    private readonly range: BlockRange,
    addedColumns: readonly string[] = [],
  ) {
    // A policy or a partition's bounds may make Postgres use an index, all of which it would scan again for each run.
    this.runBlocks = reading.isDirect ? usualRunBlocks : Math.max(range.blocks, 1);
    this.count = Math.max(1, Math.ceil(range.blocks / this.runBlocks));
    this.xmin = addedColumns.length > 0 ? `CASE WHEN ${hasValueIn(addedColumns)} THEN '0'::xid ELSE xmin END` : 'xmin';
  }

  /** Returns the number of each row's run. The last run reaches as far as the range does. */
  runsOf(blocks: Uint32Array, positions: Uint32Array): Int32Array {
    const [{ firstBlock }, { runBlocks, count }] = [this.range, this];
    const runs = new Int32Array(positions.length);
    for (let at = 0, last = -1, run = 0; at < positions.length; at++) {
      const block = blocks[positions[at] as number] as number;
      if (block !== last) run = Math.min(Math.floor((block - firstBlock) / runBlocks), count - 1);
      last = block;
      runs[at] = run;
    }
    return runs;
  }

  async hash(known = ''): Promise<RunHashes> {
    const runs = `pg_catalog.generate_series(0, ${this.count - 1})`;
    const eachRun = this.forEach(runs, `pg_catalog.count(*), coalesce(${rowHashSql(this.xmin)}, 0) AS hash`);
    const answer = await this.fetch(`SELECT pg_catalog.int8send(count) || pg_catalog.int8send(hash)
        || CASE WHEN pg_catalog.format('%s:%s', count, hash) = ${pg.escapeLiteral(known)} THEN '' ELSE hashes END
      FROM (SELECT pg_catalog.sum(count)::int8 AS count, pg_catalog.bit_xor(hash) AS hash,
        pg_catalog.string_agg(pg_catalog.int8send(hash), '' ORDER BY number) AS hashes FROM ${eachRun}) whole`);
    const view = viewOf(answer);
    const rows = view.getBigInt64(0);
    const fingerprint = rows > 0 ? `${rows}:${view.getBigInt64(8)}` : countedFingerprint(0);
    if (view.byteLength === 16) return { fingerprint };
    const hashes = new Int32Array(2 * this.count);
    for (let run = 0; run < this.count; run++) {
      hashes[2 * run] = view.getInt32(20 + 8 * run);
      hashes[2 * run + 1] = view.getInt32(16 + 8 * run);
    }
    return { fingerprint, hashes };
  }

  /** Returns the ids of the rows in these runs. */
  async list(runs: readonly number[]): Promise<RowIds> {
    const id = `pg_catalog.tidsend(ctid) || pg_catalog.xidsend(${this.xmin})`;
    const eachRun = this.forEach(`pg_catalog.unnest('{${runs}}'::int4[])`, `pg_catalog.string_agg(${id}, '') AS ids`);
    const query = `SELECT coalesce(pg_catalog.string_agg(ids, ''), '') FROM ${eachRun}`;
    const answer = runs.length > 0 ? await this.fetch(query) : new Uint8Array();
    return binaryRowIds(answer);
  }

  /** Returns a FROM list that has the `number` of each of some runs, and these aggregates of its rows. */
  private forEach(numbers: string, aggregates: string): string {
    const { from, firstBlock } = this.range;
    const start = (number: string): string => `${firstBlock} + (${number})::int8 * ${this.runBlocks}`;
    const end = `CASE number WHEN ${this.count - 1} THEN ${2 ** 32 - 1} ELSE ${start('number + 1')} END`;
    const tid = (block: string): string => `pg_catalog.format('(%s,0)', ${block})::tid`;
    return `(SELECT number, ${tid(start('number'))} AS low, ${tid(end)} AS high FROM ${numbers} number OFFSET 0) "the run",
      LATERAL (SELECT ${aggregates} FROM ${from} AND ctid >= "the run".low AND ctid < "the run".high) totals`;
  }

  private fetch(query: string): Promise<Uint8Array> {
    return this.pool.fetch({ dependencies: this.reading.dependencies, query });
  }
}

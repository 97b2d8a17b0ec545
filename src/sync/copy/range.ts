import { dirname } from 'node:path';
import type pg from 'pg';
import type { ParquetFile } from '../../parquet/file.ts';
import { ParquetWriter } from '../../parquet/writer.ts';
import { diskError } from '../../storage/local.ts';
import type { ColumnLayout } from '../../types/stored.ts';
import { canonicalSettings } from '../../types/stored.ts';
import { assertUnaltered, type ReadDependencies } from '../source/ddl.ts';
import { faultOf, Interrupted } from '../source/faults.ts';
import type { SnapshotConnection } from '../source/snapshot.ts';
import type { CopyColumn } from './columns.ts';
import { rowDecoder } from './decode.ts';
import { InvalidText, isEncodingError, locateInvalidText } from './invalid-text.ts';
import { copyRows } from './stream.ts';

export interface FingerprintJob {
  readonly dependencies: ReadDependencies;
  /** The FROM and WHERE clauses, without the word FROM. */
  readonly from: string;
  /** Fingerprints whose rows are stored already. Undefined if the rows cannot be fingerprinted. */
  readonly known?: readonly string[];
}

export interface RangeJob extends FingerprintJob {
  readonly columns: readonly CopyColumn[];
  /** Where the file goes. Without it, the rows are only counted. */
  readonly path?: string;
}

export interface RangeResult {
  /** The number of rows, a colon, and a hash of where they lie and which transactions wrote them. */
  readonly fingerprint: string;
  readonly file?: ParquetFile;
  /** By position, the layouts that columns must widen to before the range can be written. */
  readonly wider?: ReadonlyMap<number, ColumnLayout>;
}

/** The size of DuckDB's own row groups, which are its unit of parallelism. */
const rowGroupRows = 122_880;
/**
 * Returns the size in bytes at which a row group is closed, which bounds memory when rows are wide. The limit is lower
 * while the group has fewer rows than one DuckDB vector (2,048), because DuckDB reads such a group all at once.
 */
function rowGroupBytes(rows: number): number {
  return (rows < 2048 ? 8 : 32) * 2 ** 20;
}

/**
 * Hashes the ctid and xmin of every row. Any change to a row gives it a new ctid and xmin. An xid has no cast to a
 * number, so the difference between its age and that of a fixed xid is used, which stays the same from run to run.
 */
const rowHash = `pg_catalog.bit_xor(pg_catalog.hashtidextended(ctid,
  (pg_catalog.age(xmin)::int8 - (SELECT pg_catalog.age('3'::xid))) & 4294967295))`;

export interface FingerprintRow {
  readonly count: string;
  readonly hash: string | null;
}

export function fingerprintQuery({ from, known }: FingerprintJob): string {
  return `SELECT pg_catalog.count(*), ${known ? rowHash : 'NULL'} AS hash FROM ${from}`;
}

/** Returns the fingerprint in the result of a `fingerprintQuery`. */
export function fingerprintOf([row]: readonly FingerprintRow[]): string {
  return `${row?.count}:${row?.hash ?? ''}`;
}

/** Reads a range under a savepoint of its own, so that no lock outlasts it. */
export async function readRange(connection: SnapshotConnection, job: RangeJob): Promise<RangeResult> {
  const [outcome] = await Promise.allSettled([
    connection.run((client) => read(client, job), canonicalSettings.search_path),
  ]);
  if (outcome.status === 'rejected' && faultOf(outcome.reason).kind === 'run') throw outcome.reason;
  // DDL ignores snapshots. If any has touched the table, neither the rows nor the error can be trusted.
  await assertUnaltered(connection, job.dependencies);
  if (outcome.status === 'fulfilled') return outcome.value;
  if (!(outcome.reason instanceof InvalidText)) throw outcome.reason;
  throw await locateInvalidText(connection, { ...job, hasCtid: job.known !== undefined }, outcome.reason);
}

async function read(client: pg.Client, job: RangeJob): Promise<RangeResult> {
  const { known, columns, path } = job;
  const writes = path !== undefined && columns.length > 0;
  if (!known && writes) return write(client, job, path);
  const { rows } = await client.query(fingerprintQuery(job));
  const fingerprint = fingerprintOf(rows);
  if (!writes || rows[0].count === '0' || known?.includes(fingerprint)) return { fingerprint };
  const written = await write(client, job, path);
  if (!written.wider && written.file?.rows !== Number(rows[0].count)) {
    throw new Interrupted('two reads of it in one snapshot gave different rows', 'table');
  }
  return { ...written, fingerprint };
}

async function write(client: pg.Client, { from, columns }: RangeJob, path: string): Promise<RangeResult> {
  const onDisk = <T>(operation: () => T): T => {
    try {
      return operation();
    } catch (error) {
      throw (error as NodeJS.ErrnoException).syscall ? diskError(error, dirname(path)) : error;
    }
  };
  const writer = onDisk(() => new ParquetWriter(path, columns));
  const wider = new Map<number, ColumnLayout>();
  const decode = rowDecoder(columns, writer.columns, (column, layout) => {
    if (wider.get(column)?.stored.kind !== 'string') wider.set(column, layout);
  });
  let [rows, bytes, received] = [0, 0, 0];
  /** Writes the buffered rows as a row group. Returns false instead if a column needs a wider layout. */
  const flush = (): boolean => {
    if (wider.size > 0) return false;
    if (rows > 0) onDisk(() => writer.writeRowGroup(rows));
    [rows, bytes] = [0, 0];
    return true;
  };
  let file: ParquetFile | undefined;
  try {
    const query = `SELECT ${columns.map(({ expression }) => expression).join(', ')} FROM ${from}`;
    await copyRows(client, query, (input, at, size) => {
      decode(input, at);
      received++;
      bytes += size;
      rows++;
      const hasRoom = rows < rowGroupRows && bytes < rowGroupBytes(rows);
      return hasRoom ? true : flush();
    }).catch((error) => {
      if (!isEncodingError(error)) throw error;
      // If layouts must widen, rows have been skipped and `received` is too low. The range is then copied again, and
      // the error is reported from that pass.
      if (wider.size === 0) throw new InvalidText(error.message, received);
    });
    const isValid = flush();
    if (isValid && writer.position > 0) file = onDisk(() => writer.finish());
    return { fingerprint: `${file?.rows ?? 0}:`, file, wider: wider.size > 0 ? wider : undefined };
  } finally {
    if (!file) writer.discard();
  }
}

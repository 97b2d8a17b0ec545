import { dirname } from 'node:path';
import type pg from 'pg';
import type { ParquetFile } from '../../parquet/file.ts';
import { ParquetWriter } from '../../parquet/writer.ts';
import { diskError } from '../../storage/local.ts';
import type { ColumnLayout } from '../../types/stored.ts';
import { canonicalSettings } from '../../types/stored.ts';
import { countedFingerprint } from '../ranges.ts';
import { rowHashSql } from '../rows/row-hash.ts';
import { RowIdWriter } from '../rows/row-ids.ts';
import { assertUnaltered, type ReadDependencies } from '../source/ddl.ts';
import { differentRows, faultOf } from '../source/faults.ts';
import type { SnapshotConnection } from '../source/snapshot.ts';
import type { CopyColumn } from './columns.ts';
import { rowDecoder } from './decode.ts';
import { InvalidText, isEncodingError, locateInvalidText } from './invalid-text.ts';
import { copyRows } from './stream.ts';
import type { Throttle } from './throttle.ts';

/** Work that reads the rows of one table. */
export interface SourceJob {
  readonly dependencies: ReadDependencies;
  readonly throttle?: Throttle;
}

export interface FingerprintJob extends SourceJob {
  /** The FROM and WHERE clauses, without the word FROM. */
  readonly from: string;
  /** Whether the rows' ids are hashed. Otherwise the rows are only counted. */
  readonly isFingerprinted?: boolean;
}

export interface RangeJob extends FingerprintJob {
  readonly columns: readonly CopyColumn[];
  /** Where the file goes. Without it, no values are read. */
  readonly path?: string;
  /** Whether to return the ids of the file's rows. */
  readonly listsRows?: boolean;
}

/** A query for one `bytea` that is not null. */
export interface QueryJob extends SourceJob {
  readonly query: string;
}

export interface RangeResult {
  /** The number of rows, a colon, and a hash of where they lie and which transactions wrote them. */
  readonly fingerprint: string;
  readonly file?: ParquetFile;
  /** The encoded list of the file's row ids. */
  readonly rowIds?: Uint8Array;
  /** By position, the layouts that columns must widen to before the range can be written. */
  readonly wider?: ReadonlyMap<number, ColumnLayout>;
}

export interface FingerprintRow {
  readonly count: string;
  readonly hash: string | null;
}

export function fingerprintQuery({ from, isFingerprinted }: FingerprintJob): string {
  return `SELECT pg_catalog.count(*), ${isFingerprinted ? rowHashSql() : 'NULL'} AS hash FROM ${from}`;
}

/** Returns the fingerprint in the result of a `fingerprintQuery`. */
export function fingerprintOf([row]: readonly FingerprintRow[]): string {
  return `${row?.count}:${row?.hash ?? ''}`;
}

export function runJob(connection: SnapshotConnection, job: RangeJob | QueryJob): Promise<RangeResult | Uint8Array> {
  return 'query' in job ? whileUnaltered(connection, job, (client) => fetch(client, job)) : readRange(connection, job);
}

/** Runs `work` under a savepoint of its own, so that no lock outlasts it. */
async function whileUnaltered<T>(
  connection: SnapshotConnection,
  { dependencies }: SourceJob,
  work: (client: pg.Client) => Promise<T>,
): Promise<T> {
  const [outcome] = await Promise.allSettled([connection.run(work, canonicalSettings.search_path)]);
  if (outcome.status === 'rejected' && faultOf(outcome.reason).kind === 'run') throw outcome.reason;
  // DDL ignores snapshots. If any has touched the table, neither the rows nor the error can be trusted.
  await assertUnaltered(connection, dependencies);
  if (outcome.status === 'rejected') throw outcome.reason;
  return outcome.value;
}

async function fetch(client: pg.Client, { query, throttle }: QueryJob): Promise<Uint8Array> {
  let value = new Uint8Array();
  // A row starts with its number of columns in two bytes, and the value's length in four.
  await copyRows(client, query, throttle, (input, at, size) => {
    value = new Uint8Array(input.buffer, input.byteOffset + at + 6, size - 6).slice();
    return true;
  });
  return value;
}

export async function readRange(connection: SnapshotConnection, job: RangeJob): Promise<RangeResult> {
  try {
    return await whileUnaltered(connection, job, (client) => read(client, job));
  } catch (error) {
    if (!(error instanceof InvalidText)) throw error;
    throw await locateInvalidText(
      connection,
      { ...job, hasCtid: Boolean(job.isFingerprinted || job.listsRows) },
      error,
    );
  }
}

async function read(client: pg.Client, job: RangeJob): Promise<RangeResult> {
  const { isFingerprinted, columns, path } = job;
  const writes = path !== undefined && columns.length > 0;
  if (!isFingerprinted && writes) return write(client, job, path);
  const { rows } = await client.query(fingerprintQuery(job));
  const [fingerprint, count] = [fingerprintOf(rows), Number(rows[0].count)];
  if (!writes || count === 0) return { fingerprint };
  const written = await write(client, job, path, count);
  if (!written.wider && written.file?.rows !== count) throw differentRows();
  return { ...written, fingerprint };
}

async function write(client: pg.Client, job: RangeJob, path: string, expectedRows?: number): Promise<RangeResult> {
  const { from, columns, listsRows, throttle } = job;
  const onDisk = <T>(operation: () => T): T => {
    try {
      return operation();
    } catch (error) {
      throw (error as NodeJS.ErrnoException).syscall ? diskError(error, dirname(path)) : error;
    }
  };
  const writer = onDisk(() => new ParquetWriter(path, columns, expectedRows));
  const list = listsRows ? new RowIdWriter() : undefined;
  const wider = new Map<number, ColumnLayout>();
  const decode = rowDecoder(columns, writer.columns, (column, layout) => {
    if (wider.get(column)?.stored.kind !== 'string') wider.set(column, layout);
  });
  let received = 0;
  let file: ParquetFile | undefined;
  try {
    const expressions = [...columns.map(({ expression }) => expression), ...(list ? ['ctid', 'xmin'] : [])];
    await copyRows(client, `SELECT ${expressions.join(', ')} FROM ${from}`, throttle, (input, at, size) => {
      decode(input, at);
      // The row ends with a block in four bytes, an offset in two, the length of the xmin in four and the xmin in four.
      const end = at + size;
      list?.add(input.getUint32(end - 14), input.getUint16(end - 10), input.getUint32(end - 4));
      received++;
      writer.countRows(1, size);
      if (writer.room > 0) return true;
      if (wider.size === 0) onDisk(() => writer.writeRowGroup());
      return wider.size === 0;
    }).catch((error) => {
      if (!isEncodingError(error)) throw error;
      // If layouts must widen, rows have been skipped and `received` is too low. The range is then copied again, and
      // the error is reported from that pass.
      if (wider.size === 0) throw new InvalidText(error.message, received);
    });
    if (wider.size > 0) return { fingerprint: countedFingerprint(0), wider };
    if (received > 0) file = onDisk(() => writer.finish());
    return { fingerprint: countedFingerprint(received), file, rowIds: file && list?.finish() };
  } finally {
    if (!file) writer.discard();
  }
}

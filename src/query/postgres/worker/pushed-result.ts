import type { Rows } from '../../engine/interface.ts';
import type { PushedColumn, PushedRows } from '../requests.ts';

/** A batch ends once it has about this many bytes. Each costs Postgres one plan. */
const batchBytes = 1024 * 1024;

const [quote, backslash, openBrace, closeBrace] = [0x22, 0x5c, 0x7b, 0x7d];

/** A DataRow message starts with its type, its length and the number of its fields. */
const rowHeader = 7;

/** The rows that DuckDB has returned for a pushed subquery, which Postgres reads batch by batch. */
export class PushedResult {
  private readonly pending: Rows[];
  private readonly columns: readonly PushedColumn[];

  constructor({ rows, columns }: PushedRows) {
    this.pending = rows.filter(({ count }) => count > 0).reverse();
    this.columns = columns;
  }

  /** Returns the parts that `tarndb.pushed_batch` describes, or undefined after the last batch. */
  nextBatch(): Uint8Array[] | undefined {
    const messages: Uint8Array[] = [];
    for (let size = 0; size < batchBytes && this.pending.length > 0; ) {
      const { bytes } = this.pending.pop() as Rows;
      messages.push(bytes);
      size += bytes.length;
    }
    if (messages.length === 0) return undefined;
    return [Buffer.from(readingStatement(this.columns)), ...arrayLiterals(Buffer.concat(messages), this.columns)];
  }
}

/** Writes `SELECT unnest($1[2]::int4[]), unnest($1[3]::text[])::int4[]`. Postgres has no arrays of arrays. */
function readingStatement(columns: readonly PushedColumn[]): string {
  const list = columns.map(({ type, isArray }, index) =>
    isArray
      ? `pg_catalog.unnest($1[${index + 2}]::pg_catalog.text[])::${type}`
      : `pg_catalog.unnest($1[${index + 2}]::${type}[])`,
  );
  return `SELECT ${list.join(', ')}`;
}

/** Turns DataRow messages into one literal for each column, such as `{"a",NULL,"b \"c\""}`. */
function arrayLiterals(input: Buffer, columns: readonly PushedColumn[]): Uint8Array[] {
  // Each row's next field. The columns are written one after another.
  const cursors: number[] = [];
  for (let start = 0; start < input.length; start += 1 + input.readInt32BE(start + 1)) cursors.push(start + rowHeader);
  // At worst every byte is escaped. A field's four bytes of length make room for its quotes, or for the word NULL.
  const output = Buffer.allocUnsafe(2 * input.length + columns.length);
  let written = 0;
  return columns.map(({ isArray, delimiter }) => {
    const separator = (isArray ? ',' : delimiter).charCodeAt(0);
    const start = written;
    output[written++] = openBrace;
    for (let row = 0; row < cursors.length; row++) {
      let at = (cursors[row] as number) + 4;
      const length = input.readInt32BE(at - 4);
      if (length < 0) written += output.write('NULL', written, 'latin1');
      else {
        output[written++] = quote;
        for (const end = at + length; at < end; at++) {
          const byte = input[at] as number;
          if (byte === quote || byte === backslash) output[written++] = backslash;
          output[written++] = byte;
        }
        output[written++] = quote;
      }
      output[written++] = separator;
      cursors[row] = at;
    }
    output[written - 1] = closeBrace;
    return output.subarray(start, written);
  });
}

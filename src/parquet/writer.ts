import { createHash, type Hash } from 'node:crypto';
import { closeSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { total } from '../collections/total.ts';
import type { StoredField } from '../types/stored.ts';
import { Bytes } from './bytes.ts';
import { ColumnWriter, type Sink } from './column.ts';
import { checksumOf, type ParquetFile } from './file.ts';
import { frame } from './footer.ts';
import { ColumnOrder, FileMetaData, magic, RowGroup, SchemaElement } from './format.ts';
import { schemaElements } from './schema.ts';
import { encodeStruct, type ThriftStruct } from './thrift.ts';

/** The size of DuckDB's own row groups, which are its unit of parallelism. */
const mostGroupRows = 122_880;
/** DuckDB reads this many rows at a time. */
const vectorRows = 2048;

/** Returns the rows in each row group of a file. It gets at least four groups unless that makes them very small. */
function groupRowsOf(fileRows: number | undefined): number {
  if (fileRows === undefined) return mostGroupRows;
  const groups = Math.max(4, Math.ceil(fileRows / mostGroupRows));
  return Math.max(4, Math.ceil(fileRows / groups / vectorRows)) * vectorRows;
}

/**
 * Returns the size in bytes at which a row group is closed, which bounds memory when rows are wide. The limit is lower
 * while the group has fewer rows than one vector, because DuckDB reads such a group all at once.
 */
function groupBytesOf(rows: number): number {
  return (rows < vectorRows ? 8 : 32) * 2 ** 20;
}

/**
 * Writes a zstd Parquet file, a row group at a time. The caller appends values to `columns`, and calls `countRows` and
 * `writeRowGroup`. The same rows always give the same bytes.
 */
export class ParquetWriter implements Sink {
  readonly columns: readonly ColumnWriter[];
  position = 0;
  private readonly descriptor: number;
  private readonly hash = createHash('sha256');
  /** The hash of each column by its field id, and of the frame. `part` says which one is being written. */
  private readonly partHashes = new Map<number, Hash>();
  private part = frame;
  private readonly rowGroups: ThriftStruct[] = [];
  private rows = 0;
  private readonly groupRows: number;
  /** What the columns have gathered for the next row group. */
  private readonly gathered = { rows: 0, bytes: 0 };

  constructor(
    private readonly path: string,
    fields: readonly StoredField[],
    expectedRows?: number,
  ) {
    this.groupRows = groupRowsOf(expectedRows);
    this.columns = fields.map((field) => new ColumnWriter(field));
    for (const id of [frame, ...fields.map(({ fieldId }) => fieldId)]) this.partHashes.set(id, createHash('sha256'));
    this.descriptor = openSync(path, 'w');
  }

  write(data: Uint8Array): void {
    writeFileSync(this.descriptor, data);
    this.hash.update(data);
    this.partHashes.get(this.part)?.update(data);
    this.position += data.length;
  }

  /** How many more rows the next row group may take. When that is 0, it must be written. */
  get room(): number {
    const { rows, bytes } = this.gathered;
    return bytes < groupBytesOf(rows) ? this.groupRows - rows : 0;
  }

  /** Records that rows of about this many bytes in all have been appended to the columns. */
  countRows(rows: number, bytes: number): void {
    this.gathered.rows += rows;
    this.gathered.bytes += bytes;
  }

  /** Writes the rows that the columns have gathered. The chunks follow each other without gaps, as `mapFile` expects. */
  writeRowGroup(): void {
    const { rows } = this.gathered;
    if (rows === 0) return;
    Object.assign(this.gathered, { rows: 0, bytes: 0 });
    if (this.position === 0) this.write(magic);
    const start = this.position;
    const flushed = this.columns.map((column) => {
      this.part = column.field.fieldId;
      return column.flush(this);
    });
    this.part = frame;
    this.rowGroups.push(
      RowGroup({
        columns: flushed.map(({ chunk }) => chunk),
        total_byte_size: BigInt(total(flushed, 'size')),
        num_rows: BigInt(rows),
        file_offset: BigInt(start),
        total_compressed_size: BigInt(this.position - start),
      }),
    );
    this.rows += rows;
  }

  /** Writes the last row group and the footer, and closes the file. The file must have at least one row. */
  finish(): ParquetFile {
    this.writeRowGroup();
    const { columns } = this;
    const root = SchemaElement({ name: 'table', num_children: columns.length });
    const metadata = encodeStruct(
      FileMetaData({
        version: 1,
        schema: [root, ...columns.flatMap(({ field }) => schemaElements(field))],
        num_rows: BigInt(this.rows),
        row_groups: this.rowGroups,
        created_by: 'tarndb version 1.0.0 (build 1)',
        column_orders: columns.map(() => ColumnOrder({ TYPE_ORDER: {} })),
      }),
    );
    const footer = new Bytes();
    footer.append(metadata);
    footer.int32(metadata.length);
    footer.append(magic);
    this.write(footer.contents());
    closeSync(this.descriptor);
    const summaries = Object.fromEntries(columns.map((column) => [column.field.fieldId, column.summary()]));
    const checksums = Object.fromEntries([...this.partHashes].map(([id, hash]) => [id, checksumOf(hash)]));
    return { rows: this.rows, bytes: this.position, sha256: this.hash.digest('hex'), checksums, summaries };
  }

  /** Closes and removes a file that will not be finished. */
  discard(): void {
    closeSync(this.descriptor);
    rmSync(this.path, { force: true });
  }
}

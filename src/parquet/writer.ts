import { createHash, type Hash } from 'node:crypto';
import { closeSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { total } from '../collections/total.ts';
import type { StoredField } from '../types/stored.ts';
import { Bytes } from './bytes.ts';
import { ColumnWriter, type Sink } from './column.ts';
import { checksumOf, type ParquetFile } from './file.ts';
import { frame } from './footer.ts';
import { schemaElements } from './schema.ts';
import { encodeStruct, type ThriftStruct } from './thrift.ts';

const magic = Buffer.from('PAR1');

/** Writes a zstd Parquet file, a row group at a time. The same rows always give the same bytes. */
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

  constructor(
    private readonly path: string,
    fields: readonly StoredField[],
  ) {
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

  /** Writes the rows that the columns have gathered. */
  writeRowGroup(rows: number): void {
    if (this.position === 0) this.write(magic);
    const start = this.position;
    const flushed = this.columns.map((column) => {
      this.part = column.field.fieldId;
      return column.flush(this);
    });
    this.part = frame;
    this.rowGroups.push({
      1: flushed.map(({ chunk }) => chunk),
      2: BigInt(total(flushed, 'size')),
      3: BigInt(rows),
      5: BigInt(start),
      6: BigInt(this.position - start),
    });
    this.rows += rows;
  }

  /** There must be a row group by now. */
  finish(): ParquetFile {
    const { columns } = this;
    // FileMetaData: version, schema, rows, row groups, writer, and that bounds follow each type's own order.
    const metadata = encodeStruct({
      1: 1,
      2: [{ 4: 'table', 5: columns.length }, ...columns.flatMap(({ field }) => schemaElements(field))],
      3: BigInt(this.rows),
      4: this.rowGroups,
      6: 'tarndb version 1.0.0 (build 1)',
      7: columns.map(() => ({ 1: {} })),
    });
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

  discard(): void {
    closeSync(this.descriptor);
    rmSync(this.path, { force: true });
  }
}

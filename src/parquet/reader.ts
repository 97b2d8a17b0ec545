import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import zstd from '@foxglove/wasm-zstd';
import { scalarIn } from '../types/layout.ts';
import type { StoredField } from '../types/stored.ts';
import { ByteReader, Bytes, viewOf } from './bytes.ts';
import { levels } from './column.ts';
import { bitUnpack, readRun } from './encodings.ts';
import * as format from './format.ts';
import { physicalOf } from './schema.ts';
import { decodeStruct, type ThriftStruct } from './thrift.ts';

/** One column of one row group, as a `ColumnWriter` gathers it. */
export interface ColumnValues {
  readonly entries: DataView;
  readonly values: DataView;
  /** Where each row's entries and values start. One more element says where the last row's end. */
  readonly entryStarts: Int32Array;
  readonly valueStarts: Int32Array;
}

export interface StoredRowGroup {
  /** The position of its first row in the file. */
  readonly start: number;
  readonly rows: number;
  /** Where each column chunk lies, by field id. */
  readonly chunks: ReadonlyMap<number, { readonly at: number; readonly size: number }>;
}

/** The bytes of a footer's length and of the magic number, with which a file ends. */
const trailerBytes = 8;

/**
 * Reads a file that `ParquetWriter` wrote, and no other. Values come back as the very bytes that were written, so rows
 * can be compared, or moved to another file, without being interpreted. The caller must have checked the checksums.
 */
export class ParquetReader {
  readonly groups: readonly StoredRowGroup[];

  constructor(private readonly path: string) {
    const length = this.read(-trailerBytes, trailerBytes).readUint32LE();
    const footer = format.FileMetaData.read(decodeStruct(new ByteReader(this.read(-trailerBytes - length, length))));
    const fieldIds = topLevelIds(footer.schema as ThriftStruct[]);
    let start = 0;
    this.groups = (footer.row_groups as ThriftStruct[]).map((struct) => {
      const { columns, num_rows } = format.RowGroup.read(struct);
      const chunks = (columns as ThriftStruct[]).map((chunk, index) => {
        const metadata = format.ColumnMetaData.read(format.ColumnChunk.read(chunk).meta_data);
        const at = Number(metadata.dictionary_page_offset ?? metadata.data_page_offset);
        return [fieldIds[index] as number, { at, size: Number(metadata.total_compressed_size) }] as const;
      });
      const group = { start, rows: Number(num_rows), chunks: new Map(chunks) };
      start += group.rows;
      return group;
    });
  }

  /** Reads one column of a row group. It is all nulls if the file was written before the column was added. */
  column({ rows, chunks }: StoredRowGroup, field: StoredField): ColumnValues {
    const chunk = chunks.get(field.fieldId);
    const decoder = new ChunkDecoder(field);
    if (chunk) decoder.decode(new ByteReader(this.read(chunk.at, chunk.size)));
    else decoder.entries.append(Buffer.alloc(rows, levels.null));
    return decoder.byRow(rows);
  }

  /** A negative position counts from the end of the file. */
  private read(position: number, size: number): Buffer {
    const descriptor = openSync(this.path, 'r');
    try {
      const data = Buffer.allocUnsafe(size);
      const start = position < 0 ? fstatSync(descriptor).size + position : position;
      const bytesRead = readSync(descriptor, data, 0, size, start);
      if (bytesRead < size) throw new Error(`${this.path} is shorter than its footer says`);
      return data;
    } finally {
      closeSync(descriptor);
    }
  }
}

/** Returns the field id of each column. The schema starts with its root, and a list takes three elements. */
function topLevelIds(schema: readonly ThriftStruct[]): number[] {
  const ids: number[] = [];
  for (let index = 1; index < schema.length; ) {
    const { field_id, num_children } = format.SchemaElement.read(schema[index]);
    ids.push(Number(field_id));
    index += num_children ? 3 : 1;
  }
  return ids;
}

/** Undoes `ColumnWriter.flush`. */
class ChunkDecoder {
  readonly entries = new Bytes();
  private readonly values = new Bytes();
  private readonly isList: boolean;
  private readonly isBoolean: boolean;
  /** The level of the entries that have a value. */
  private readonly present: number;
  private readonly width: number;

  constructor(field: StoredField) {
    this.isList = field.stored.kind === 'list';
    this.isBoolean = scalarIn(field).kind === 'boolean';
    this.present = this.isList ? levels.element : levels.value;
    this.width = physicalOf(scalarIn(field)).width;
  }

  decode(chunk: ByteReader): void {
    let dictionary: Buffer | undefined;
    while (chunk.position < chunk.data.length) {
      const header = format.PageHeader.read(decodeStruct(chunk));
      const compressed = chunk.take(Number(header.compressed_page_size));
      const body = zstd.decompress(compressed, Number(header.uncompressed_page_size));
      if (header.type === format.PageType.DICTIONARY_PAGE) {
        dictionary = body;
        continue;
      }
      const page = new ByteReader(body);
      const count = this.decodeLevels(page, Number(format.DataPageHeader.read(header.data_page_header).num_values));
      if (dictionary) this.lookUp(viewOf(dictionary), readRun(page, count, page.byte()));
      else if (this.isBoolean) this.values.append(new Uint8Array(bitUnpack(page, count, 1)));
      else this.values.append(body.subarray(page.position));
    }
  }

  /** Returns what has been decoded, and where each row of it starts. */
  byRow(rows: number): ColumnValues {
    const { entries, values, present, width } = this;
    const [entryStarts, valueStarts] = [new Int32Array(rows + 1), new Int32Array(rows + 1)];
    for (let index = 0, row = 0, at = 0; index < entries.length; index++) {
      const entry = entries.data[index] as number;
      if (!(entry & levels.continued)) row++;
      if ((entry & ~levels.continued) === present) at += width || 4 + values.view.getInt32(at, true);
      entryStarts[row] = index + 1;
      valueStarts[row] = at;
    }
    return { entries: entries.view, values: values.view, entryStarts, valueStarts };
  }

  /** Decodes a page's entries, and returns how many of them have a value. */
  private decodeLevels(page: ByteReader, count: number): number {
    const section = (bits: number): Uint16Array =>
      readRun(new ByteReader(page.take(page.take(4).readInt32LE())), count, bits);
    const repetitions = this.isList ? section(1) : undefined;
    const definitions = section(this.isList ? 2 : 1);
    const start = this.entries.reserve(count);
    let values = 0;
    for (let index = 0; index < count; index++) {
      const definition = definitions[index] as number;
      this.entries.data[start + index] = repetitions?.[index] ? definition | levels.continued : definition;
      if (definition === this.present) values++;
    }
    return values;
  }

  private lookUp(dictionary: DataView, indices: Uint16Array): void {
    const starts = [0];
    for (let at = 0; at < dictionary.byteLength; ) {
      at += this.width || 4 + dictionary.getInt32(at, true);
      starts.push(at);
    }
    for (const index of indices) {
      const start = starts[index] as number;
      this.values.copy(dictionary, start, (starts[index + 1] as number) - start);
    }
  }
}

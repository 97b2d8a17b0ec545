import zstd from '@foxglove/wasm-zstd';
import { scalarIn } from '../types/layout.ts';
import type { ColumnSummary, StoredField, StoredScalar } from '../types/stored.ts';
import { type Bounds, boundsAsText, boundsOf, extremesOf, isExact } from './bounds.ts';
import { Bytes } from './bytes.ts';
import { bitPack, buildDictionary, packedRun, repeatedRun } from './encodings.ts';
import {
  ColumnChunk,
  ColumnMetaData,
  CompressionCodec,
  DataPageHeader,
  DictionaryPageHeader,
  Encoding,
  PageHeader,
  PageType,
  Statistics,
} from './format.ts';
import { type Physical, physicalOf, physicalTypes } from './schema.ts';
import { encodeStruct, type ThriftStruct } from './thrift.ts';

await zstd.isLoaded;

/** A chunk has one codec, so a page that is not worth compressing gets a level at which zstd only copies it. */
const zstdLevels = { usual: 1, none: -100_000 };

/**
 * A page is compressed only if that makes it this many times smaller, since every scan has to decompress it. The bar is
 * higher for keys and times: joins and filters read them for every row, and decompressing such a number takes longer
 * than what DuckDB then does with it.
 */
const minimumRatios = { key: 3, other: 1.3 };
const keyKinds = ['int', 'long', 'date', 'timestamp', 'timestamptz'];

/**
 * A reader keeps a whole page in memory for as long as its scan is open, which for a cursor may be hours. Long strings
 * are therefore split into pages of about this many bytes.
 */
const pageBytes = 2 * 2 ** 20;

/** The entries and the PLAIN values that go into one data page. */
interface PagePart {
  readonly entries: Buffer;
  readonly values: Buffer;
}

/** The body of the data page that is being written. A thread reuses this buffer for all its pages. */
const page = new Bytes();

/**
 * A column has an entry for each null, scalar value, empty list and list element. An entry is Parquet's definition level,
 * with the `continued` bit set if it is not the first of its list. For example, the rows `NULL`, `{}` and `{7,NULL}` have
 * the entries `null`, `emptyList`, `element` and `nullElement | continued`.
 */
export const levels = { null: 0, value: 1, emptyList: 1, nullElement: 2, element: 3, continued: 4 } as const;

export interface Sink {
  readonly position: number;
  write(data: Uint8Array): void;
}

/** Gathers one column of a row group and writes it as a chunk: data pages, after a dictionary page if values repeat. */
export class ColumnWriter {
  /** The values that are not null, in the PLAIN encoding, except that a boolean takes a whole byte. */
  readonly values = new Bytes();
  /** One of `levels` for each entry. */
  readonly entries = new Bytes();
  private readonly scalar: StoredScalar;
  private readonly physical: Physical;
  private readonly list: boolean;
  private nulls = 0;
  /** The entries of all the chunks' dictionaries so far. It is infinite once a chunk has had values but no dictionary. */
  private distinct = 0;
  /** The least and greatest value of each chunk so far. It is undefined once a chunk has had a NaN. */
  private extremes: Bytes | undefined = new Bytes();

  constructor(readonly field: StoredField) {
    this.list = field.stored.kind === 'list';
    this.scalar = scalarIn(field);
    this.physical = physicalOf(this.scalar);
  }

  /** Writes what was gathered, and returns the ColumnChunk for the footer with its size before compression. */
  flush(sink: Sink): { chunk: ThriftStruct; size: number } {
    const { values, entries } = this;
    const { type, width } = this.physical;
    const start = sink.position;
    const count = this.countValues();
    const dictionary = type === 'boolean' || count === 0 ? undefined : buildDictionary(values, width, count);
    if (count > 0) this.distinct += dictionary?.size ?? Number.POSITIVE_INFINITY;
    let size = 0;
    if (dictionary) {
      const header = DictionaryPageHeader({ num_values: dictionary.size, encoding: Encoding.PLAIN });
      size += writePage(sink, { type: PageType.DICTIONARY_PAGE, dictionary_page_header: header }, dictionary.entries);
    }

    const dataStart = sink.position;
    const encoding = dictionary ? Encoding.RLE_DICTIONARY : Encoding.PLAIN;
    const isKey = !dictionary && keyKinds.includes(this.scalar.kind);
    const minimumRatio = isKey ? minimumRatios.key : minimumRatios.other;
    const whole = { entries: entries.contents(), values: values.contents() };
    const isSplit = !dictionary && !this.list && type !== 'boolean' && width === 0;
    for (const part of isSplit ? splitStrings(whole) : [whole]) {
      page.length = 0;
      this.writeLevels(part.entries);
      if (dictionary) {
        const bits = 32 - Math.clz32(dictionary.size - 1 || 1);
        page.byte(bits);
        packedRun(page, dictionary.indices, bits);
      } else if (type === 'boolean') bitPack(page, new Int32Array(part.values), 1);
      else page.append(part.values);
      const header = DataPageHeader({
        num_values: part.entries.length,
        encoding,
        definition_level_encoding: Encoding.RLE,
        repetition_level_encoding: Encoding.RLE,
      });
      size += writePage(sink, { type: PageType.DATA_PAGE, data_page_header: header }, page, minimumRatio);
    }

    const metadata = ColumnMetaData({
      type: physicalTypes[type],
      encodings: [Encoding.PLAIN, Encoding.RLE, ...(dictionary ? [encoding] : [])],
      path_in_schema: this.list ? [this.field.name, 'list', 'element'] : [this.field.name],
      codec: CompressionCodec.ZSTD,
      num_values: BigInt(entries.length),
      total_uncompressed_size: BigInt(size),
      total_compressed_size: BigInt(sink.position - start),
      data_page_offset: BigInt(dataStart),
      dictionary_page_offset: dictionary && BigInt(start),
      statistics: this.list ? undefined : this.statistics(dictionary?.entries ?? values, entries.length - count),
    });
    values.length = 0;
    entries.length = 0;
    // Parquet has deprecated `file_offset`, but still requires it.
    return { chunk: ColumnChunk({ file_offset: 0n, meta_data: metadata }), size };
  }

  /** Returns the null count and the bounds of all the chunks written. A list column has no summary. */
  summary(): ColumnSummary | undefined {
    if (this.list) return undefined;
    const extremes = this.extremes && extremesOf(this.extremes, this.scalar);
    const bounds = extremes && boundsOf(extremes);
    const { nulls, distinct } = this;
    return { nulls, ...(bounds && boundsAsText(bounds, this.scalar)), ...(Number.isFinite(distinct) && { distinct }) };
  }

  /** Returns how many entries have a value. */
  private countValues(): number {
    const entries = this.entries.contents();
    if (!this.list && !entries.includes(levels.null)) return entries.length;
    const present = this.list ? levels.element : levels.value;
    let count = 0;
    for (let index = 0; index < entries.length; index++) {
      if (((entries[index] as number) & ~levels.continued) === present) count++;
    }
    return count;
  }

  /** Starts the page with the repetition and definition levels of these entries. */
  private writeLevels(entries: Buffer): void {
    const withLengthPrefix = (write: () => void): void => {
      const at = page.reserve(4);
      write();
      page.view.setInt32(at, page.length - at - 4, true);
    };
    if (!this.list && !entries.includes(levels.null)) {
      withLengthPrefix(() => repeatedRun(page, entries.length, levels.value));
      return;
    }
    const definitions = new Int32Array(entries.length);
    const repetitions = new Int32Array(this.list ? entries.length : 0);
    for (let index = 0; index < entries.length; index++) {
      const entry = entries[index] as number;
      if (entry & levels.continued) repetitions[index] = 1;
      definitions[index] = entry & ~levels.continued;
    }
    if (this.list) withLengthPrefix(() => packedRun(page, repetitions, 1));
    withLengthPrefix(() => packedRun(page, definitions, this.list ? 2 : 1));
  }

  /** Returns the Statistics of a chunk, and adds the chunk to the column's summary. */
  private statistics(values: Bytes, nulls: number): ThriftStruct {
    this.nulls += nulls;
    const extremes = extremesOf(values, this.scalar);
    if (extremes) this.remember(extremes);
    else if (values.length > 0) this.extremes = undefined;
    const bounds = extremes && boundsOf(extremes);
    if (!bounds) return Statistics({ null_count: BigInt(nulls) });
    const exact = (value: Buffer): boolean => isExact(value) && !['float', 'double'].includes(this.physical.type);
    return Statistics({
      null_count: BigInt(nulls),
      max_value: bounds.max,
      min_value: bounds.min,
      is_max_value_exact: exact(extremes.max),
      is_min_value_exact: exact(extremes.min),
    });
  }

  private remember({ min, max }: Bounds): void {
    for (const value of [min, max]) {
      if (this.physical.width === 0) this.extremes?.int32(value.length);
      this.extremes?.append(value);
    }
  }
}

/** Cuts a column of strings into pages. Each value is its length in four bytes, and then its bytes. */
function splitStrings({ entries, values }: PagePart): PagePart[] {
  const parts: PagePart[] = [];
  let [firstEntry, start, end] = [0, 0, 0];
  for (let index = 0; values.length - start > pageBytes; index++) {
    if (entries[index] === levels.value) end += 4 + values.readInt32LE(end);
    if (end === values.length) break;
    if (end - start < pageBytes) continue;
    parts.push({ entries: entries.subarray(firstEntry, index + 1), values: values.subarray(start, end) });
    [firstEntry, start] = [index + 1, end];
  }
  return [...parts, { entries: entries.subarray(firstEntry), values: values.subarray(start) }];
}

/** Writes a page, compressed if it shrinks by `minimumRatio`, and returns its size before compression. */
function writePage(
  sink: Sink,
  header: Parameters<typeof PageHeader>[0],
  body: Bytes,
  minimumRatio = minimumRatios.other,
): number {
  const packed = zstd.compress(body.contents(), zstdLevels.usual);
  const compressed =
    packed.length * minimumRatio > body.length ? zstd.compress(body.contents(), zstdLevels.none) : packed;
  const encoded = encodeStruct(
    PageHeader({ ...header, uncompressed_page_size: body.length, compressed_page_size: compressed.length }),
  );
  sink.write(encoded);
  sink.write(compressed);
  return encoded.length + body.length;
}

import zstd from '@foxglove/wasm-zstd';
import { scalarIn } from '../types/layout.ts';
import type { ColumnSummary, StoredField, StoredScalar } from '../types/stored.ts';
import { type Bounds, boundsAsText, boundsOf, extremesOf, isExact } from './bounds.ts';
import { Bytes } from './bytes.ts';
import { bitPack, buildDictionary, packedRun, repeatedRun } from './encodings.ts';
import { type Physical, physicalOf, physicalTypes } from './schema.ts';
import { encodeStruct, type ThriftStruct } from './thrift.ts';

await zstd.isLoaded;

const zstdCodec = 6;
const zstdLevels = { usual: 1, none: -100_000 };

/**
 * How many times smaller compression must make a page to be worth undoing in every scan. Keys and times are what joins
 * and filters read for every row, and zstd takes longer over such a number than DuckDB does.
 */
const leastGains = { key: 3, other: 1.3 };
const keyKinds = ['int', 'long', 'date', 'timestamp', 'timestamptz'];

const encodings = { plain: 0, rle: 3, dictionary: 8 };
const pageTypes = { data: 0, dictionary: 2 };

/** One buffer serves every page of a thread. */
const page = new Bytes();

/** What an entry of a column is: its definition level, plus `continued` for all of a list's but the first. */
export const levels = { null: 0, value: 1, emptyList: 1, nullElement: 2, element: 3, continued: 4 } as const;

export interface Sink {
  readonly position: number;
  write(data: Uint8Array): void;
}

/** Gathers one column of a row group and writes it as a chunk: one data page, after a dictionary if that pays. */
export class ColumnWriter {
  /** The values that are not null, PLAIN, except that a boolean takes a byte. */
  readonly values = new Bytes();
  /** One of `levels` for each entry. */
  readonly entries = new Bytes();
  private readonly scalar: StoredScalar;
  private readonly physical: Physical;
  private readonly list: boolean;
  private nulls = 0;
  /** The extremes of the chunks so far; undefined once a chunk had values but no extremes. */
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
    page.length = 0;
    const count = this.writeLevels();
    const dictionary = type === 'boolean' || count === 0 ? undefined : buildDictionary(values, width, count);
    let size = 0;
    if (dictionary) {
      const header = { 1: pageTypes.dictionary, 7: { 1: dictionary.size, 2: encodings.plain } };
      size += writePage(sink, header, dictionary.entries);
      const bits = 32 - Math.clz32(dictionary.size - 1 || 1);
      page.byte(bits);
      packedRun(page, dictionary.indices, bits);
    } else if (type === 'boolean') bitPack(page, new Int32Array(values.contents()), 1);
    else page.append(values.contents());

    const dataStart = sink.position;
    const encoding = dictionary ? encodings.dictionary : encodings.plain;
    const header = { 1: pageTypes.data, 5: { 1: entries.length, 2: encoding, 3: encodings.rle, 4: encodings.rle } };
    const isKey = !dictionary && keyKinds.includes(this.scalar.kind);
    size += writePage(sink, header, page, isKey ? leastGains.key : leastGains.other);

    const metadata = {
      1: physicalTypes[type],
      2: [encodings.plain, encodings.rle, ...(dictionary ? [encoding] : [])],
      3: this.list ? [this.field.name, 'list', 'element'] : [this.field.name],
      4: zstdCodec,
      5: BigInt(entries.length),
      6: BigInt(size),
      7: BigInt(sink.position - start),
      9: BigInt(dataStart),
      11: dictionary && BigInt(start),
      12: this.list ? undefined : this.statistics(dictionary?.entries ?? values, entries.length - count),
    };
    values.length = entries.length = 0;
    return { chunk: { 2: 0n, 3: metadata }, size };
  }

  /** Of all chunks written. Lists have none. */
  summary(): ColumnSummary | undefined {
    if (this.list) return undefined;
    const extremes = this.extremes && extremesOf(this.extremes, this.scalar);
    const bounds = extremes && boundsOf(extremes);
    return { nulls: this.nulls, ...(bounds && boundsAsText(bounds, this.scalar)) };
  }

  /** Returns how many entries have a value. */
  private writeLevels(): number {
    const entries = this.entries.contents();
    const section = (write: () => void): void => {
      const at = page.reserve(4);
      write();
      page.view.setInt32(at, page.length - at - 4, true);
    };
    if (!this.list && !entries.includes(levels.null)) {
      section(() => repeatedRun(page, entries.length, levels.value));
      return entries.length;
    }
    const definitions = new Int32Array(entries.length);
    const repetitions = new Int32Array(this.list ? entries.length : 0);
    const present = this.list ? levels.element : levels.value;
    let count = 0;
    for (let index = 0; index < entries.length; index++) {
      const entry = entries[index] as number;
      if (entry & levels.continued) repetitions[index] = 1;
      definitions[index] = entry & ~levels.continued;
      if (definitions[index] === present) count++;
    }
    if (this.list) section(() => packedRun(page, repetitions, 1));
    section(() => packedRun(page, definitions, this.list ? 2 : 1));
    return count;
  }

  /** Statistics: nulls (3), maximum (5), minimum (6), and whether each is a value of the column (7, 8). */
  private statistics(values: Bytes, nulls: number): ThriftStruct {
    this.nulls += nulls;
    const extremes = extremesOf(values, this.scalar);
    if (extremes) this.remember(extremes);
    else if (values.length > 0) this.extremes = undefined;
    const bounds = extremes && boundsOf(extremes);
    if (!bounds) return { 3: BigInt(nulls) };
    const exact = (value: Buffer): boolean => isExact(value) && !['float', 'double'].includes(this.physical.type);
    return { 3: BigInt(nulls), 5: bounds.max, 6: bounds.min, 7: exact(extremes.max), 8: exact(extremes.min) };
  }

  private remember({ min, max }: Bounds): void {
    for (const value of [min, max]) {
      if (this.physical.width === 0) this.extremes?.int32(value.length);
      this.extremes?.append(value);
    }
  }
}

/** Returns the page's size before compression. It is left all but uncompressed unless it shrinks by `leastGain`. */
function writePage(sink: Sink, header: ThriftStruct, body: Bytes, leastGain = leastGains.other): number {
  const packed = zstd.compress(body.contents(), zstdLevels.usual);
  const compressed = packed.length * leastGain > body.length ? zstd.compress(body.contents(), zstdLevels.none) : packed;
  const encoded = encodeStruct({ ...header, 2: body.length, 3: compressed.length });
  sink.write(encoded);
  sink.write(compressed);
  return encoded.length + body.length;
}

import { magic } from './format.ts';
import type { FooterMetadata } from './metadata-reader.ts';

/** The bytes from `start` up to, but not including, `end`. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

/**
 * A file's frame is all of it that is not a column chunk: the magic numbers, the footer and any Bloom filters. This is
 * the id that it has among the field ids of the columns, which start at 1.
 */
export const frame = 0;

/** The byte ranges of each column of a file, by field id, and those of its `frame`. */
export type FileMap = ReadonlyMap<number, readonly ByteRange[]>;

/** How much of a file's end is read first. Most footers are shorter than this, and so take one read. */
const tailBytes = 16_384;

/** A footer ends with its length and the magic number. */
const trailerBytes = 8;

/** The file does not end with a Parquet footer, or the footer does not match the file. */
export class InvalidFooterError extends Error {}

/** Reads the footer of a file that is `bytes` long, and works out where its columns lie. */
export async function mapFile(bytes: number, read: (range: ByteRange) => Promise<Buffer>): Promise<FileMap> {
  let tail = await read({ start: Math.max(bytes - tailBytes, 0), end: bytes });
  if (!tail.subarray(-magic.length).equals(magic)) throw new InvalidFooterError('the magic number is wrong');
  const size = tail.readUint32LE(tail.length - trailerBytes) + trailerBytes;
  if (size > bytes) throw new InvalidFooterError('the footer is longer than the file');
  if (size > tail.length) tail = await read({ start: bytes - size, end: bytes });
  const { readMetadata } = await import('./metadata-reader.ts');
  const metadata = await readMetadata(tail.subarray(-size));
  if (!metadata) throw new InvalidFooterError('the footer cannot be decoded');
  return mapOf(metadata, bytes);
}

/**
 * parquet-wasm reports the size of a column chunk but not the offsets of its pages. Our writer and DuckDB's both put the
 * chunks one after another behind the first magic number, in the footer's order, so the sizes give the offsets.
 */
function mapOf({ fieldIds, chunkSizes }: FooterMetadata, bytes: number): FileMap {
  const columns = fieldIds.map((id): [number, ByteRange[]] => [id, []]);
  let start = magic.length;
  for (const sizes of chunkSizes) {
    if (sizes.length !== columns.length) throw new InvalidFooterError('the column chunks do not match the schema');
    for (const [column, size] of sizes.entries()) {
      const end = start + size;
      if (size < 0 || end > bytes) throw new InvalidFooterError('the column chunks do not fit the file');
      columns[column]?.[1].push({ start, end });
      start = end;
    }
  }
  const frameRanges = [
    { start: 0, end: magic.length },
    { start, end: bytes },
  ];
  return new Map([[frame, frameRanges], ...columns]);
}

import { decodeStruct, type ThriftStruct } from './thrift.ts';

export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

/** Stands for all of a file that is not a column chunk: the footer, magic numbers and any filters. */
export const frame = 0;

/** Where each column of a file lies, by field id, and where its `frame` does. */
export type FileMap = ReadonlyMap<number, readonly ByteRange[]>;

/** Most footers are shorter, and so take one read. */
const firstGuess = 16_384;

/** The end of a file is not a Parquet footer that fits it. */
export class InvalidFooterError extends Error {}

export async function mapFile(bytes: number, read: (range: ByteRange) => Promise<Buffer>): Promise<FileMap> {
  let tail = await read({ start: Math.max(bytes - firstGuess, 0), end: bytes });
  if (tail.toString('latin1', tail.length - 4) !== 'PAR1') throw new InvalidFooterError('the magic number is wrong');
  const size = tail.readUint32LE(tail.length - 8) + 8;
  if (size > bytes) throw new InvalidFooterError('the footer is longer than the file');
  if (size > tail.length) tail = await read({ start: bytes - size, end: bytes });
  try {
    return mapOf(decodeStruct(tail.subarray(-size)), bytes);
  } catch (cause) {
    throw new InvalidFooterError('the footer cannot be decoded', { cause });
  }
}

function mapOf(metadata: ThriftStruct, bytes: number): FileMap {
  // A column's elements run down to its one leaf, the element without children (5). The first has its id (9).
  const elements = (metadata[2] as ThriftStruct[]).slice(1);
  const ids = elements.filter((_, index) => !elements[index - 1]?.[5]).map((element) => element[9] as number);
  const chunks = (metadata[4] as ThriftStruct[]).map((rowGroup) =>
    (rowGroup[1] as ThriftStruct[]).map((chunk) => {
      const { 7: length, 9: data, 11: dictionary } = chunk[3] as Record<7 | 9, number> & { 11?: number };
      const start = dictionary || data;
      return { start, end: start + length };
    }),
  );
  const edges = chunks.flat().sort((a, b) => a.start - b.start);
  const gaps = [...edges, { start: bytes }].map(({ start }, index) => ({
    start: edges[index - 1]?.end ?? 0,
    end: start,
  }));
  const isInOrder = ({ start, end }: ByteRange): boolean => Number.isInteger(end - start) && start <= end;
  if (![...edges, ...gaps].every(isInOrder) || chunks.some((rowGroup) => rowGroup.length !== ids.length)) {
    throw new Error('the column chunks do not fit the file or its schema');
  }
  return new Map([
    [frame, gaps.filter(({ start, end }) => start < end)],
    ...ids.map((id, column) => [id, chunks.map((rowGroup) => rowGroup[column] as ByteRange)] as const),
  ]);
}

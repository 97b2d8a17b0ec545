import { createHash, type Hash } from 'node:crypto';
import { open, stat } from 'node:fs/promises';
import type { ColumnSummary } from '../types/stored.ts';
import { type ByteRange, mapFile } from './footer.ts';

/** What a file's bytes are checked against. */
export interface FileDigests {
  readonly bytes: number;
  readonly sha256: string;
  /**
   * The checksum of each column's chunks, by field id, and of the file's frame. They let a reader check only what it
   * reads. Files that the first release wrote have none.
   */
  readonly checksums?: Readonly<Record<number, string | undefined>>;
}

/** What is known of a Parquet file without opening it. */
export interface ParquetFile extends FileDigests {
  readonly rows: number;
  /** The null count and the bounds of each column, by field id. */
  readonly summaries: Readonly<Record<number, ColumnSummary | undefined>>;
}

/** Hashing this much takes well under a millisecond, after which the thread is free for other work. */
const sliceBytes = 256 * 1024;

/** A checksum is the first 66 bits of a SHA-256. Every replica version holds one for each column of each file. */
export function checksumOf(hash: Hash): string {
  return hash.digest('base64url').slice(0, 11);
}

/** Hashes these ranges of a file, in order. What lies past the end of the file is left out. */
export async function hashRanges(path: string, ranges: readonly ByteRange[]): Promise<Hash> {
  const hash = createHash('sha256');
  const slice = Buffer.allocUnsafe(sliceBytes);
  const file = await open(path);
  try {
    for (const { start, end } of ranges) {
      for (let at = start; at < end; ) {
        const { bytesRead } = await file.read(slice, 0, Math.min(sliceBytes, end - at), at);
        if (bytesRead === 0) break;
        hash.update(slice.subarray(0, bytesRead));
        at += bytesRead;
      }
    }
    return hash;
  } finally {
    await file.close();
  }
}

/** Returns the SHA-256 of a whole file in hexadecimal. */
export async function digestOf(path: string): Promise<string> {
  return (await hashRanges(path, [{ start: 0, end: Number.POSITIVE_INFINITY }])).digest('hex');
}

/** Works out the digests of a file that DuckDB wrote. Our own writer computes them as it writes. */
export async function digestsOf(path: string): Promise<FileDigests> {
  const { size: bytes } = await stat(path);
  const checksums: Record<number, string> = {};
  for (const [id, ranges] of await mapFile(bytes, (range) => readRange(path, range))) {
    checksums[id] = checksumOf(await hashRanges(path, ranges));
  }
  return { bytes, sha256: await digestOf(path), checksums };
}

export async function readRange(path: string, { start, end }: ByteRange): Promise<Buffer> {
  const file = await open(path);
  try {
    const { buffer } = await file.read(Buffer.alloc(end - start), 0, end - start, start);
    return buffer;
  } finally {
    await file.close();
  }
}

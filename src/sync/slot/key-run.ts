import { randomBytes, randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { total } from '../../collections/total.ts';
import type { ReplicaFile } from '../../replica/version.ts';
import { diskError } from '../../storage/local.ts';
import type { StoredField } from '../../types/stored.ts';
import { columnName, scan } from '../duckdb.ts';

/**
 * An entry is four 32-bit words: a row's number within the run, and then the 96 bits of its key's digest, least
 * significant first. Digests are salted, so that nobody can choose two keys that share one.
 */
const entryWords = 4;
const topWord = 3;
const pageEntries = 256;
const pageWords = pageEntries * entryWords;
const salt = randomBytes(16).toString('hex');

/** The most rows that a run can number. */
export const mostRunRows = 2 ** 32;

/**
 * Calls `consume` with the entries for the keys in these Parquet files, in the order of their digests. DuckDB does the
 * sorting, in bounded memory.
 */
export async function readEntries(
  connection: DuckDBConnection,
  files: readonly { readonly path: string; readonly rows: number }[],
  key: readonly StoredField[],
  consume: (entries: Uint32Array) => void,
): Promise<void> {
  const { default: bindings } = await import('@duckdb/node-bindings');
  const parts = [`'${salt}'`, ...key.map(columnName)].map((part) => `${part}, 'ASC NULLS LAST'`);
  const firstRows = files.map((_, index) => total(files.slice(0, index), 'rows'));
  const paths = files.map(({ path }) => path);
  const result = await connection.stream(`SELECT md5_number(create_sort_key(${parts}))::UHUGEINT AS digest,
    ([${firstRows}][file_index::BIGINT + 1] + file_row_number)::UINTEGER FROM ${scan(paths, key)} ORDER BY digest`);
  let rows = 0;
  for (let chunk = await result.fetchChunk(); chunk?.rowCount; chunk = await result.fetchChunk()) {
    const [handle, count] = [chunk.chunk, chunk.rowCount];
    const wordsOf = (column: number, width: number): Uint32Array => {
      const bytes = bindings.vector_get_data(bindings.data_chunk_get_vector(handle, column), 4 * width * count);
      return new Uint32Array(new Uint8Array(bytes).buffer);
    };
    const [entries, numbers] = [wordsOf(0, entryWords), wordsOf(1, 1)];
    for (let row = 0; row < count; row++) entries[row * entryWords] = numbers[row] as number;
    consume(entries);
    rows += count;
  }
  // A stream that fails ends without its error.
  if (rows !== total(files, 'rows')) throw new Error('DuckDB could not read all the keys. The disk may be full');
}

/**
 * A temporary file that finds a key's rows in some data files with one read. Its entries are sorted by digest, and
 * memory holds one word for each page of them. A table of 20 million rows takes 320 MB of disk and 0.3 MB of memory.
 */
export class KeyRun {
  private readonly descriptor: number;
  /** The top word of each page's first entry. */
  private readonly fences: Uint32Array;
  private readonly page = new Uint32Array(pageWords);
  private entries = 0;

  /** The caller must `append` the entries of exactly these files. */
  constructor(
    readonly files: readonly ReplicaFile[],
    private readonly folder: string,
  ) {
    const path = join(folder, randomUUID());
    this.descriptor = openSync(path, 'w+');
    // A file without a name goes away with the process.
    rmSync(path);
    this.fences = new Uint32Array(Math.ceil(total(files, 'rows') / pageEntries));
  }

  append(entries: Uint32Array): void {
    for (let at = 0; at < entries.length; at += entryWords, this.entries++) {
      if (this.entries % pageEntries === 0) this.fences[this.entries / pageEntries] = entries[at + topWord] as number;
    }
    try {
      writeFileSync(this.descriptor, entries);
    } catch (error) {
      throw diskError(error, this.folder);
    }
  }

  /** Calls `found` for each row that has the digest of one of these entries. */
  find(wanted: Uint32Array, found: (file: ReplicaFile, position: number) => void): void {
    const { page, fences } = this;
    for (let at = 0; at < wanted.length; at += entryWords) {
      const top = wanted[at + topWord] as number;
      for (let number = this.firstPageOf(top); (fences[number] ?? Number.POSITIVE_INFINITY) <= top; number++) {
        const words = readSync(this.descriptor, page, 0, page.byteLength, number * page.byteLength) / 4;
        for (let entry = 0; entry < words; entry += entryWords) {
          const isEqual =
            page[entry + topWord] === top && page[entry + 2] === wanted[at + 2] && page[entry + 1] === wanted[at + 1];
          if (isEqual) found(...this.locate(page[entry] as number));
        }
      }
    }
  }

  close(): void {
    closeSync(this.descriptor);
  }

  /** Returns the last page that starts below this word, or else the first page. */
  private firstPageOf(top: number): number {
    let [low, high] = [0, this.fences.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((this.fences[middle] as number) < top) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  private locate(row: number): [ReplicaFile, number] {
    let position = row;
    for (const file of this.files) {
      if (position < file.rows) return [file, position];
      position -= file.rows;
    }
    throw new Error('The index of keys is damaged');
  }
}

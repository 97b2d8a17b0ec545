// The libraries take time and memory to load, so this module is imported only when the first footer is read.
import { createRequire } from 'node:module';
import { MessageReader } from 'apache-arrow/ipc/message';
import type * as ParquetWasm from 'parquet-wasm/node';

export interface FooterMetadata {
  /** The field id of each column, in the file's order. */
  readonly fieldIds: readonly number[];
  /** For each row group, the bytes that each of its column chunks takes in the file. */
  readonly chunkSizes: readonly (readonly number[])[];
}

let library: typeof ParquetWasm | undefined;

/** Decodes a footer, given with the length and the magic number that follow it. Returns undefined if it is malformed. */
export async function readMetadata(footer: Buffer): Promise<FooterMetadata | undefined> {
  library ??= loadLibrary();
  const { ParquetFile, readSchema } = library;
  let fieldIds: number[];
  // Some damage makes the WebAssembly trap. Inside `fromFile` that is an uncaught exception, which would end the process,
  // so the synchronous `readSchema` decodes the whole footer first.
  try {
    const schema = new MessageReader(readSchema(footer).intoIPCStream()).readSchema();
    fieldIds = (schema?.fields ?? []).map(({ metadata }) => Number(metadata.get('PARQUET:field_id')));
  } catch (error) {
    // A trap leaves the instance's stack and heap in an unknown state.
    if (error instanceof WebAssembly.RuntimeError) library = undefined;
    return undefined;
  }
  const file = await ParquetFile.fromFile(new Blob([new Uint8Array(footer)]));
  const metadata = freeAfter(file, () => file.metadata());
  const chunkSizes = freeAfter(metadata, () => metadata.rowGroups())
    .map((rowGroup) => freeAfter(rowGroup, () => rowGroup.columns()))
    .map((chunks) => chunks.map((chunk) => freeAfter(chunk, () => chunk.compressedSize())));
  return { fieldIds, chunkSizes };
}

/** Returns a new instance of parquet-wasm. It is kept out of the module cache, so that it can be replaced. */
function loadLibrary(): typeof ParquetWasm {
  const require = createRequire(import.meta.url);
  const path = require.resolve('parquet-wasm/node');
  const loaded = require(path);
  delete require.cache[path];
  return loaded;
}

/** Uses an object that lives in WebAssembly's memory, and frees it without waiting for the garbage collector. */
function freeAfter<Result>(handle: { free(): void }, use: () => Result): Result {
  try {
    return use();
  } finally {
    handle.free();
  }
}

import type { DuckDBDataChunk } from '@duckdb/node-api';
import bindings from '@duckdb/node-bindings';
import type { ColumnEncoding } from '../../compiler/values/output.ts';
import type { Rows } from '../../engine/interface.ts';
import { dates, timestamps } from './datetimes.ts';
import { numbers } from './numbers.ts';
import { strings } from './strings.ts';
import { type Encoder, isNull, type Vector } from './vector.ts';

/** Rows whose buffer is shared with nothing else, so that it can be transferred to another thread. */
export type OwnRows = Rows & { readonly bytes: Uint8Array<ArrayBuffer> };

/** Chunks are encoded here and then copied out. One that may not fit gets a buffer of its own. */
const scratch = new DataView(new ArrayBuffer(4 * 1024 * 1024));

/** DataRow messages for a chunk, made from DuckDB's memory with no object for a row or a value. */
export function dataRows(chunk: DuckDBDataChunk, encodings: readonly ColumnEncoding[]): OwnRows {
  const count = chunk.rowCount;
  const columns = encodings.map((encoding, index) => {
    const handle = bindings.data_chunk_get_vector(chunk.chunk, index);
    const validity = bindings.vector_get_validity(handle, Math.ceil(count / 64) * 8);
    const vector: Vector = { count, validity, data: (width) => bindings.vector_get_data(handle, count * width) };
    const { maxBytes, write } = encoderOf(encoding, vector);
    return { validity, maxBytes, write };
  });
  const maxBytes = columns.reduce((sum, column) => sum + 4 * count + column.maxBytes, 7 * count);
  const out = maxBytes <= scratch.byteLength ? scratch : new DataView(new ArrayBuffer(maxBytes));

  let end = 0;
  for (let row = 0; row < count; row++) {
    const start = end;
    end += 7;
    for (const { validity, write } of columns) {
      const at = end + 4;
      const isMissing = isNull(validity, row);
      end = isMissing ? at : write(row, out, at);
      out.setInt32(at - 4, isMissing ? -1 : end - at);
    }
    out.setUint8(start, 0x44);
    out.setInt32(start + 1, end - start - 1);
    out.setUint16(start + 5, columns.length);
  }
  const bytes = new Uint8Array(out.buffer, 0, end);
  return { count, bytes: out === scratch ? new Uint8Array(bytes) : bytes };
}

function encoderOf(encoding: ColumnEncoding, vector: Vector): Encoder {
  switch (encoding.kind) {
    case 'bytes':
      return strings(vector, encoding.width ?? 0);
    case 'number':
      return numbers(vector, encoding);
    case 'date':
      return dates(vector);
    case 'timestamp':
      return timestamps(vector, '');
    case 'timestamptz':
      return timestamps(vector, '+00');
  }
}

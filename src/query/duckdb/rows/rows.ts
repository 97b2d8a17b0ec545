import type { DuckDBDataChunk } from '@duckdb/node-api';
import bindings from '@duckdb/node-bindings';
import type { ColumnEncoding } from '../../compiler/values/output.ts';
import type { Rows } from '../../engine/interface.ts';
import { bigEndian, binaryDates, binaryIntervals, binaryTimestamps, binaryUuids } from './binary.ts';
import { binaryArrays, binaryRanges, binaryRecords } from './binary-containers.ts';
import { binaryNumerics } from './binary-numeric.ts';
import { dates, timestamps } from './datetimes.ts';
import { numbers } from './numbers.ts';
import { strings } from './strings.ts';
import { type Encoder, type Field, type Vector, writeField } from './vector.ts';

/** Rows whose buffer is shared with nothing else, so that it can be transferred to another thread. */
export type OwnRows = Rows & { readonly bytes: Uint8Array<ArrayBuffer> };

/** Chunks are encoded here and then copied out. One that may not fit gets a buffer of its own. */
const scratch = new DataView(new ArrayBuffer(4 * 1024 * 1024));

/** DataRow messages for a chunk, made from DuckDB's memory with no object for a row or a value. */
export function dataRows(chunk: DuckDBDataChunk, encodings: readonly ColumnEncoding[]): OwnRows {
  const count = chunk.rowCount;
  const columns = encodings.map((encoding, index) =>
    fieldOf(encoding, bindings.data_chunk_get_vector(chunk.chunk, index), count),
  );
  const maxBytes = columns.reduce((sum, column) => sum + 4 * count + column.maxBytes, 7 * count);
  const out = maxBytes <= scratch.byteLength ? scratch : new DataView(new ArrayBuffer(maxBytes));

  let end = 0;
  for (let row = 0; row < count; row++) {
    const start = end;
    end += 7;
    for (const column of columns) end = writeField(column, row, out, end);
    out.setUint8(start, 0x44);
    out.setInt32(start + 1, end - start - 1);
    out.setUint16(start + 5, columns.length);
  }
  const bytes = new Uint8Array(out.buffer, 0, end);
  return { count, bytes: out === scratch ? new Uint8Array(bytes) : bytes };
}

/** Makes the encoder for the first `count` values of a vector. */
export function fieldOf(encoding: ColumnEncoding, handle: bindings.Vector, count: number): Field {
  // The child of lists that are all empty may have no memory.
  if (count === 0) return { validity: null, maxBytes: 0, write: (_row, _out, at) => at };
  const validity = bindings.vector_get_validity(handle, Math.ceil(count / 64) * 8);
  const vector: Vector = { count, validity, data: (width) => bindings.vector_get_data(handle, count * width) };
  const { maxBytes, write } = encoderOf(encoding, vector, handle);
  return { validity, maxBytes, write };
}

function encoderOf(encoding: ColumnEncoding, vector: Vector, handle: bindings.Vector): Encoder {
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
    case 'bigEndian':
      return bigEndian(vector, encoding.width);
    case 'binaryDate':
      return binaryDates(vector);
    case 'binaryTimestamp':
      return binaryTimestamps(vector);
    case 'binaryInterval':
      return binaryIntervals(vector);
    case 'binaryUuid':
      return binaryUuids(vector);
    case 'binaryNumeric':
      return binaryNumerics(vector.count, encoderOf(encoding.text, vector, handle));
    case 'binaryArray': {
      const size = bindings.list_vector_get_size(handle);
      const elements = fieldOf(encoding.element.encoding, bindings.list_vector_get_child(handle), size);
      return binaryArrays(vector, size, { ...elements, typeId: encoding.element.typeId });
    }
    case 'binaryRange': {
      const child = (each: ColumnEncoding, index: number): Field =>
        fieldOf(each, bindings.struct_vector_get_child(handle, index), vector.count);
      const bounds = [child(encoding.bound, 1), child(encoding.bound, 2)];
      return binaryRanges(vector.count, child({ kind: 'bigEndian', width: 1 }, 0), bounds);
    }
    case 'binaryRecord': {
      const fields = encoding.fields.map((field, index) => ({
        ...fieldOf(field.encoding, bindings.struct_vector_get_child(handle, index), vector.count),
        typeId: field.typeId,
      }));
      return binaryRecords(vector.count, fields);
    }
  }
}

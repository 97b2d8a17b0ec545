import { isAscii } from 'node:buffer';
import { dataRow } from './backend.ts';
import { eachRow, valuesOf } from './data-rows.ts';
import { type Encoding, invalidBytes } from './encodings.ts';
import { sqlError } from './errors.ts';
import type { Format } from './frontend.ts';

/** Types whose binary form is text, after an ASCII version byte at most: name, text, json, xml, varchar and so on. */
const textTypes = new Set([19, 25, 114, 142, 705, 1042, 1043, 3802, 4072]);

/** Built-in types whose binary form has text among other things: arrays of those, records, tsvector and tsquery. */
const mixedTypes = new Set([143, 199, 1003, 1009, 1014, 1015, 2249, 2287, 3614, 3615, 3643, 3645, 3807, 4073]);

const firstUserType = 16384;

function isText(value: Buffer, format: Format | undefined, type: number, encoding: Encoding): boolean {
  if (format !== 'binary' || textTypes.has(type)) return true;
  if (!encoding.converts || !(mixedTypes.has(type) || type >= firstUserType) || isAscii(value)) return false;
  throw sqlError('0A000', `cannot convert a binary value of type ${type} to or from encoding "${encoding.name}"`, {
    hint: 'Use the text format, or client_encoding UTF8.',
  });
}

/** Checks a bound value's text and makes it UTF-8. */
export function parameterToUtf8(value: Buffer, format: Format, type: number, encoding: Encoding): Buffer {
  if (!isText(value, format, type, encoding)) return value;
  if (value.includes(0)) throw invalidBytes(encoding.name);
  const text = encoding.decode(value);
  return encoding.converts ? Buffer.from(text) : value;
}

/** Converts DataRow messages from UTF-8 to the client's encoding. */
export function rowsFromUtf8(
  bytes: Uint8Array,
  formats: readonly Format[],
  columns: readonly { readonly typeId: number }[],
  encoding: Encoding,
): Uint8Array {
  if (!encoding.converts) return bytes;
  const convert = (value: Buffer | null, index: number): Buffer | null =>
    value && !isAscii(value) && isText(value, formats[index], columns[index]?.typeId ?? 0, encoding)
      ? encoding.encode(value.toString())
      : value;
  return Buffer.concat(Array.from(eachRow(bytes), (row) => dataRow(valuesOf(row).map(convert))));
}

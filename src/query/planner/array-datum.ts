import type { Type } from '../catalog/catalog.ts';

const integerWidths: Readonly<Record<string, number>> = { int2: 2, int4: 4, int8: 8 };

/** An element is quoted if it would otherwise be read as a null, or as part of the array's syntax. */
const needsQuotes = /^$|^null$|["\\{}, \t\n\r\v\f]/i;

/**
 * Prints a plain array of integers or strings from its bytes in Postgres's memory. A long IN list is such an array, and
 * reading it here is several times faster than asking Postgres. The result is undefined for any other array.
 *
 * The header has six 32-bit fields: the size, the number of dimensions, an offset that is 0 unless there are nulls, the
 * type of the elements, their count and the first subscript. A string has its size before it, and is padded to four bytes.
 */
export function arrayText(bytes: Buffer, element: Type): string | undefined {
  const width = integerWidths[element.name];
  const isText = element.name === 'text' || element.name === 'varchar';
  if (bytes.length < 24 || (width === undefined && !isText)) return undefined;
  const [size = 0, dimensions, nullsOffset, , count = 0, first] = [0, 4, 8, 12, 16, 20].map((at) =>
    bytes.readInt32LE(at),
  );
  if (size !== bytes.length * 4 || dimensions !== 1 || nullsOffset !== 0 || first !== 1) return undefined;

  const items: string[] = [];
  for (let at = 24; items.length < count; ) {
    if (width !== undefined) {
      items.push(String(width === 8 ? bytes.readBigInt64LE(at) : bytes.readIntLE(at, width)));
      at += width;
      continue;
    }
    // The two low bits of a size are flags, which are set for a short or compressed value.
    const header = bytes.readUInt32LE(at);
    if (header % 4 !== 0) return undefined;
    const text = bytes.toString('utf8', at + 4, at + header / 4);
    items.push(needsQuotes.test(text) ? `"${text.replace(/["\\]/g, '\\$&')}"` : text);
    at += Math.ceil(header / 16) * 4;
  }
  return `{${items.join(',')}}`;
}

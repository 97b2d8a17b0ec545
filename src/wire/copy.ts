import { copyData, dataRow } from './backend.ts';
import { eachRow, lengthOfRows } from './data-rows.ts';
import type { Encoding } from './encodings.ts';

/** Turns DataRow messages into CopyData messages, one for each row. */
export interface CopyEncoder {
  start(): Buffer[];
  /** This may overwrite `bytes`. */
  rows(bytes: Uint8Array): Buffer[];
  end(): Buffer[];
}

export interface TextLayout {
  readonly csv: boolean;
  readonly header: boolean;
  readonly delimiter: string;
  readonly null: string;
  readonly quote: string;
  readonly escape: string;
  /** Whether each column is always quoted. */
  readonly forceQuote: readonly boolean[];
  readonly encoding: Encoding;
}

const copyDataType = 0x64;

/** A row of binary COPY has the same layout as a DataRow message, so only the type of each message changes. */
export function binaryEncoder(): CopyEncoder {
  let signature: Buffer | undefined = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
  function messages(bytes: Uint8Array): Buffer[] {
    const all = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const view = new DataView(all.buffer, all.byteOffset, all.length);
    for (let start = 0; start < all.length; start += 1 + view.getInt32(start + 1)) all[start] = copyDataType;
    if (!signature || all.length === 0) return [all];
    // Clients expect the signature in one message with whatever follows it.
    const firstEnd = lengthOfRows(all, 1);
    const first = copyData(Buffer.concat([signature, all.subarray(5, firstEnd)]));
    signature = undefined;
    return [first, all.subarray(firstEnd)];
  }
  return { start: () => [], rows: messages, end: () => messages(copyData(Buffer.of(0xff, 0xff))) };
}

/** The text and CSV formats. Every special character is ASCII, so the fields are escaped as bytes of UTF-8. */
export function textEncoder(layout: TextLayout, names: readonly string[]): CopyEncoder {
  const writeField = layout.csv ? csvField(layout, names.length) : textField(layout);
  const delimiter = layout.delimiter.charCodeAt(0);
  const nullText = Buffer.from(layout.null);

  function lines(rows: Uint8Array, forceQuote: readonly boolean[]): Buffer[] {
    const view = new DataView(rows.buffer, rows.byteOffset, rows.length);
    // Escaping at most doubles a value, and a null takes four bytes of a DataRow.
    const out = Buffer.allocUnsafe(rows.length * Math.max(2, Math.ceil((nullText.length + 1) / 4)));
    let at = 0;
    for (let offset = 0; offset < rows.length; ) {
      const start = at;
      at += 5;
      offset += 7;
      for (let column = 0; column < names.length; column++) {
        if (column > 0) out[at++] = delimiter;
        const length = view.getInt32(offset);
        const valueStart = offset + 4;
        offset = valueStart + Math.max(length, 0);
        if (length >= 0) at = writeField(rows, valueStart, offset, out, at, forceQuote[column] ?? false);
        else at = copyBytes(nullText, 0, nullText.length, out, at);
      }
      out[at++] = newline;
      out[start] = copyDataType;
      out.writeInt32BE(at - start - 1, start + 1);
    }
    const messages = out.subarray(0, at);
    if (!layout.encoding.converts) return [messages];
    return Array.from(eachRow(messages), (message) => copyData(layout.encoding.encode(message.toString('utf8', 5))));
  }
  return {
    start: () => (layout.header ? lines(dataRow(names.map((name) => Buffer.from(name))), []) : []),
    rows: (bytes) => lines(bytes, layout.forceQuote),
    end: () => [],
  };
}

/** Writes the bytes of `source` from `start` to `end` as one field, and returns where the field ends in `out`. */
type FieldWriter = (
  source: Uint8Array,
  start: number,
  end: number,
  out: Buffer,
  at: number,
  forceQuote: boolean,
) => number;

const [newline, backslash] = [0x0a, 0x5c];
const escapeLetters: Record<string, string> = { '\b': 'b', '\f': 'f', '\n': 'n', '\r': 'r', '\t': 't', '\v': 'v' };

function textField({ delimiter }: TextLayout): FieldWriter {
  // For each byte that needs a backslash, this holds the byte to write after it.
  const escapes = new Uint8Array(256);
  for (const character of ['\\', delimiter, ...Object.keys(escapeLetters)]) {
    escapes[character.charCodeAt(0)] = (escapeLetters[character] ?? character).charCodeAt(0);
  }
  return (source, start, end, out, fieldStart) => {
    let at = fieldStart;
    for (let index = start; index < end; index++) {
      const byte = source[index] as number;
      const escaped = escapes[byte];
      if (escaped) out[at++] = backslash;
      out[at++] = escaped || byte;
    }
    return at;
  };
}

function csvField(layout: TextLayout, columns: number): FieldWriter {
  const [quote, escapeByte] = [layout.quote.charCodeAt(0), layout.escape.charCodeAt(0)];
  const needsQuotes = new Uint8Array(256);
  for (const character of [layout.delimiter, layout.quote, '\n', '\r']) needsQuotes[character.charCodeAt(0)] = 1;
  // Without quotes, these would read as a null or as the end of the data.
  const reserved = [layout.null, ...(columns === 1 ? ['\\.'] : [])].map((text) => Buffer.from(text));

  return (source, start, end, out, fieldStart, forceQuote) => {
    let isQuoted = forceQuote;
    for (const text of reserved) isQuoted ||= text.length === end - start && text.compare(source, start, end) === 0;
    for (let index = start; index < end && !isQuoted; index++) isQuoted = needsQuotes[source[index] as number] === 1;
    if (!isQuoted) return copyBytes(source, start, end, out, fieldStart);
    let at = fieldStart;
    out[at++] = quote;
    for (let index = start; index < end; index++) {
      const byte = source[index] as number;
      if (byte === quote || byte === escapeByte) out[at++] = escapeByte;
      out[at++] = byte;
    }
    out[at++] = quote;
    return at;
  };
}

/** For short fields, a loop is faster than a call of `Buffer.copy`. */
function copyBytes(source: Uint8Array, start: number, end: number, out: Buffer, at: number): number {
  for (let index = start; index < end; index++) out[at + index - start] = source[index] as number;
  return at + end - start;
}

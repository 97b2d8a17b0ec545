import { copyData } from './backend.ts';
import { eachRow, valuesOf } from './data-rows.ts';
import type { Encoding } from './encodings.ts';

/** Turns DataRow messages into CopyData messages, one for each row. */
export interface CopyEncoder {
  start(): Buffer[];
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

export function binaryEncoder(): CopyEncoder {
  // Clients expect the signature in one message with whatever follows it.
  let signature: Buffer | undefined = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
  const tuple = (bytes: Buffer): Buffer => {
    const message = copyData(signature ? Buffer.concat([signature, bytes]) : bytes);
    signature = undefined;
    return message;
  };
  return {
    start: () => [],
    rows: (bytes) => Array.from(eachRow(bytes), (row) => tuple(row.subarray(5))),
    end: () => [tuple(Buffer.of(0xff, 0xff))],
  };
}

export function textEncoder(layout: TextLayout, names: readonly string[]): CopyEncoder {
  const field = layout.csv ? csvField(layout, names.length) : textField(layout);
  const line = (fields: string[]): Buffer => copyData(layout.encoding.encode(`${fields.join(layout.delimiter)}\n`));
  return {
    start: () => (layout.header ? [line(names.map((name) => field(name, false)))] : []),
    rows: (bytes) =>
      Array.from(eachRow(bytes), (row) =>
        line(valuesOf(row).map((value, i) => (value ? field(value.toString(), layout.forceQuote[i]) : layout.null))),
      ),
    end: () => [],
  };
}

type FieldEncoder = (text: string, forceQuote?: boolean) => string;

const escapeLetters: Record<string, string> = { '\b': 'b', '\f': 'f', '\n': 'n', '\r': 'r', '\t': 't', '\v': 'v' };

function textField({ delimiter }: TextLayout): FieldEncoder {
  const special = anyOf(['\\', delimiter, ...Object.keys(escapeLetters)]);
  return (text) => text.replace(special, (character) => `\\${escapeLetters[character] ?? character}`);
}

function csvField(layout: TextLayout, columns: number): FieldEncoder {
  const needsQuotes = anyOf([layout.delimiter, layout.quote, '\n', '\r']);
  const needsEscape = anyOf([layout.quote, layout.escape]);
  return (text, forceQuote) => {
    // Without quotes, these would be read as a null or as the end of the data.
    const ambiguous = text === layout.null || (columns === 1 && text === '\\.');
    if (!forceQuote && !ambiguous && text.search(needsQuotes) < 0) return text;
    return layout.quote + text.replace(needsEscape, (character) => layout.escape + character) + layout.quote;
  };
}

function anyOf(characters: readonly string[]): RegExp {
  return new RegExp(
    `[${characters.map((character) => `\\u{${character.charCodeAt(0).toString(16)}}`).join('')}]`,
    'gu',
  );
}

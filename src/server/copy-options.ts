import type { Column, Format } from '../query/engine/interface.ts';
import { binaryEncoder, type CopyEncoder, type TextLayout, textEncoder } from '../wire/copy.ts';
import { type Encoding, findEncoding } from '../wire/encodings.ts';
import { sqlError } from '../wire/errors.ts';
import type { Copy } from './commands/command.ts';

export interface CopyFormat {
  readonly format: Format;
  readonly encoding: Encoding;
  readonly encoder: CopyEncoder;
}

const formatsAllowing: Record<string, readonly string[]> = {
  format: ['text', 'csv', 'binary'],
  encoding: ['text', 'csv', 'binary'],
  header: ['text', 'csv'],
  delimiter: ['text', 'csv'],
  null: ['text', 'csv'],
  quote: ['csv'],
  escape: ['csv'],
  force_quote: ['csv'],
};

/** Checks the options of COPY TO as Postgres does. */
export function copyFormat(options: Copy['options'], columns: readonly Column[], clientEncoding: Encoding): CopyFormat {
  const given = new Map(options);
  if (given.size < options.length) throw sqlError('42601', 'conflicting or redundant options');
  const text = (name: string, otherwise: string): string => String(given.get(name) ?? otherwise);
  const format = text('format', 'text');
  if (!formatsAllowing.format?.includes(format)) throw sqlError('22023', `COPY format "${format}" not recognized`);
  const header = /^(true|on|1)$/i.test(text('header', 'false'));
  if (/^(false|off|0)$/i.test(text('header', 'false'))) given.delete('header');
  else if (!header) throw sqlError('42601', 'header requires a Boolean value');
  for (const name of given.keys()) {
    if (!Object.hasOwn(formatsAllowing, name)) throw sqlError('42601', `option "${name}" not recognized for COPY TO`);
    if (formatsAllowing[name]?.includes(format)) continue;
    const code = name === 'delimiter' || name === 'null' ? '42601' : '0A000';
    throw sqlError(code, `cannot specify ${name.toUpperCase()} in ${format.toUpperCase()} mode`);
  }
  const encoding = findEncoding(text('encoding', clientEncoding.name));
  if (!encoding) throw sqlError('22023', 'argument to option "encoding" must be a valid encoding name');
  if (format === 'binary') return { format, encoding, encoder: binaryEncoder() };

  const csv = format === 'csv';
  const names = columns.map(({ name }) => name);
  const quote = text('quote', '"');
  const layout: TextLayout = {
    csv,
    header,
    delimiter: text('delimiter', csv ? ',' : '\t'),
    null: text('null', csv ? '' : '\\N'),
    quote,
    escape: text('escape', quote),
    forceQuote: forcedQuotes(given.get('force_quote') ?? [], names),
    encoding,
  };
  requireReadable(layout);
  return { format: 'text', encoding, encoder: textEncoder(layout, names) };
}

function forcedQuotes(forced: string | readonly string[], names: readonly string[]): boolean[] {
  if (forced === '*') return names.map(() => true);
  if (typeof forced === 'string')
    throw sqlError('22023', 'argument to option "force_quote" must be a list of column names');
  const unknown = forced.find((name) => !names.includes(name));
  if (unknown) throw sqlError('42703', `column "${unknown}" does not exist`);
  return names.map((name) => forced.includes(name));
}

/** Refuses a layout that could not be read back. */
function requireReadable(layout: TextLayout): void {
  for (const name of ['delimiter', 'quote', 'escape'] as const) {
    if (Buffer.byteLength(layout[name]) !== 1)
      throw sqlError('0A000', `COPY ${name} must be a single one-byte character`);
  }
  const { csv, delimiter, quote } = layout;
  if (csv ? `\r\n${quote}`.includes(delimiter) : /[\r\n\\.a-z0-9]/.test(delimiter)) {
    throw sqlError('22023', `COPY delimiter cannot be ${JSON.stringify(delimiter)}`);
  }
  const clash = ['\r', '\n', delimiter, ...(csv ? [quote] : [])].find((character) => layout.null.includes(character));
  if (clash) throw sqlError('22023', `COPY null representation cannot hold ${JSON.stringify(clash)}`);
}

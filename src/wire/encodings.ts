import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import { sqlError } from './errors.ts';

/** A `client_encoding`. The server's own text is always UTF-8. */
export interface Encoding {
  /** The name as Postgres prints it. */
  readonly name: string;
  /** False if bytes pass through as they are. */
  readonly converts: boolean;
  decode(bytes: Buffer): string;
  /** A character that the encoding lacks is an error, or `?` if `lossy`. */
  encode(text: string, lossy?: boolean): Buffer;
}

export const utf8: Encoding = {
  name: 'UTF8',
  converts: false,
  decode(bytes) {
    if (!isUtf8(bytes)) throw invalidBytes('UTF8');
    return bytes.toString();
  },
  encode: (text) => Buffer.from(text),
};

/** Each entry has Postgres's name for an encoding, then iconv-lite's, then other spellings that Postgres accepts. */
const codecs: readonly (readonly [string, string, ...string[]])[] = [
  ...[1, 2, 3, 4, 9, 10, 13, 14, 15, 16].map((part, index) => [`LATIN${index + 1}`, `iso8859${part}`] as const),
  ...[5, 6, 7, 8].map((part) => [`ISO_8859_${part}`, `iso8859${part}`] as const),
  ...[874, 1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 1258].map(
    (page) => [`WIN${page}`, `windows${page}`] as const,
  ),
  ['WIN866', 'cp866', 'alt'],
  ['KOI8R', 'koi8r', 'koi8'],
  ['KOI8U', 'koi8u'],
  ['SJIS', 'shiftjis', 'mskanji', 'win932'],
  ['EUC_JP', 'eucjp'],
  ['EUC_CN', 'euccn'],
  ['EUC_KR', 'euckr'],
  ['UHC', 'cp949', 'win949'],
  ['GBK', 'gbk', 'win936'],
  ['GB18030', 'gb18030'],
  ['BIG5', 'big5', 'win950'],
];

export function findEncoding(spelling: string): Encoding | undefined {
  const bare = (name: string): string => name.replace(/[^a-z0-9]/gi, '').toLowerCase();
  const wanted = bare(spelling);
  if (wanted === 'utf8' || wanted === 'unicode') return utf8;
  if (wanted === 'sqlascii') return { ...utf8, name: 'SQL_ASCII' };
  const found = codecs.find((names) => names.some((name) => bare(name) === wanted));
  return found && converter(found[0], found[1]);
}

function converter(name: string, codec: string): Encoding {
  // Few sessions need iconv-lite, so it is not loaded at start-up.
  const iconv: typeof import('iconv-lite') = createRequire(import.meta.url)('iconv-lite');
  const read = (bytes: Buffer): string => iconv.decode(bytes, codec, { stripBOM: false });
  const survives = (text: string): boolean => text !== '\ufffd' && read(iconv.encode(text, codec)) === text;
  return {
    name,
    converts: true,
    decode(bytes) {
      const text = read(bytes);
      if (text.includes('\ufffd')) throw invalidBytes(name);
      return text;
    },
    encode(text, lossy = false) {
      const bytes = iconv.encode(text, codec);
      if (lossy || (read(bytes) === text && !text.includes('\ufffd'))) return bytes;
      const missing = Buffer.from([...text].find((character) => !survives(character)) ?? '');
      const sequence = [...missing].map((byte) => `0x${byte.toString(16)}`).join(' ');
      throw sqlError(
        '22P05',
        `character with byte sequence ${sequence} in encoding "UTF8" has no equivalent in encoding "${name}"`,
      );
    },
  };
}

export function invalidBytes(encoding: string): Error {
  return sqlError('22021', `invalid byte sequence for encoding "${encoding}"`);
}

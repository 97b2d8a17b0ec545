import { memoize } from '../../../collections/memoize.ts';
import { findEncoding } from '../../../wire/encodings.ts';
import type { Collation } from '../../catalog/catalog.ts';
import { raise } from '../context.ts';
import { literal, type Sql, sql } from '../sql.ts';
import { Unsupported } from '../unsupported.ts';
import type { Value } from './value.ts';

/**
 * The two arguments of a `translate` that replaces each non-ASCII character of a single-byte encoding by the character
 * whose code point is its byte. For WIN1252, `€` becomes U+0080.
 */
const upperHalfOf = memoize((name: string): { characters: string; bytes: string } | undefined => {
  const encoding = /^(LATIN|ISO|WIN|KOI)/.test(name) ? findEncoding(name) : undefined;
  if (!encoding) return undefined;
  const half = { characters: '', bytes: '' };
  for (let byte = 0x80; byte <= 0xff; byte++) {
    try {
      half.characters += encoding.decode(Buffer.of(byte));
      half.bytes += String.fromCharCode(byte);
    } catch {
      // This byte stands for no character.
    }
  }
  return half;
});

/**
 * A key that sorts text by its bytes in the source's encoding, as the C collation does there. In WIN1252, `€` is the
 * byte 0x80 and so comes before `é`, though it comes after it in Unicode.
 */
export function encodedKey(text: Value, encoding: string, { isDefault }: Collation): Sql {
  const half = upperHalfOf(encoding);
  // The embedded Postgres can imitate this order, but only as its default collation.
  if (!half && isDefault && findEncoding(encoding)) throw new Unsupported(`sorting text by its bytes in ${encoding}`);
  const nonAsciiKey = half
    ? sql`translate(${text}, ${literal(half.characters)}, ${literal(half.bytes)})`
    : raise('0A000', `sorting text that is not ASCII by its bytes in ${encoding} is not supported`);
  return sql`CASE WHEN strlen(${text}) > length(${text}) THEN ${nonAsciiKey} ELSE ${text} END`;
}

/** The hash of some rows' ids, which Postgres and the sync can both compute. It is the XOR of a hash of each row. */

/**
 * Returns the aggregate that has Postgres compute the hash. An xid has no cast to a number, so the difference between
 * its age and that of a fixed xid is used, which stays the same from run to run.
 */
export function rowHashSql(xmin = 'xmin'): string {
  return `pg_catalog.bit_xor(pg_catalog.hashtidextended(ctid,
    (pg_catalog.age(${xmin})::int8 - (SELECT pg_catalog.age('3'::xid))) & 4294967295))`;
}

/** The state that Postgres starts from for a key of six bytes. */
const initial = (0x9e3779b9 + 6 + 3923095) | 0;

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}

/**
 * Adds a row to the hash whose low and high words are at `at` and `at + 1`. `hashtidextended` is Bob Jenkins's lookup3
 * of a ctid's three 16-bit fields. Postgres gets other results on a big-endian machine, and for rows that were frozen
 * before version 9.4. The sync then fetches more row ids than it needs, and still finds the right changes.
 */
export function addToHash(words: Int32Array, at: number, block: number, offset: number, xmin: number): void {
  const seed = (3 - xmin) | 0;
  let a = initial;
  let b = (initial + seed) | 0;
  let c = initial;
  if (seed !== 0) {
    a = (a - c) ^ rotate(c, 4);
    c = (c + b) | 0;
    b = (b - a) ^ rotate(a, 6);
    a = (a + c) | 0;
    c = (c - b) ^ rotate(b, 8);
    b = (b + a) | 0;
    a = (a - c) ^ rotate(c, 16);
    c = (c + b) | 0;
    b = (b - a) ^ rotate(a, 19);
    a = (a + c) | 0;
    c = (c - b) ^ rotate(b, 4);
    b = (b + a) | 0;
  }
  a = (a + rotate(block, 16)) | 0;
  b = (b + offset) | 0;
  c = ((c ^ b) - rotate(b, 14)) | 0;
  a = ((a ^ c) - rotate(c, 11)) | 0;
  b = ((b ^ a) - rotate(a, 25)) | 0;
  c = ((c ^ b) - rotate(b, 16)) | 0;
  a = ((a ^ c) - rotate(c, 4)) | 0;
  b = ((b ^ a) - rotate(a, 14)) | 0;
  c = ((c ^ b) - rotate(b, 24)) | 0;
  (words[at] as number) ^= c;
  (words[at + 1] as number) ^= b;
}

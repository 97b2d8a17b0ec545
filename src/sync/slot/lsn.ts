/** A position in the write-ahead log, in bytes. Postgres prints it as two hexadecimal halves, such as `16/B374D848`. */
export type Lsn = bigint;

export function parseLsn(text: string): Lsn {
  const [high, low] = text.split('/');
  return (BigInt(`0x${high}`) << 32n) + BigInt(`0x${low}`);
}

export function lsnText(lsn: Lsn): string {
  return `${(lsn >> 32n).toString(16)}/${(lsn & 0xffff_ffffn).toString(16)}`.toUpperCase();
}

export function laterOf(a: Lsn, b: Lsn): Lsn {
  return a > b ? a : b;
}

/** What a source database's locale decides: its default collation, the order of its bytes, and its money. */
export interface Locale {
  readonly provider: 'libc' | 'icu' | 'builtin';
  /** For ICU and the builtin provider, this is that provider's locale. */
  readonly collate: string;
  readonly ctype: string;
  /** The database's encoding, if its bytes do not sort as Unicode's code points do. The C collation sorts by them. */
  readonly encoding?: string;
  /** This is absent if `lc_monetary` is C. */
  readonly money?: MoneyFormat;
}

/** How the source prints money. Postgres shows a locale's rules only through what it prints. */
export interface MoneyFormat {
  /** The value of `lc_monetary`. */
  readonly name: string;
  readonly symbol: string;
  readonly fractionDigits: number;
  /**
   * How the source prints an amount of `sampleUnits` in the currency's smallest unit, and how it prints the negation.
   */
  readonly positive: string;
  readonly negative: string;
}

export const sampleUnits = 123_456_789_012_345;

/** Whether money looks the same under this `lc_monetary` as it is stored. */
export function printsMoneyAsC(name: string): boolean {
  return /^(|C|POSIX|en_US)(\.[\w-]+)?$/.test(name);
}

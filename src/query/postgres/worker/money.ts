import { type MoneyFormat, printsMoneyAsC, sampleUnits } from '../../../replica/locale.ts';
import type { Backend } from './backend.ts';
import { errorLevel, lconv, stringSetting } from './structs.ts';
import type { Pointer } from './wasm.ts';

/** Every way in which C lets a locale arrange the symbol, the sign and the amount. The most usual comes first. */
const arrangements = [1, 0].flatMap((symbolFirst) =>
  [0, 1, 2].flatMap((spacing) => [1, 2, 3, 4, 0].map((signPosition) => ({ symbolFirst, spacing, signPosition }))),
);

/**
 * Makes `money` mean and print what it does at the source. A value is a count of the currency's smallest unit, and
 * `lc_monetary` says how many of those make a whole one. The embedded C library knows only the C locale, so its
 * description of that locale is overwritten for as long as `lc_monetary` has the source's value.
 */
export class MoneyLocale {
  private readonly address: Pointer;
  private readonly standard: Uint8Array;
  private source: { readonly name: string; readonly conventions: Uint8Array } | undefined;
  private adopted = '';

  constructor(private readonly backend: Backend) {
    const { wasm } = backend;
    this.address = wasm._localeconv();
    this.standard = wasm.HEAPU8.slice(this.address, this.address + lconv.size);
    const setting = wasm._find_option(wasm.stringToNewUTF8('lc_monetary'), 0, 0, errorLevel);
    const forgetConventions = wasm.functions.get(wasm.getValue(setting + stringSetting.assignHook, 'i32'));
    const assign = (name: Pointer, extra: Pointer): void => {
      const isSource = wasm.UTF8ToString(name) === this.source?.name;
      wasm.HEAPU8.set((isSource && this.source?.conventions) || this.standard, this.address);
      forgetConventions(name, extra);
    };
    // The C library would take any name and go on as in the C locale.
    const check = (value: Pointer): boolean => {
      const name = wasm.UTF8ToString(wasm.getValue(value, 'i32'));
      return name === this.source?.name || printsMoneyAsC(name);
    };
    wasm.setValue(setting + stringSetting.assignHook, wasm.addFunction(assign, 'vpp'), 'i32');
    wasm.setValue(setting + stringSetting.checkHook, wasm.addFunction(check, 'ippi'), 'i32');
  }

  /** Returns a warning if amounts will not print quite as they do at the source. `lc_monetary` must be C meanwhile. */
  adopt(format: MoneyFormat | undefined): string[] {
    const key = JSON.stringify(format ?? null);
    if (key === this.adopted) return [];
    this.adopted = key;
    this.source = format && { name: format.name, conventions: this.conventionsOf(format) };
    if (!format || !this.source) return [];
    const { conventions } = this.source;
    const isExact = (['positive', 'negative'] as const).map((sign) => this.arrange(conventions, format, sign));
    return isExact.every(Boolean)
      ? []
      : [`Amounts of money print otherwise than at the source, which has ${format.negative}.`];
  }

  /**
   * Derives a `struct lconv` from the source's sample amounts, except for the arrangement of symbol and sign. For
   * example, `-1.234.567,89 €` has the separators `.`, `.` and `,`, so the first is the thousands separator and the
   * last the decimal point.
   */
  private conventionsOf({ symbol, fractionDigits, positive, negative }: MoneyFormat): Uint8Array {
    const amount = /\d.*\d/;
    const bare = (sample: string): string => sample.replace(symbol || '$', '');
    const signOf = (sample: string): string => bare(sample).replace(amount, '').replace(/[ ()]/g, '');
    const digits = amount.exec(bare(positive))?.[0] ?? '';
    const [separators, groups] = [digits.match(/\D+/g) ?? [], digits.split(/\D+/)];
    const thousandsSeparator = separators[0] ?? ',';
    const usualPoint = thousandsSeparator === '.' ? ',' : '.';
    const texts = {
      symbol,
      thousandsSeparator,
      decimalPoint: fractionDigits > 0 ? (separators.at(-1) ?? '') : usualPoint,
      grouping: String.fromCharCode(groups[1]?.length ?? 3),
      positiveSign: signOf(positive),
      negativeSign: signOf(negative),
    };
    const conventions = Buffer.from(this.standard);
    for (const [field, text] of Object.entries(texts)) {
      conventions.writeUint32LE(this.backend.wasm.stringToNewUTF8(text), lconv[field as keyof typeof texts]);
    }
    conventions[lconv.fractionDigits] = fractionDigits;
    return conventions;
  }

  /** Tries each arrangement until Postgres prints the sample as the source did, and says whether one fitted. */
  private arrange(conventions: Uint8Array, format: MoneyFormat, sign: 'positive' | 'negative'): boolean {
    const { backend } = this;
    const units = sign === 'negative' ? -sampleUnits : sampleUnits;
    const inC = (units / 100).toFixed(2);
    // If none fits, the most usual is the one that stays.
    for (const { symbolFirst, spacing, signPosition } of [...arrangements, ...arrangements.slice(0, 1)]) {
      conventions[lconv[sign].symbolFirst] = symbolFirst;
      conventions[lconv[sign].spacing] = spacing;
      conventions[lconv[sign].signPosition] = signPosition;
      // The parameter is read under C, and the row is printed after the setting has changed for this transaction.
      const [[printed] = []] = backend.query(
        `SELECT $1::money, tarndb.set_config('lc_monetary', $2, true)`,
        inC,
        format.name,
      );
      if (printed === format[sign]) return true;
    }
    return false;
  }
}

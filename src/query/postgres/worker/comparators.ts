import { findEncoding } from '../../../wire/encodings.ts';

export type Comparator = (a: string, b: string) => number;

const sensitivities: Record<string, Intl.CollatorOptions['sensitivity']> = { level1: 'base', level2: 'accent' };

const shortWords: Record<string, string> = {
  collation: 'co',
  colalternate: 'ka',
  colcasefirst: 'kf',
  colcaselevel: 'kc',
  colnumeric: 'kn',
  colstrength: 'ks',
  phonebook: 'phonebk',
  traditional: 'trad',
  primary: 'level1',
  secondary: 'level2',
  yes: 'true',
  no: 'false',
};

/** Before version 16, Postgres kept an ICU locale as it was typed, such as `de_AT@colStrength=primary`. */
export function languageTag(locale: string): string {
  const [name, options] = locale.split('@');
  const words = options?.toLowerCase().split(/[=;]/) ?? [];
  const extension = words.map((word) => `-${shortWords[word] ?? word.slice(0, 8)}`).join('');
  try {
    return Intl.getCanonicalLocales(`${name?.replaceAll('_', '-') || 'und'}${extension && `-u${extension}`}`).join();
  } catch {
    return languageOf(locale);
  }
}

/** The order of an ICU locale, given as a language tag. Undefined for the root order with no options. */
export function icuOrder(tag: string): Comparator | undefined {
  if (/^(und|en)(-[A-Z]+)?$/.test(tag)) return undefined;
  const strength = /-ks-(\w+)/.exec(tag)?.[1] ?? '';
  const sensitivity = strength === 'level1' && /-kc(?!-false)/.test(tag) ? 'case' : sensitivities[strength];
  const shifted = tag.includes('-ka-shifted') && { ignorePunctuation: true };
  // Node would take an undetermined language for the machine's own.
  return new Intl.Collator(tag.replace(/^und\b/, 'en'), { sensitivity, ...shifted }).compare;
}

/** The language tag of a C library's locale such as `sv_SE.UTF-8`. Windows has other names; they count as English. */
export function languageOf(locale: string): string {
  return /^[a-z]{2,3}(_[A-Z]{2})?\b/.exec(locale)?.[0].replace('_', '-') ?? 'en';
}

/** The order of the bytes that text has in a database of this encoding. Undefined if those of UTF-8 must do. */
export function byteOrder(name: string | undefined): Comparator | undefined {
  const encoding = name === undefined ? undefined : findEncoding(name);
  return encoding && ((a, b) => Buffer.compare(encoding.encode(a, true), encoding.encode(b, true)));
}

const passedOver = /[^\p{L}\p{M}\p{N}\p{Sc}]/gu;
const weighed = /[\p{L}\p{M}\p{N}\p{Sc}]\p{M}*/gu;

/** glibc passes over punctuation and spaces at first. Then it compares them, by position, as less than any letter. */
export function glibcOrder(locale: string): Comparator {
  const { compare } = new Intl.Collator(languageOf(locale));
  return (a, b) => {
    const byLetters = compare(a.replace(passedOver, ''), b.replace(passedOver, ''));
    if (byLetters !== 0) return byLetters;
    const [left, right] = [a.replace(weighed, '\uffff'), b.replace(weighed, '\uffff')];
    return left < right ? -1 : Number(left > right);
  };
}

/** The same for strings that a collation may find equal: it keeps only what no language spells in another way. */
export function baseLetters(text: string): string {
  return text
    .normalize('NFKD')
    .toLowerCase()
    .replace(/[^1-9bcfjkmpqrvxа-я\p{Script=Han}]/gu, '');
}

/** ICU's `initcap`. */
export function titleCase(text: string, tag: string): string {
  const words = Array.from(new Intl.Segmenter(tag, { granularity: 'word' }).segment(text), ({ segment }) =>
    segment.toLocaleLowerCase(tag).replace(/[\p{L}\p{N}\p{S}]/u, (first) => {
      const [capital = '', ...others] = first.toLocaleUpperCase(tag);
      return capital + others.join('').toLowerCase();
    }),
  );
  return words.join('');
}

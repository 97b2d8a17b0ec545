import { findEncoding } from '../../../wire/encodings.ts';

export type Comparator = (a: string, b: string) => number;

const sensitivities: Record<string, Intl.CollatorOptions['sensitivity']> = { level1: 'base', level2: 'accent' };

const bcp47Keywords: Record<string, string> = {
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

/**
 * Converts an ICU locale to a language tag. Before version 16, Postgres kept a locale as it was typed, so
 * `de_AT@colStrength=primary` has to become `de-AT-u-ks-level1`.
 */
export function languageTag(locale: string): string {
  const [name, options] = locale.split('@');
  const words = options?.toLowerCase().split(/[=;]/) ?? [];
  const extension = words.map((word) => `-${bcp47Keywords[word] ?? word.slice(0, 8)}`).join('');
  try {
    return Intl.getCanonicalLocales(`${name?.replaceAll('_', '-') || 'und'}${extension && `-u${extension}`}`).join();
  } catch {
    return languageOf(locale);
  }
}

/** Returns the comparator for an ICU language tag, or undefined for the root order, which the embedded ICU has. */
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

/** Compares text by its bytes in the given encoding. Returns undefined if the encoding is absent or unknown. */
export function byteOrder(name: string | undefined): Comparator | undefined {
  const encoding = name === undefined ? undefined : findEncoding(name);
  return encoding && ((a, b) => Buffer.compare(encoding.encode(a, true), encoding.encode(b, true)));
}

const ignoredAtFirst = /[^\p{L}\p{M}\p{N}\p{Sc}]/gu;
const significant = /[\p{L}\p{M}\p{N}\p{Sc}]\p{M}*/gu;

/** glibc ignores punctuation and spaces at first. To break a tie it compares them by position, as less than letters. */
export function glibcOrder(locale: string): Comparator {
  const { compare } = new Intl.Collator(languageOf(locale));
  return (a, b) => {
    const byLetters = compare(a.replace(ignoredAtFirst, ''), b.replace(ignoredAtFirst, ''));
    if (byLetters !== 0) return byLetters;
    const [left, right] = [a.replace(significant, '\uffff'), b.replace(significant, '\uffff')];
    return left < right ? -1 : Number(left > right);
  };
}

/**
 * Returns a key that is the same for any two strings that a collation may find equal. It keeps only the characters
 * that no language can also spell in another way, as German does with `ä` and `ae`.
 */
export function baseLetters(text: string): string {
  return text
    .normalize('NFKD')
    .toLowerCase()
    .replace(/[^1-9bcfjkmpqrvxа-я\p{Script=Han}]/gu, '');
}

/** Capitalises each word as `initcap` does under an ICU collation. */
export function titleCase(text: string, tag: string): string {
  const words = Array.from(new Intl.Segmenter(tag, { granularity: 'word' }).segment(text), ({ segment }) => {
    // The first letter is capitalised as it stands: by way of its lower case, `İ` and the Kelvin sign would change.
    const [head = '', before = '', first = ''] = /^([^\p{L}\p{N}\p{S}]*)(.?)/su.exec(segment) ?? [];
    const [capital = '', ...others] = first.toLocaleUpperCase(tag);
    const rest = segment.toLocaleLowerCase(tag).slice(head.toLocaleLowerCase(tag).length);
    return before + capital + others.join('').toLowerCase() + rest;
  });
  return words.join('');
}

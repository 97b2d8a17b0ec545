import type { Locale } from '../../replica/locale.ts';
import type { Collation } from './catalog.ts';

const isPlain = (name: string): boolean => /^(C|POSIX)$/.test(name);
const isUnicode = (name: string): boolean => /^C\.utf-?8$/i.test(name);

/** Works out how a locale sorts text and changes its case. `languages` are the collations that DuckDB has. */
export function rulesOf(
  { provider, collate, ctype }: Locale,
  languages: ReadonlySet<string>,
): Pick<Collation, 'order' | 'language' | 'letters'> {
  const casing = provider === 'libc' ? ctype : collate;
  const letters = isPlain(casing) ? 'ascii' : /^(tr|az|lt)\b/i.test(casing.replace('_', '-')) ? 'other' : 'unicode';
  if (provider === 'builtin' || isPlain(collate) || isUnicode(collate))
    return { order: 'bytes', language: '', letters };

  // A name with more than a language and a region has options, such as numeric order.
  const [, base = '', region] = /^([a-z]{2,3})(?:[-_]([A-Z]{2}))?(?:\.[\w-]+)?$/.exec(collate) ?? [];
  const candidates = [`${base}_${region}`.toLowerCase(), base === 'und' ? 'en' : base];
  const language = candidates.find((name) => languages.has(name));
  if (!language) return { order: 'other', language: '', letters };
  return { order: provider === 'icu' ? 'icu' : 'glibc', language, letters };
}

/** Functions that dress text up for display: `format`, quoting, `initcap` and `unaccent`. */

import type { Context } from '../context.ts';
import { anyForm, strict, type Translation, type Translations } from '../expressions/translation.ts';
import { literal, type Sql, sql } from '../sql.ts';
import { joinList } from '../values/encode.ts';
import { once, transform } from '../values/lambdas.ts';
import { changeCase, hasNonAscii } from '../values/letters.ts';
import { print } from '../values/print.ts';
import type { Value } from '../values/value.ts';

/** An SQL literal. One that holds a backslash is written as an escape string. */
function quoteLiteral(text: Sql): Sql {
  const doubled = sql`replace(${text}, '''', '''''')`;
  return sql`CASE WHEN contains(${text}, '\') THEN 'E''' || replace(${doubled}, '\', '\\') ELSE '''' || ${doubled} END || ''''`;
}

function quoteNullable(context: Context, text: Sql): Sql {
  return sql`coalesce(${once(context, text, quoteLiteral)}, 'NULL')`;
}

/** A negative width pads on the right. Text that is longer than the width stays whole. */
function padToWidth(context: Context, text: Sql, width: number): Sql {
  return once(context, sql`coalesce(${text}, '')`, (shared) => {
    const spaces = sql`repeat(' ', ${Math.abs(width)} - length(${shared}))`;
    return width < 0 ? sql`${shared} || ${spaces}` : sql`${spaces} || ${shared}`;
  });
}

/** A constant format with `%s` and `%L`: `format('%s: %2$5s', a, b)` becomes `concat(a, ': ', padded b)`. */
const format = anyForm(([template, ...values], { context }) => {
  if (typeof template.constant !== 'string') return undefined;
  const parts: Sql[] = [sql`''`];
  let position = 0;
  for (const [whole, number, width, conversion] of template.constant.matchAll(
    /[^%]+|%%|%(?:([1-9]\d?)\$)?(-?[1-9]\d{0,2})?([sL])|%/g,
  )) {
    if (whole === '%') return undefined;
    if (!conversion) {
      parts.push(literal(whole === '%%' ? '%' : whole));
      continue;
    }
    position = number ? Number(number) : position + 1;
    const value: Value | undefined = values[position - 1];
    if (!value) return undefined;
    const text = conversion === 'L' ? quoteNullable(context, print(context, value)) : print(context, value);
    parts.push(width ? padToWidth(context, text, Number(width)) : text);
  }
  return sql`concat(${parts})`;
});

/** The letters whose case converts alike in every Unicode locale, and whose title case is their upper case. */
const safeLetters = 'A-Za-zÀ-ÖØ-Þà-öø-þА-я';

/** Starts each run of letters and digits in upper case. In the C locale, only ASCII has letters. */
const initcap: Translation = ([text], { context, collation, unless }) => {
  const isAscii = collation.letters === 'ascii';
  // ICU capitalises the Dutch `ij` as one letter.
  if (!isAscii && (collation.letters === 'other' || collation.order === 'other' || /^nl/.test(collation.language)))
    return undefined;
  const word = `0-9${isAscii ? 'A-Za-z' : safeLetters}`;
  const lower = isAscii ? changeCase(context, 'lower', text, collation) : sql`lower(${text})`;
  const capitalise = (piece: Sql): Sql => {
    const capitalised = sql`upper(left(${piece}, 1)) || substr(${piece}, 2)`;
    return isAscii ? sql`CASE WHEN ${piece} < '{' THEN ${capitalised} ELSE ${piece} END` : capitalised;
  };
  const joined = (pieces: Sql, separator: string): Sql => joinList(transform(context, pieces, capitalise), separator);
  // Splitting at spaces takes half the time of finding the words by a pattern.
  const result = strict(
    [text],
    sql`CASE WHEN regexp_matches(${text}, ${literal(`[^${word} ]`)})
      THEN ${joined(sql`regexp_extract_all(${lower}, ${literal(`[${word}]+[^${word}]*|[^${word}]+`)})`, '')}
      ELSE ${joined(sql`string_split(${lower}, ' ')`, ' ')} END`,
  );
  if (isAscii) return result;
  // For ICU, some punctuation does not end a word: the `'` of "it's", the `.` of "a.b" and the `_` of "a_b".
  const usual =
    collation.order === 'icu' ? `(?:[${word} !"#%&()*/?-]|[.,:;](?: |$))*` : String.raw`[\x00-\x7f${safeLetters}]*`;
  return unless(sql`NOT regexp_full_match(${text}, ${literal(usual)})`, result);
};

/** The Latin letters that are an ASCII letter with accents. The default rules of `unaccent` map each to that letter. */
function accentedLetters(): string {
  const latin = Array.from({ length: 0x180 - 0xc0 }, (_, index) => String.fromCodePoint(0xc0 + index));
  return latin.filter((letter) => /^[a-z]\p{M}+$/iu.test(letter.normalize('NFD'))).join('');
}

const unaccent: Translation = ([text], { unless }) =>
  unless(
    sql`${hasNonAscii(text)} AND regexp_matches(${text}, ${literal(String.raw`[^\x00-\x7f${accentedLetters()}]`)})`,
    sql`strip_accents(${text})`,
  );

export const textFormatFunctions: Translations = {
  'format(text,any)': format,
  'quote_literal(text)': ([text]) => quoteLiteral(text.sql),
  'quote_nullable(text)': ([text], { context }) => quoteNullable(context, text.sql),
  'initcap(text)': initcap,
  'unaccent(text)': unaccent,
};

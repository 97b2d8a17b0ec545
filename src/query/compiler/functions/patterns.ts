import { type Call, each, type Translation, type Translations } from '../expressions/translation.ts';
import { literal, raw, type Sql, sql } from '../sql.ts';
import { encode } from '../values/encode.ts';
import { changeCase } from '../values/letters.ts';
import { typed, type Value } from '../values/value.ts';
import { type Regex, translateRegex } from './regex.ts';
import { bytewise } from './text.ts';

const likeOperator = (ignoresCase: boolean, negation: string): Translation =>
  bytewise(([value, pattern], { context, collation, unless }) => {
    const fold = (text: Value): Sql => (ignoresCase ? changeCase(context, 'lower', text, collation) : text.sql);
    const match = sql`${fold(typed(context, 'text', encode(context, value)))} ${raw(negation)} LIKE ${fold(pattern)}`;
    // With an escape character DuckDB cannot turn the pattern into a plain search.
    if (typeof pattern.constant === 'string' && !pattern.constant.includes('\\')) return match;
    const endsInEscape = sql`regexp_matches(${pattern}, '(^|[^\\])(\\\\)*\\$')`;
    return unless(endsInEscape, sql`${match} ESCAPE '\'`);
  });

/** All beyond ASCII, and the separators that only ICU counts as spaces. */
const localeDependent = literal(String.raw`[^\x00-\x1b\x20-\x7f]`);

/** A constant pattern and its RE2 form, with `result` kept to the text that both engines see alike. */
function withRegex(
  text: Value,
  pattern: Value,
  ignoresCase: boolean,
  { collation, unless }: Call,
  build: (source: Sql, regex: Regex) => Sql | undefined,
): Sql | Value | undefined {
  const regex =
    typeof pattern.constant === 'string' && collation.deterministic ? translateRegex(pattern.constant) : undefined;
  if (!regex || (ignoresCase && (collation.letters === 'other' || /\P{ASCII}|:upper:|:lower:/u.test(regex.source))))
    return undefined;
  const result = build(literal(ignoresCase ? `(?i)${regex.source}` : regex.source), regex);
  const dependsOnLocale = ignoresCase || (regex.usesClasses && collation.letters !== 'ascii');
  return result && dependsOnLocale ? unless(sql`regexp_matches(${text}, ${localeDependent})`, result) : result;
}

const regexOperator =
  (ignoresCase: boolean, negation: string): Translation =>
  ([value, pattern], call) => {
    const text = typed(call.context, 'text', encode(call.context, value));
    return withRegex(
      text,
      pattern,
      ignoresCase,
      call,
      (source) => sql`${raw(negation)} regexp_matches(${text}, ${source})`,
    );
  };

const replace: Translation = ([text, pattern, replacement, flags], call) => {
  const options = flags ? flags.constant : '';
  if (!/^[gi]*$/.test(options ?? '?') || !/^([^\\]|\\[1-9])*$/.test(replacement.constant ?? '\\')) return undefined;
  const references = [...(replacement.constant?.matchAll(/\\(\d)/g) ?? [])].map(([, number]) => Number(number));
  return withRegex(text, pattern, options?.includes('i') ?? false, call, (source, { isUnambiguous, groups }) =>
    isUnambiguous && references.every((number) => number <= groups)
      ? sql`regexp_replace(${text}, ${source}, ${replacement}, ${literal(options?.includes('g') ? 'g' : '')})`
      : undefined,
  );
};

export const patternFunctions: Translations = {
  ...each('~~(text|name|bpchar,text)', likeOperator(false, '')),
  ...each('!~~(text|name|bpchar,text)', likeOperator(false, 'NOT')),
  ...each('~~*(text|name|bpchar,text)', likeOperator(true, '')),
  ...each('!~~*(text|name|bpchar,text)', likeOperator(true, 'NOT')),
  ...each('~(text|name|bpchar,text)', regexOperator(false, '')),
  ...each('!~(text|name|bpchar,text)', regexOperator(false, 'NOT')),
  ...each('~*(text|name|bpchar,text)', regexOperator(true, '')),
  ...each('!~*(text|name|bpchar,text)', regexOperator(true, 'NOT')),
  'regexp_like(text,text)': regexOperator(false, ''),
  'regexp_replace(text,text,text)': replace,
  'regexp_replace(text,text,text,text)': replace,
  'substring(text,text)': ([text, pattern], call) =>
    withRegex(text, pattern, false, call, (source, { isUnambiguous, groups }) =>
      isUnambiguous
        ? sql`CASE WHEN regexp_matches(${text}, ${source}) THEN regexp_extract(${text}, ${source}, ${Math.min(groups, 1)}) END`
        : undefined,
    ),
};

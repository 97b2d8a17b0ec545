/** LIKE, and the functions of regular expressions. SIMILAR TO arrives here as a regular expression. */

import {
  type Call,
  each,
  type SetTranslation,
  type Translation,
  type Translations,
} from '../expressions/translation.ts';
import { any, literal, raw, type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { bridgeText, collated } from '../values/bridge.ts';
import { listOf } from '../values/composites.ts';
import { encode } from '../values/encode.ts';
import { native } from '../values/form.ts';
import { nullIfEmpty, once, transform } from '../values/lambdas.ts';
import { changeCase, hasNonAscii } from '../values/letters.ts';
import { type PostgresSql, typed, type Value } from '../values/value.ts';
import { type Regex, type RegexGroup, translateRegex } from './regex.ts';
import { bytewise } from './text.ts';

const likeOperator = (ignoresCase: boolean, negation: string): Translation =>
  bytewise(([value, pattern], { context, collation, unless }) => {
    const fold = (text: Value): Sql => (ignoresCase ? changeCase(context, 'lower', text, collation) : text.sql);
    const match = sql`${fold(typed(context, 'text', encode(context, value)))} ${raw(negation)} LIKE ${fold(pattern)}`;
    // With an ESCAPE clause, DuckDB no longer turns a simple pattern into a plain search.
    if (typeof pattern.constant === 'string' && !pattern.constant.includes('\\')) return match;
    const endsInEscape = sql`regexp_matches(${pattern}, '(^|[^\\])(\\\\)*\\$')`;
    return unless(endsInEscape, sql`${match} ESCAPE '\'`);
  });

/** A translated regular expression and the text to search. */
interface Search extends Regex {
  readonly text: Sql;
  /** The text and the pattern, as the first arguments of DuckDB's functions. */
  readonly args: Sql;
  readonly isGlobal: boolean;
  /** True for the texts in which the locale may change what matches. */
  readonly dependsOnLocale?: Sql;
}

/** The flags of a call, or nothing if they are not constant or not among `allowed`. */
function flagsOf(flags: Value | undefined, allowed: 'i' | 'gi'): string | undefined {
  const letters = flags ? flags.constant : '';
  return typeof letters === 'string' && [...letters].every((letter) => allowed.includes(letter)) ? letters : undefined;
}

function prepare(
  value: Value,
  pattern: Value,
  flags: string | undefined,
  { context, collation }: Call,
): Search | undefined {
  if (typeof pattern.constant !== 'string' || flags === undefined || !collation.deterministic) return undefined;
  const body = pattern.constant.replace(/^\(\?i\)/, '');
  const ignoresCase = flags.includes('i') || body !== pattern.constant;
  if (ignoresCase && (collation.letters === 'other' || /\P{ASCII}/u.test(body))) return undefined;
  const regex = translateRegex(body, ignoresCase);
  if (!regex) return undefined;

  const text = encode(context, value);
  const hasLocalClasses = collation.letters !== 'ascii' && regex.classNames.size > 0;
  // ICU alone counts four ASCII separators as spaces.
  const separators =
    hasLocalClasses && regex.classNames.has('space') ? [sql`regexp_matches(${text}, '[\x1c-\x1f]')`] : [];
  // When it ignores case, RE2 also takes the Kelvin sign for a `k` and the long s for an `s`.
  const foldsToAscii = sql`${hasNonAscii(text)} AND (contains(${text}, chr(8490)) OR contains(${text}, chr(383)))`;
  const tests = hasLocalClasses ? [hasNonAscii(text), ...separators] : ignoresCase ? [foldsToAscii] : [];
  const dependsOnLocale = tests.length > 0 ? any(tests) : undefined;
  return {
    ...regex,
    text,
    args: sql`${text}, ${literal(regex.source)}`,
    isGlobal: flags.includes('g'),
    dependsOnLocale,
  };
}

function finish(
  search: Search | undefined,
  call: Call,
  build: (search: Search) => Sql | Value | undefined,
): ReturnType<Translation> {
  const result = search && build(search);
  return result && search.dependsOnLocale ? call.unless(search.dependsOnLocale, result) : result;
}

/** The engines step over an empty match differently, so only a pattern that consumes text is searched for repeatedly. */
function findsSameMatches({ isUnambiguous, groups }: Search): boolean {
  return isUnambiguous && !at(groups, 0).mayBeEmpty;
}

/** DuckDB gives an empty string for a group that took no part. That is told from an empty match only if there is none. */
function isReadable({ isOptional, mayBeEmpty }: RegexGroup): boolean {
  return !(isOptional && mayBeEmpty);
}

const matches =
  (ownFlags: string, negation = ''): Translation =>
  ([text, pattern, flags], call) =>
    finish(
      prepare(text, pattern, ownFlags || flagsOf(flags, 'i'), call),
      call,
      ({ args }) => sql`${raw(negation)} regexp_matches(${args})`,
    );

/** One group of the first match, or null. */
function extractGroup(search: Search, number: number, { context }: Call): Sql | undefined {
  const group = at(search.groups, number);
  if (!search.isUnambiguous || !isReadable(group)) return undefined;
  const text = sql`regexp_extract(${search.args}, ${number})`;
  return group.mayBeEmpty ? sql`CASE WHEN regexp_matches(${search.args}) THEN ${text} END` : nullIfEmpty(context, text);
}

/** With a list of names as its last argument, `regexp_extract` gives the groups as the fields of a struct. */
const groupNames = ({ groups }: Search): Sql[] => groups.slice(1).map((_group, index) => literal(`g${index}`));

function groupList(search: Search, struct: Sql): Sql {
  const items = groupNames(search).map((name, index) => {
    const text = sql`struct_extract(${struct}, ${name})`;
    return at(search.groups, index + 1).isOptional ? sql`nullif(${text}, '')` : text;
  });
  return sql`[${items}]`;
}

function textArray({ context }: Call, list: Sql): Value {
  return listOf(context.type('_text'), { type: context.type('text'), form: native }, list);
}

const firstMatch: Translation = ([text, pattern, flags], call) =>
  finish(prepare(text, pattern, flagsOf(flags, 'i'), call), call, (search) => {
    const { args, groups, isUnambiguous } = search;
    if (!isUnambiguous || !groups.every(isReadable)) return undefined;
    const only = groups.length <= 2 && !groups.at(-1)?.isOptional && extractGroup(search, groups.length - 1, call);
    if (only)
      return textArray(
        call,
        once(call.context, only, (item) => sql`CASE WHEN ${item} IS NOT NULL THEN [${item}] END`),
      );
    const list = once(call.context, sql`regexp_extract(${args}, [${groupNames(search)}])`, (struct) =>
      groupList(search, struct),
    );
    return textArray(call, sql`CASE WHEN regexp_matches(${args}) THEN ${list} END`);
  });

const allMatches: SetTranslation = ([text, pattern, flags], call) => {
  const { context, type } = call;
  const given = flags ? [text, pattern, flags] : [text, pattern];
  const search = prepare(text, pattern, flagsOf(flags, 'gi'), call);
  if (!search) return undefined;
  if (!search.isGlobal) {
    const match = call.apply(`regexp_match(${given.map(() => 'text')})`, ...given);
    return listOf(
      type,
      match,
      once(context, match.sql, (item) => sql`CASE WHEN ${item} IS NOT NULL THEN [${item}] END`),
    );
  }
  if (!findsSameMatches(search) || !search.groups.every(isReadable)) return undefined;
  const lists =
    search.groups.length === 1
      ? transform(context, sql`regexp_extract_all(${search.args})`, (match) => sql`[${match}]`)
      : transform(context, sql`regexp_extract_all(${search.args}, [${groupNames(search)}])`, (struct) =>
          groupList(search, struct),
        );
  if (!search.dependsOnLocale) return listOf(type, textArray(call, sql`NULL`), lists);
  const remote: PostgresSql = (pass) =>
    `(SELECT json_agg(m) FROM pg_catalog.regexp_matches(${given.map((arg) => collated(context, arg, call.collationId)(pass))}) m)`;
  const byPostgres = sql`from_json(${bridgeText(context, { name: 'regexp_matches', type, rare: true, remote })}, '[["VARCHAR"]]')`;
  return listOf(
    type,
    textArray(call, sql`NULL`),
    sql`CASE WHEN ${search.dependsOnLocale} THEN ${byPostgres} ELSE ${lists} END`,
  );
};

/** Postgres writes the whole match as `\&` and RE2 as `\0`. RE2 also refuses other escapes and groups that do not exist. */
function rewriteReplacement(replacement: string, groupCount: number): string {
  return replacement.replace(/\\([1-9&\\]?)/g, (whole, code: string) => {
    if (code === '&') return '\\0';
    if (code === '' || code === '\\') return '\\\\';
    return Number(code) <= groupCount ? whole : '';
  });
}

const replace: Translation = ([text, pattern, { constant: replacement }, flags], call) =>
  finish(prepare(text, pattern, flagsOf(flags, 'gi'), call), call, (search) => {
    const { args, groups, isGlobal, isUnambiguous } = search;
    if (typeof replacement !== 'string' || !(isGlobal ? findsSameMatches(search) : isUnambiguous)) return undefined;
    const rewrite = literal(rewriteReplacement(replacement, groups.length - 1));
    return sql`regexp_replace(${args}, ${rewrite}, ${literal(isGlobal ? 'g' : '')})`;
  });

/** DuckDB searches the rest of the text anew after each separator, so an anchor would match in the wrong places. */
const split: Translation = ([text, pattern, flags], call) =>
  finish(prepare(text, pattern, flagsOf(flags, 'i'), call), call, (search) =>
    findsSameMatches(search) && !search.hasAnchors
      ? textArray(call, sql`string_split_regex(${search.args})`)
      : undefined,
  );

/** Translates a function of a text and a pattern that takes no flags. */
const withoutFlags =
  (build: (search: Search, call: Call) => Sql | undefined): Translation =>
  ([text, pattern], call) =>
    finish(prepare(text, pattern, '', call), call, (search) => build(search, call));

export const patternFunctions: Translations = {
  ...each('~~(text|name|bpchar,text)', likeOperator(false, '')),
  ...each('!~~(text|name|bpchar,text)', likeOperator(false, 'NOT')),
  ...each('~~*(text|name|bpchar,text)', likeOperator(true, '')),
  ...each('!~~*(text|name|bpchar,text)', likeOperator(true, 'NOT')),
  ...each('~(text|name|bpchar,text)', matches('')),
  ...each('!~(text|name|bpchar,text)', matches('', 'NOT')),
  ...each('~*(text|name|bpchar,text)', matches('i')),
  ...each('!~*(text|name|bpchar,text)', matches('i', 'NOT')),
  // Every operator of citext ignores case.
  ...each('~~ ~~*(citext,citext|text)', likeOperator(true, '')),
  ...each('!~~ !~~*(citext,citext|text)', likeOperator(true, 'NOT')),
  ...each('~ ~*(citext,citext|text)', matches('i')),
  ...each('!~ !~*(citext,citext|text)', matches('i', 'NOT')),

  'regexp_like(text,text)': matches(''),
  'regexp_like(text,text,text)': matches(''),
  'regexp_match(text,text)': firstMatch,
  'regexp_match(text,text,text)': firstMatch,
  'regexp_replace(text,text,text)': replace,
  'regexp_replace(text,text,text,text)': replace,
  'regexp_split_to_array(text,text)': split,
  'regexp_split_to_array(text,text,text)': split,
  'substring(text,text)': withoutFlags((search, call) =>
    extractGroup(search, Math.min(search.groups.length - 1, 1), call),
  ),
  'regexp_substr(text,text)': withoutFlags((search, call) => extractGroup(search, 0, call)),
  'regexp_count(text,text)': withoutFlags((search) =>
    findsSameMatches(search) ? sql`CAST(len(regexp_extract_all(${search.args})) AS INTEGER)` : undefined,
  ),
};

/** A set-returning function that gives the elements of another function's array. */
const elementsOf =
  (signature: string): SetTranslation =>
  (args, { apply }) =>
    apply(signature, ...args);

export const patternSets: Translations<SetTranslation> = {
  'regexp_matches(text,text)': allMatches,
  'regexp_matches(text,text,text)': allMatches,
  'regexp_split_to_table(text,text)': elementsOf('regexp_split_to_array(text,text)'),
  'regexp_split_to_table(text,text,text)': elementsOf('regexp_split_to_array(text,text,text)'),
  'string_to_table(text,text)': elementsOf('string_to_array(text,text)'),
};

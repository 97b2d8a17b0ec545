/**
 * Matches a tsvector against a constant tsquery. A tsvector is carried as its text, such as `'fail':2A,7 'invoic':1`, so
 * the query `'invoic' & !'paid'` becomes a search for the first quoted word AND NOT one for the second.
 */

import type { Call, Translations } from '../expressions/translation.ts';
import { all, any, literal, type Sql, sql } from '../sql.ts';
import { escapeRegex } from '../values/json-text.ts';
import type { Value } from '../values/value.ts';

type TextQuery =
  | { readonly kind: 'lexeme'; readonly text: string; readonly isPrefix: boolean; readonly weights: string }
  | { readonly kind: '!'; readonly operand: TextQuery }
  | { readonly kind: '|' | '&' | '<'; readonly operands: readonly TextQuery[] };

/** The binary operators, loosest first. `<` stands for the phrase operators `<->` and `<2>`. */
const operators = ['|', '&', '<'] as const;

/** Parses the canonical text of a tsquery that is not empty and has no quotes within its lexemes. */
function parseQuery(text: string): TextQuery {
  const tokens: string[] = text.match(/'[^']*'(?::[*A-D]+)?|<[-\d]+>|\S/g) ?? [];
  const operand = (): TextQuery => {
    const token = tokens.shift() ?? '';
    if (token === '!') return { kind: '!', operand: operand() };
    if (token === '(') {
      const inner = chain(0);
      tokens.shift();
      return inner;
    }
    const [, lexeme = '', star, weights = ''] = /^'([^']*)':?(\*)?([A-D]*)$/.exec(token) ?? [];
    return { kind: 'lexeme', text: lexeme, isPrefix: star !== undefined, weights };
  };
  const chain = (level: number): TextQuery => {
    const kind = operators[level];
    if (!kind) return operand();
    const first = chain(level + 1);
    const operands = [first];
    while (tokens[0]?.startsWith(kind)) {
      tokens.shift();
      operands.push(chain(level + 1));
    }
    return operands.length > 1 ? { kind, operands } : first;
  };
  return chain(0);
}

/** A position without a letter has the weight D. A lexeme without positions has every weight. */
function hasLexeme(vector: Value, { text, isPrefix, weights }: TextQuery & { kind: 'lexeme' }): Sql {
  const letters = [...weights].map((weight) => (weight === 'D' ? '' : weight)).join('|');
  const ending = weights ? String.raw`(?::(?:\d+[A-C]?,)*\d+(?:${letters})(?:[, ]|$)| |$)` : '(?:[: ]|$)';
  const pattern = `(?:^| )'${escapeRegex(text)}${isPrefix ? "(?:[^']|'')*" : ''}'${ending}`;
  return sql`CASE WHEN NOT contains(${vector}, ${literal(isPrefix ? text : `${text}'`)}) THEN false
    ELSE regexp_matches(${vector}, ${literal(pattern)}) END`;
}

function hasPhrase(query: TextQuery): boolean {
  if (query.kind === 'lexeme') return false;
  return query.kind === '!' ? hasPhrase(query.operand) : query.kind === '<' || query.operands.some(hasPhrase);
}

/**
 * Whether a vector matches, as far as its lexemes tell without their positions. With `mayGuess`, a negation counts as
 * true and a phrase as the AND of its parts, so that every vector that matches passes.
 */
function test(vector: Value, query: TextQuery, mayGuess: boolean): Sql {
  if (query.kind === 'lexeme') return hasLexeme(vector, query);
  if (query.kind === '!') return mayGuess ? sql`true` : sql`(NOT ${test(vector, query.operand, mayGuess)})`;
  return (query.kind === '|' ? any : all)(query.operands.map((operand) => test(vector, operand, mayGuess)));
}

/** For a phrase, DuckDB rules out the vectors that lack its words, and Postgres checks the positions in the rest. */
function matches(vector: Value, { constant: text }: Value, { unless }: Call): Sql | Value | undefined {
  // A lexeme that starts with a space or a colon could be mistaken for what follows another's closing quote.
  if (!text || /''|\\|(^|[ !])'[ :]/.test(text)) return undefined;
  const query = parseQuery(text);
  if (!hasPhrase(query)) return test(vector, query, false);
  return unless(test(vector, query, true), sql`CASE WHEN ${vector} IS NOT NULL THEN false END`);
}

export const textSearchFunctions: Translations = {
  '@@(tsvector,tsquery)': ([vector, query], call) => matches(vector, query, call),
  '@@(tsquery,tsvector)': ([query, vector], call) => matches(vector, query, call),
};

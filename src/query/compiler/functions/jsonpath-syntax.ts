/** Parses the common part of SQL/JSON's path language, from the canonical text of a `jsonpath` in lax mode. */

import { isPlainKey } from '../values/json-path.ts';
import { stringPattern } from '../values/json-text.ts';

export type PathStep =
  | { readonly kind: 'member'; readonly key: string }
  | { readonly kind: 'element'; readonly index: number }
  | { readonly kind: 'elements' }
  | { readonly kind: 'filter'; readonly predicate: PathPredicate };

export interface PathExpression {
  /** The document, or the item that a filter tests. */
  readonly start: '$' | '@';
  readonly steps: readonly PathStep[];
}

export type PathLiteral = string | number | boolean | null;

export type PathPredicate =
  | { readonly kind: '&&' | '||'; readonly operands: readonly PathPredicate[] }
  | { readonly kind: '!'; readonly operand: PathPredicate }
  | { readonly kind: 'exists'; readonly path: PathExpression }
  | {
      readonly kind: 'comparison';
      readonly path: PathExpression;
      readonly operator: string;
      readonly value: PathLiteral;
    };

const tokenPattern = new RegExp(String.raw`${stringPattern}|-?\d+(?:\.\d+)?|starts with|\w+|[=!<>]=|&&|\|\||\S`, 'gs');
const comparisonOperators = ['==', '!=', '<', '<=', '>', '>=', 'starts with'];

/** Thrown for valid syntax that is not translated, such as arithmetic, methods, variables and `strict`. */
class UntranslatedSyntax extends Error {}

class PathParser {
  private readonly tokens: readonly string[];
  private position = 0;

  constructor(text: string) {
    this.tokens = text.match(tokenPattern) ?? [];
  }

  get isAtEnd(): boolean {
    return this.position === this.tokens.length;
  }

  path(): PathExpression {
    const start = this.take('$', '@') === '$' ? '$' : '@';
    const steps: PathStep[] = [];
    while (this.sees('.', '[', '?')) steps.push(this.step());
    return { start, steps };
  }

  predicate(kind: '||' | '&&' = '||'): PathPredicate {
    const operand = (): PathPredicate => (kind === '||' ? this.predicate('&&') : this.simplePredicate());
    const operands = [operand()];
    while (this.sees(kind)) {
      this.take();
      operands.push(operand());
    }
    return { kind, operands };
  }

  private step(): PathStep {
    const opener = this.take();
    if (opener === '?') return { kind: 'filter', predicate: this.inParentheses(() => this.predicate()) };
    const token = this.take();
    if (opener === '.') {
      const key = token.slice(1, -1);
      if (!token.startsWith('"') || !isPlainKey(key)) throw new UntranslatedSyntax();
      return { kind: 'member', key };
    }
    this.take(']');
    if (token === '*') return { kind: 'elements' };
    if (!/^(\d{1,6}|last)$/.test(token)) throw new UntranslatedSyntax();
    return { kind: 'element', index: token === 'last' ? -1 : Number(token) };
  }

  private simplePredicate(): PathPredicate {
    if (this.sees('(')) return this.inParentheses(() => this.predicate());
    if (this.sees('$', '@')) {
      return {
        kind: 'comparison',
        path: this.path(),
        operator: this.take(...comparisonOperators),
        value: this.literal(),
      };
    }
    return this.take('!', 'exists') === '!'
      ? { kind: '!', operand: this.inParentheses(() => this.predicate()) }
      : { kind: 'exists', path: this.inParentheses(() => this.path()) };
  }

  /** Numbers of up to 15 digits are exact as floats. */
  private literal(): PathLiteral {
    const token = this.take();
    if (!/^(".*"|-?[\d.]{1,15}|true|false|null)$/s.test(token)) throw new UntranslatedSyntax();
    return JSON.parse(token);
  }

  private inParentheses<Result>(parse: () => Result): Result {
    this.take('(');
    const result = parse();
    this.take(')');
    return result;
  }

  private sees(...tokens: readonly string[]): boolean {
    return tokens.includes(this.tokens[this.position] ?? '');
  }

  /** Consumes the next token, which must be one of `expected` if any are given. */
  private take(...expected: readonly string[]): string {
    const token = this.tokens[this.position];
    if (token === undefined || (expected.length > 0 && !expected.includes(token))) throw new UntranslatedSyntax();
    this.position++;
    return token;
  }
}

function parseWhole<Result>(text: string, parse: (parser: PathParser) => Result): Result | undefined {
  const parser = new PathParser(text);
  try {
    const result = parse(parser);
    return parser.isAtEnd ? result : undefined;
  } catch (error) {
    if (error instanceof UntranslatedSyntax) return undefined;
    throw error;
  }
}

/** Parses a path such as `$."lines"[*]?(@."qty" > 3)`, or returns nothing. */
export function parsePath(text: string): PathExpression | undefined {
  return parseWhole(text, (parser) => parser.path());
}

/** Parses a predicate such as `($."total" > 3)`, or returns nothing. */
export function parsePredicate(text: string): PathPredicate | undefined {
  return parseWhole(text, (parser) => parser.predicate());
}

/** Parses the part of Postgres's regular expressions that RE2, DuckDB's engine, can express. */

interface Repetition {
  readonly min: number;
  readonly max: number;
  /** In Postgres, `x` and `x{2}` have no preference for a long or a short match, but `x{2,2}` has. */
  readonly prefers?: 'longest' | 'shortest';
}

export type RegexAtom =
  /** One character out of a set. Bit n of `mask` stands for the ASCII character n, and bit 128 for any other. */
  | { readonly kind: 'set'; readonly source: string; readonly mask: bigint }
  | { readonly kind: 'anchor'; readonly source: string }
  | { readonly kind: 'group'; readonly captures: boolean; readonly branches: readonly (readonly RegexTerm[])[] };

export type RegexTerm = RegexAtom & Repetition;

const classes: Readonly<Record<string, string>> = {
  alpha: 'A-Za-z',
  digit: '0-9',
  alnum: '0-9A-Za-z',
  upper: 'A-Z',
  lower: 'a-z',
  xdigit: '0-9A-Fa-f',
  word: '0-9A-Za-z_',
  space: String.raw`\t-\r `,
};
const shorthands: Readonly<Record<string, string>> = { d: 'digit', w: 'word', s: 'space' };
const controls: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };
const anchors: Readonly<Record<string, string>> = { '^': '^', $: '$', '\\A': '^', '\\Z': '$', '\\y': '\\b' };

const escapedCharacter = String.raw`\\[nrt -/:-@[-${'`'}{-~]`;
const bracketCharacter = String.raw`${escapedCharacter}|[^\\[\]]`;

/** Thrown for syntax that RE2 lacks or reads differently, and for mistakes, which are Postgres's to report. */
class UntranslatedRegex extends Error {}

function unescaped(token: string): string {
  return token.startsWith('\\') ? (controls[token.slice(1)] ?? token.slice(1)) : token;
}

function escaped(character: string): string {
  return /^[\w\P{ASCII}]$/u.test(character) ? character : `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
}

class RegexParser {
  readonly classNames = new Set<string>();
  private rest: string;

  constructor(
    pattern: string,
    private readonly ignoresCase: boolean,
  ) {
    this.rest = pattern;
  }

  parse(): RegexTerm[][] {
    const branches = this.branches();
    if (this.rest !== '') throw new UntranslatedRegex();
    return branches;
  }

  private branches(): RegexTerm[][] {
    const terms: RegexTerm[] = [];
    while (/^[^|)]/.test(this.rest)) terms.push(this.term(terms.at(-1)));
    const bar = this.take(/\|/);
    return bar ? [terms, ...this.branches()] : [terms];
  }

  private term(previous: RegexTerm | undefined): RegexTerm {
    const [anchor] = this.take(/[$^]|\\[AZymM]/) ?? [];
    if (!anchor) return { ...this.atom(), ...this.repetition() };
    if (/[ymM]/.test(anchor)) this.classNames.add('word');
    // The start and the end of a word are plain word boundaries if a word character must stand beside them.
    const wordMask = this.set('[0-9A-Za-z_]').mask;
    const endsWord =
      anchor === '\\M' && previous?.kind === 'set' && previous.min > 0 && (previous.mask & ~wordMask) === 0n;
    const startsWord = anchor === '\\m' && /^(\w|\\[wd])(?![*?{])/.test(this.rest);
    const source = endsWord || startsWord ? '\\b' : anchors[anchor];
    if (!source) throw new UntranslatedRegex();
    return { kind: 'anchor', source, min: 1, max: 1 };
  }

  private atom(): RegexAtom {
    const [token = ''] = this.expect(
      new RegExp(String.raw`\((?:\?:)?|\[\^?|\\[dwsDWS]|${escapedCharacter}|[^\\\]{}*+?]`, 'u'),
    );
    if (token.startsWith('(')) {
      const branches = this.branches();
      this.expect(/\)/);
      return { kind: 'group', captures: token === '(', branches };
    }
    if (token.startsWith('[')) return this.set(`${token}${this.bracketItems()}]`);
    if (!/^\\[dws]/i.test(token)) return this.set(token === '.' ? token : escaped(unescaped(token)));
    const letter = token.slice(1);
    return this.set(`[${letter in shorthands ? '' : '^'}${this.classRanges(shorthands[letter.toLowerCase()])}]`);
  }

  /** Reads up to the closing bracket. A hyphen outside a range must come first or last. */
  private bracketItems(isFirst = true): string {
    const item = String.raw`\[:(\w+):\]|\\([dws])|(${bracketCharacter})(?:-(${bracketCharacter}))?`;
    const [whole, name, letter, from, to] = this.expect(new RegExp(item, 'u'));
    const end = this.take(/\]/);
    const characters = [from, to].filter((token) => token !== undefined).map(unescaped);
    const [low = 0, high = low] = characters.map((character) => character.codePointAt(0));
    if (low > high || (whole.startsWith('-') && !isFirst && (!end || to))) throw new UntranslatedRegex();
    const ranges = from ? characters.map(escaped).join('-') : this.classRanges(name ?? shorthands[letter ?? '']);
    return end ? ranges : ranges + this.bracketItems(false);
  }

  private classRanges(name = ''): string {
    const ranges = Object.hasOwn(classes, name) ? classes[name] : undefined;
    if (!ranges) throw new UntranslatedRegex();
    this.classNames.add(name);
    return ranges;
  }

  private set(source: string): RegexAtom & { kind: 'set' } {
    const matcher = new RegExp(source, this.ignoresCase ? 'sui' : 'su');
    let mask = /^\.|^\[\^|\P{ASCII}/u.test(source) ? 1n << 128n : 0n;
    for (let code = 0; code < 128; code++) if (matcher.test(String.fromCharCode(code))) mask |= 1n << BigInt(code);
    return { kind: 'set', source, mask };
  }

  private repetition(): Repetition {
    const [whole, sign, from, comma, to, lazy] = this.take(/(?:([*+?])|\{(\d{1,2})(?:(,)(\d{0,2}))?\})(\?)?/) ?? [];
    if (!whole) return { min: 1, max: 1 };
    const min = sign ? Number(sign === '+') : Number(from);
    const max = sign === '?' ? 1 : sign || to === '' ? Infinity : Number(to ?? from);
    if (max < Math.max(min, 1)) throw new UntranslatedRegex();
    return sign || comma ? { min, max, prefers: lazy ? 'shortest' : 'longest' } : { min, max };
  }

  /** Consumes a match of `token` if the rest of the pattern starts with one. */
  private take(token: RegExp): RegExpExecArray | undefined {
    const match = new RegExp(token, `${token.flags}y`).exec(this.rest);
    if (match) this.rest = this.rest.slice(match[0].length);
    return match ?? undefined;
  }

  private expect(token: RegExp): RegExpExecArray {
    const match = this.take(token);
    if (!match) throw new UntranslatedRegex();
    return match;
  }
}

/** The whole pattern as one group, and the names of the character classes that it uses. */
export function parseRegex(
  pattern: string,
  ignoresCase: boolean,
): { readonly root: RegexTerm; readonly classNames: ReadonlySet<string> } | undefined {
  const parser = new RegexParser(pattern, ignoresCase);
  try {
    const root: RegexTerm = { kind: 'group', captures: false, branches: parser.parse(), min: 1, max: 1 };
    return { root, classNames: parser.classNames };
  } catch (error) {
    if (error instanceof UntranslatedRegex) return undefined;
    throw error;
  }
}

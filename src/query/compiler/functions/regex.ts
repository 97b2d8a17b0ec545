/** A Postgres regular expression in RE2's syntax, which DuckDB uses. */
export interface Regex {
  readonly source: string;
  readonly groups: number;
  /** Classes such as `\w` match more than ASCII in most locales, and RE2's never do. */
  readonly usesClasses: boolean;
  /** Postgres takes the longest match and RE2 the first. They are the same if the pattern leaves no choice. */
  readonly isUnambiguous: boolean;
}

const classes: Readonly<Record<string, string>> = { d: '[:digit:]', w: '[:word:]', s: '[:space:]' };

/** The syntax that the two read alike: an atom, a quantifier, or a piece of structure. */
const token =
  /(?<set>\[\^?(?:\[:(?:alpha|digit|alnum|upper|lower|space):\]|\\[dws.\\/\-[\]]|[^\\[\]])+\])|\\(?<escape>[dwsDWSnt]|[ -/:-@[-`{-~])|(?<repeat>[*+?]|\{\d{1,2}(?:,\d{0,2})?\})(?![*+?{])|(?<structure>\((?:\?:)?(?![?*])|[)|^$])|(?<plain>[^\\[\](){}*+?])/suy;

interface Atom {
  readonly source: string;
  repeat?: string;
}

/** Nothing if the pattern uses syntax that RE2 lacks or reads differently. */
export function translateRegex(pattern: string): Regex | undefined {
  const atoms: Atom[] = [];
  let [source, groups, depth, hasChoice, previous] = ['', 0, 0, false, '('];
  for (token.lastIndex = 0; token.lastIndex < pattern.length; ) {
    const { set, escape: escaped, repeat, structure, plain } = token.exec(pattern)?.groups ?? {};
    const atom = set ? bracket(set) : escaped ? escapeOf(escaped) : plain;
    if (atom) atoms.push({ source: atom });
    else if (repeat && !/^[(|^$]/.test(previous)) {
      if (previous === ')') hasChoice = true;
      else Object.assign(atoms.at(-1) ?? {}, { repeat });
    } else if (structure) {
      if (structure === '(') groups++;
      if (structure === '|') hasChoice = true;
      depth += structure[0] === '(' ? 1 : structure === ')' ? -1 : 0;
    } else return undefined;
    if (depth < 0) return undefined;
    source += atom ?? repeat ?? structure;
    previous = structure ?? 'atom';
  }
  const usesClasses = source.includes('[:');
  return depth > 0
    ? undefined
    : { source: `(?s)${source}`, groups, usesClasses, isUnambiguous: !hasChoice && leavesNoChoice(atoms) };
}

function bracket(set: string): string | undefined {
  // Postgres refuses a range that starts or ends at a class, or runs backwards.
  if (/(\\[dws]|:\])-(?!\])|.-(\\[dws]|\[:)|-.-|--/.test(set)) return undefined;
  const isBackwards = [...set.slice(1, -1).matchAll(/(.)-(.)/gsu)].some(([, from = '', to = '']) => from > to);
  return isBackwards ? undefined : set.replace(/\\(.)/g, (whole, letter: string) => classes[letter] ?? whole);
}

function escapeOf(letter: string): string {
  const name = classes[letter.toLowerCase()];
  return name ? `[${letter in classes ? '' : '^'}${name}]` : letter === ' ' ? letter : `\\${letter}`;
}

/** True of one quantifier, and of several if each stops where a character that must follow begins. */
function leavesNoChoice(atoms: readonly Atom[]): boolean {
  const repeated = atoms.filter(({ repeat }) => repeat && !/^\{\d+\}$/.test(repeat));
  if (atoms.every(({ repeat }) => isOptional(repeat))) return false;
  return repeated.slice(0, -1).every((atom) => {
    const next = atoms[atoms.indexOf(atom) + 1];
    return next && !isOptional(next.repeat) && !overlaps(atom, next);
  });
}

function isOptional(repeat: string | undefined): boolean {
  return /^([*?]|\{0+[,}])/.test(repeat ?? '');
}

/** It is only sure that they do not when one is a class and the other a mark or a space outside it. */
function overlaps(left: Atom, right: Atom): boolean {
  const isMark = ({ source }: Atom): boolean => /^(\\[!-/:-@[-^`{-~]|[ !-\-/:-@]|\[\[:space:\]\])$/.test(source);
  const isWord = ({ source }: Atom): boolean => /^\[(\[:(digit|word|alpha|alnum):\]|a-z|A-Z|0-9)+\]$/.test(source);
  return !((isWord(left) && isMark(right)) || (isMark(left) && isWord(right)));
}

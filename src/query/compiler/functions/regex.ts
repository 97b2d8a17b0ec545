/**
 * Translates a Postgres regular expression for RE2, and decides whether the two engines find the same match.
 *
 * They always agree on whether there is a match, and on where it starts. Postgres then takes the longest match, and RE2
 * the first that backtracking would find: on `abc`, the pattern `a|ab` matches `ab` in Postgres and `a` in RE2.
 */

import { parseRegex, type RegexTerm } from './regex-syntax.ts';

export interface Regex {
  readonly source: string;
  /** The whole match, followed by each capturing group. */
  readonly groups: readonly RegexGroup[];
  /** Classes such as `\w` match more than ASCII in most locales, and RE2's never do. */
  readonly classNames: ReadonlySet<string>;
  readonly hasAnchors: boolean;
  /** Whether both engines end the match and its groups at the same places. */
  readonly isUnambiguous: boolean;
}

export interface RegexGroup {
  readonly mayBeEmpty: boolean;
  /** A match need not pass through the group, which Postgres then reports as null. */
  readonly isOptional: boolean;
}

/** What may come next at some point of a pattern: these characters, or perhaps the pattern's end. */
interface Lookahead {
  readonly mask: bigint;
  readonly mayEnd: boolean;
}

type Sequence = readonly RegexTerm[];

/** RE2 refuses nested counted repetitions whose counts multiply to more than this. */
const maxRepetitions = 1000;
const maxPatternLength = 2000;

/** Returns nothing if the pattern uses syntax that RE2 lacks or reads differently. */
export function translateRegex(pattern: string, ignoresCase: boolean): Regex | undefined {
  const parsed = pattern.length <= maxPatternLength ? parseRegex(pattern, ignoresCase) : undefined;
  if (!parsed || repetitions(parsed.root) > maxRepetitions) return undefined;
  const { root, classNames } = parsed;
  return {
    source: `(?s${ignoresCase ? 'i' : ''})${render(root)}`,
    groups: [{ mayBeEmpty: mayBeEmpty(root), isOptional: false }, ...groupsOf(root, false)],
    classNames,
    hasAnchors: descendants(root).some(({ kind }) => kind === 'anchor'),
    isUnambiguous: isUnambiguous(flattened(root)),
  };
}

function render(term: RegexTerm): string {
  const { min, max, prefers } = term;
  const branches = (all: readonly Sequence[]): string => all.map((branch) => branch.map(render).join('')).join('|');
  const atom = term.kind === 'group' ? `(${term.captures ? '' : '?:'}${branches(term.branches)})` : term.source;
  if (min === 1 && max === 1) return atom;
  return `${atom}{${min},${max === Infinity ? '' : max}}${prefers === 'shortest' ? '?' : ''}`;
}

function children(term: RegexTerm): Sequence {
  return term.kind === 'group' ? term.branches.flat() : [];
}

function descendants(term: RegexTerm): Sequence {
  return children(term).flatMap((child) => [child, ...descendants(child)]);
}

function repetitions(term: RegexTerm): number {
  return Math.max(1, term.max === Infinity ? term.min : term.max) * Math.max(1, ...children(term).map(repetitions));
}

function atomMayBeEmpty(term: RegexTerm): boolean {
  return term.kind === 'group' ? term.branches.some((branch) => branch.every(mayBeEmpty)) : term.kind === 'anchor';
}

function mayBeEmpty(term: RegexTerm): boolean {
  return term.min === 0 || atomMayBeEmpty(term);
}

function groupsOf(term: RegexTerm, isInOptional: boolean): RegexGroup[] {
  if (term.kind !== 'group') return [];
  const isOptional = isInOptional || term.min === 0;
  const inner = children(term).flatMap((child) => groupsOf(child, isOptional || term.branches.length > 1));
  return term.captures ? [{ mayBeEmpty: atomMayBeEmpty(term), isOptional }, ...inner] : inner;
}

/** A term as a sequence, without the parentheses that neither repeat nor hold alternatives. */
function flattened(term: RegexTerm): Sequence {
  const isPlainGroup = term.kind === 'group' && term.branches.length === 1 && term.max === 1 && !term.prefers;
  return isPlainGroup ? children(term).flatMap(flattened) : [term];
}

function firstCharacters(term: RegexTerm): bigint {
  if (term.kind !== 'group') return term.kind === 'set' ? term.mask : 0n;
  return term.branches.reduce((mask, branch) => mask | lookahead(branch, patternEnd).mask, 0n);
}

const patternEnd: Lookahead = { mask: 0n, mayEnd: true };

function lookahead(sequence: Sequence, next: Lookahead): Lookahead {
  const required = sequence.findIndex((term) => !mayBeEmpty(term));
  const leading = required < 0 ? sequence : sequence.slice(0, required + 1);
  const mask = leading.reduce((union, term) => union | firstCharacters(term), required < 0 ? next.mask : 0n);
  return { mask, mayEnd: required < 0 && next.mayEnd };
}

/** The character sets of each branch, if all branches are plain words such as those of `(mail|feed)`. */
function wordsOf(term: RegexTerm): bigint[][] | undefined {
  const isCharacter = ({ kind, min, max }: RegexTerm): boolean => kind === 'set' && min === 1 && max === 1;
  if (term.kind !== 'group' || !children(term).every(isCharacter)) return undefined;
  return term.branches.map((branch) => branch.map(firstCharacters));
}

/** Whether no word of a group can match at the start of another, or anywhere inside another. */
function hasDistinctWords(term: RegexTerm, where: 'start' | 'anywhere'): boolean {
  const words = wordsOf(term);
  const occursAt = (word: bigint[], other: bigint[], offset: number): boolean =>
    word.every((mask, index) => (mask & (other[offset + index] ?? 0n)) !== 0n);
  const occursIn = (word: bigint[], other: bigint[]): boolean =>
    (where === 'start' ? [0] : [0, ...other.keys()]).some((offset) => occursAt(word, other, offset));
  return words?.every((word) => words.every((other) => other === word || !occursIn(word, other))) ?? false;
}

/**
 * Whether the next character decides every choice inside a term, as in `\d+` before `\.`. Then the text has only one
 * way through it, and both engines follow that as far as they can.
 */
function isDeterministic(term: RegexTerm, next: Lookahead): boolean {
  const first = firstCharacters(term);
  if (term.prefers === 'shortest' || (term.min < term.max && (first & next.mask) !== 0n)) return false;
  if (term.kind !== 'group') return true;
  if ((term.min !== 1 || term.max !== 1) && atomMayBeEmpty(term)) return false;
  // After several rounds, Postgres reports the inner groups of the last one, and RE2 the last match of each.
  if (term.max > 1 && descendants(term).some((inner) => inner.kind === 'group' && inner.captures)) return false;
  if (hasDistinctWords(term, 'start')) return true;

  const following = term.max > 1 ? { ...next, mask: next.mask | first } : next;
  const starts = term.branches.map((branch) => lookahead(branch, following));
  const areDisjoint = starts.every(({ mask }, index) =>
    starts.slice(0, index).every((other) => (mask & other.mask) === 0n),
  );
  // RE2 would stop at an empty branch before it tries the later ones.
  const mayStopEarly = starts.slice(0, -1).some(({ mayEnd }) => mayEnd);
  const emptyBranches = term.branches.filter((branch) => branch.every(mayBeEmpty));
  const insideEach = term.branches.every((branch) => firstChoice(branch, following) < 0);
  return areDisjoint && !mayStopEarly && emptyBranches.length <= 1 && insideEach;
}

/** The index of the first term that is not deterministic, or -1. */
function firstChoice(sequence: Sequence, next: Lookahead): number {
  return sequence.findIndex((term, index) => !isDeterministic(term, lookahead(sequence.slice(index + 1), next)));
}

/**
 * Take two ways to match a sequence of repeated character sets, such as `(.*)@(.*)`. Ending each term at the later of its
 * two ends gives a third. So one match ends every term latest, and it is both the longest and the first that greedy
 * backtracking finds. The same holds for the earliest ends and lazy repetition.
 *
 * It still holds with alternative words of which none lies inside another, after a deterministic beginning, and with one
 * optional word right after that beginning, as in `https?://(www\.)?([^/]+)`.
 */
function isUnambiguous(sequence: Sequence): boolean {
  if (sequence.every(({ kind, prefers }) => kind !== 'group' && prefers !== 'longest')) return true;
  const start = firstChoice(sequence, patternEnd);
  const keepsOrder = (term: RegexTerm, index: number): boolean => {
    if (term.prefers === 'shortest' || children(term).some(({ prefers }) => prefers)) return false;
    if (term.kind !== 'group') return true;
    if (term.max > 1 || atomMayBeEmpty(term)) return false;
    return index === 0 ? hasDistinctWords(term, 'start') : term.min === 1 && hasDistinctWords(term, 'anywhere');
  };
  return start < 0 || sequence.slice(start).every(keepsOrder);
}

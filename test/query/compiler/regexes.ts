/** Random regular expressions and texts over a few characters, so that a pattern can often match in several ways. */

import { quote } from './documents.ts';

const characters = ['a', 'a', 'a', 'b', 'b', 'A', '1', '.', ' ', '\n'];
const atoms = ['a', 'a', 'b', 'b', '1', '\\.', '.', '[ab]', '[^a]', '\\w', '\\d', '\\s', '[a-b1.-]'];
const quantifiers = ['', '', '', '', '*', '+', '+', '?', '{2}', '{1,2}'];

export class Regexes {
  constructor(private readonly random) {}

  table() {
    const { random } = this;
    const text = () => Array.from({ length: random.below(8) }, () => random.pick(characters)).join('');
    const values = [...Array.from({ length: 150 }, text), 'aéb', 'É a', '\u212a\u017f', 'a\u001fb'].map(quote);
    return `CREATE TABLE words AS SELECT id::int, word FROM unnest(ARRAY[${values}, NULL]) WITH ORDINALITY u(word, id);`;
  }

  sequence(depth, lazy) {
    const { random } = this;
    const word = () => random.pick(['a', 'b', 'ab', 'ba', 'aa', 'a1', 'aba', '']);
    const inside = () =>
      random.pick([
        () => this.sequence(depth - 1, lazy),
        () => this.sequence(depth - 1, lazy),
        () => `${this.sequence(depth - 1, lazy)}|${this.sequence(depth - 1, lazy)}`,
        () => `${word()}|${word()}`,
        word,
      ])();
    const term = () => {
      if (random.below(12) === 0) return random.pick(['^', '$', '\\y', '\\m', '\\M']);
      const atom =
        depth > 0 && random.below(3) === 0 ? `(${random.pick(['', '', '?:'])}${inside()})` : random.pick(atoms);
      const quantifier = random.pick(quantifiers);
      return atom + quantifier + (quantifier && lazy ? '?' : '');
    };
    return Array.from({ length: 1 + random.below(3) }, term).join('');
  }

  pattern() {
    return this.sequence(2, this.random.below(8) === 0);
  }

  /** A call of one of the functions that depend on where a match and its groups end. */
  call(pattern) {
    const args = `word, ${quote(pattern)}`;
    return this.random.pick([
      `regexp_match(${args})`,
      `regexp_match(${args}, 'i')`,
      `substring(${args})`,
      `regexp_replace(${args}, '<\\1|\\2|\\&\\\\\\x>')`,
      `regexp_replace(${args}, '<\\1|\\2>', 'g')`,
      `regexp_split_to_array(${args})`,
      `ARRAY(SELECT m::text FROM regexp_matches(${args}, 'g') m)`,
    ]);
  }
}

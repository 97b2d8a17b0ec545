import { type ScanToken, scanSync } from 'libpg-query';
import type { SqlText } from './command.ts';

/** Finds the parts of a statement whose extent the parse tree does not give. */
export class Tokens {
  private readonly bytes: Buffer;
  private readonly list: readonly ScanToken[];

  constructor(private readonly source: SqlText) {
    this.bytes = Buffer.from(source.sql);
    this.list = scanSync(source.sql).tokens.filter((token) => !token.tokenName.endsWith('_COMMENT'));
  }

  /** The keywords that the statement starts with, in upper case. */
  leadingKeywords(): string[] {
    const end = this.list.findIndex((token) => !token.keywordKind);
    return this.list.slice(0, end < 0 ? undefined : end).map((token) => token.text.toUpperCase());
  }

  /** Returns the text that follows the first use of a reserved word. */
  after(word: string): SqlText {
    const token = this.list.find(({ text }) => text.toLowerCase() === word);
    return slice(this.source, this.bytes, token?.end ?? 0);
  }

  /**
   * Returns the text inside the parentheses that open at token `index`, either whole or cut at its top-level commas.
   * Returns nothing if that token is not an opening parenthesis.
   */
  parenthesised(index: number, cut: boolean): SqlText[] {
    const items: SqlText[] = [];
    let start = 0;
    let depth = 0;
    if (this.list[index]?.text !== '(') return items;
    for (const token of this.list.slice(index)) {
      const opens = token.text === '(' || token.text === '[';
      if (opens) depth++;
      if (opens && depth === 1) start = token.end;
      if (token.text === ')' || token.text === ']') depth--;
      if (depth === 0 || (cut && depth === 1 && token.text === ',')) {
        items.push(slice(this.source, this.bytes, start, token.start));
        start = token.end;
      }
      if (depth === 0) break;
    }
    return items;
  }

  /** Where each statement ends, in bytes, its semicolon included. */
  statementEnds(): number[] {
    return [...this.list.filter(({ text }) => text === ';').map(({ end }) => end), this.bytes.length];
  }
}

function slice({ offset }: SqlText, bytes: Buffer, start: number, end?: number): SqlText {
  return { sql: bytes.toString('utf8', start, end), offset: offset + countCharacters(bytes, 0, start) };
}

/** The parser counts in bytes of UTF-8, and error positions in characters. */
export function countCharacters(bytes: Buffer, start: number, end: number): number {
  let count = 0;
  for (let index = start; index < end; index++) if (((bytes[index] ?? 0) & 0xc0) !== 0x80) count++;
  return count;
}

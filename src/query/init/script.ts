import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';

/** The operator's DuckDB SQL. */
export interface Script {
  readonly path: string;
  readonly statements: readonly { readonly line: number; readonly sql: string }[];
}

const defaultPath = 'init.sql';

/** Reads the script at `path`, or else init.sql. A missing file is an error only if its path was given. */
export async function readScript(path: string | undefined): Promise<Script> {
  const bytes = await readFile(path ?? defaultPath).catch((error: NodeJS.ErrnoException) => {
    if (path === undefined && error.code === 'ENOENT') return Buffer.alloc(0);
    throw new Error(`Cannot read ${path ?? defaultPath}: ${error.code}.\nPoint --init-sql at a file that can be read.`);
  });
  return { path: path ?? defaultPath, statements: split(decodeScript(bytes, path ?? defaultPath)) };
}

/**
 * Decodes UTF-8 or UTF-16, which is recognised by its byte order mark or by the zero bytes of ASCII characters. Legacy
 * code pages cannot be told apart, so they are refused.
 */
export function decodeScript(bytes: Buffer, path: string): string {
  const start = bytes.subarray(0, 2).toString('hex');
  const encoding = /^(fffe|..00)/.test(start) ? 'utf-16le' : /^(feff|00)/.test(start) ? 'utf-16be' : 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
  if (encoding === 'utf-8' ? isUtf8(bytes) && !text.includes('\0') : !/[\0\ufffd]/.test(text)) return text;
  const line = lineAt(text, text.search(/[\0\ufffd]/));
  throw new Error(`Cannot read line ${line} of ${path}: it is neither UTF-8 nor UTF-16.\nSave the file as UTF-8.`);
}

/**
 * Matches one token, so that a semicolon inside a comment, string or quoted name does not end a statement. An
 * unterminated token runs to the end of the text, and DuckDB reports the error.
 */
const token =
  /(?<blank>\s+|--.*)|(?<comment>\/\*)|[eE]'(?:[^'\\]|\\[\s\S]|'')*'?|'[^']*'?|"[^"]*"?|(\$(?:[\p{L}_][\p{L}\d_]*)?\$)[\s\S]*?(?:\3|$)|[\p{L}\d_$]+|[\s\S]/uy;

function split(text: string): Script['statements'] {
  const statements: Script['statements'][number][] = [];
  let start: number | undefined;
  const finish = (end: number): void => {
    if (start !== undefined) statements.push({ line: lineAt(text, start), sql: text.slice(start, end) });
    start = undefined;
  };
  token.lastIndex = 0;
  for (let match = token.exec(text); match; match = token.exec(text)) {
    const end = match.groups?.comment ? endOfComment(text, match.index) : undefined;
    if (end) token.lastIndex = end;
    else if (match[0] === ';') finish(match.index);
    else if (!match.groups?.blank) start ??= match.index;
  }
  finish(text.length);
  return statements;
}

/** Block comments nest. */
function endOfComment(text: string, start: number): number | undefined {
  let depth = 0;
  for (const mark of text.slice(start).matchAll(/\/\*|\*\//g)) {
    depth += mark[0] === '/*' ? 1 : -1;
    if (depth === 0) return start + mark.index + 2;
  }
  return undefined;
}

function lineAt(text: string, index: number): number {
  return text.slice(0, index).split('\n').length;
}

/** DuckDB counts lines from the start of the statement. */
export function scriptFailure(path: string, firstLine: number, message: string): Error {
  const line = firstLine + Number(/^LINE (\d+):/m.exec(message)?.[1] ?? 1) - 1;
  return new Error(
    `Cannot run line ${line} of ${path}: ${message.split('\n', 1)[0]}\nMend it, or choose another file with --init-sql.`,
  );
}

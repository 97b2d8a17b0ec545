import { readFile } from 'node:fs/promises';
import { loadModule, parseSync, type RawStmt, type ScanToken, SqlError, scanSync } from 'libpg-query';
import { decodeScript } from '../init/script.ts';
import { passwordChange } from './passwords.ts';
import type { AccessFailure, AccessStatement } from './rules.ts';
import { StatementTranslator } from './statements.ts';
import { RefusedStatement } from './syntax.ts';

export interface AccessFile {
  readonly statements: readonly AccessStatement[];
  /** Each role's password, in plain text or as a SCRAM verifier. */
  readonly passwords: ReadonlyMap<string, string>;
}

/** Reads the access file, and takes its passwords out of its statements. `owner` names the role that will run it. */
export async function readAccessFile(path: string, owner: string): Promise<AccessFile> {
  const bytes = await readFile(path).catch(({ code }: NodeJS.ErrnoException) => {
    throw new Error(`Cannot read ${path}: ${code}.\nPoint --access-sql at a file that can be read.`);
  });
  await loadModule();
  const text = decodeScript(bytes, path);
  const parsed = parse(text, path);
  const source = Buffer.from(text);
  const translator = new StatementTranslator(owner);
  const statements: AccessStatement[] = [];
  const passwords = new Map<string, string>();
  let [line, counted] = [1, 0];
  for (const { stmt: node, stmt_location: start = 0, stmt_len: length } of parsed) {
    if (!node) continue;
    line += source.toString('utf8', counted, start).split('\n').length - 1;
    counted = start;
    const sql = source.toString('utf8', start, length && start + length);
    try {
      const { role, password } = passwordChange(node) ?? {};
      if (role !== undefined && password) passwords.set(role, password);
      else if (role !== undefined) passwords.delete(role);
      statements.push(...translator.translate(node, { line, sql, tokens: tokensOf(sql) }));
    } catch (error) {
      throw error instanceof RefusedStatement ? accessFileError(path, { line, message: error.message }) : error;
    }
  }
  return { statements, passwords };
}

export function accessFileError(path: string, { line, message }: AccessFailure): Error {
  return new Error(`Cannot apply line ${line} of ${path}: ${message}.\nMend it, or choose another with --access-sql.`);
}

/** A syntax error is reported by its position alone, because the text that Postgres would quote may be a password. */
function parse(text: string, path: string): RawStmt[] {
  try {
    return (text.trim() && parseSync(text).stmts) || [];
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    const before = [...text.trimEnd()].slice(0, error.sqlDetails?.cursorPosition ?? 0).join('');
    const lines = before.split('\n');
    const cause = error.message.replace(/( at or near|:? ").*/s, '');
    const hasNoBreakSpace = text.split('\n')[lines.length - 1]?.includes('\u00a0');
    const hint = hasNoBreakSpace ? '; the line has a no-break space, which SQL does not take for a space' : '';
    const message = `${cause} (column ${[...(lines.at(-1) ?? '')].length + 1})${hint}`;
    throw accessFileError(path, { line: lines.length, message });
  }
}

function tokensOf(sql: string): ScanToken[] {
  return scanSync(sql).tokens.filter(({ tokenName }) => !tokenName.endsWith('_COMMENT'));
}

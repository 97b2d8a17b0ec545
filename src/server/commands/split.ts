import { loadModule, parseSync, type RawStmt, SqlError } from 'libpg-query';
import { classify } from './classify.ts';
import type { Command, SqlText } from './command.ts';
import { countCharacters, Tokens } from './tokens.ts';

/**
 * Splits a text into its statements. One that cannot be parsed becomes a command too, which fails when it is prepared.
 */
export async function splitCommands(sql: string): Promise<Command[]> {
  // After a stack overflow the parser loads itself again, and this waits for that.
  await loadModule();
  try {
    return parsed({ sql, offset: 0 }) ?? pieces(sql).flatMap((piece) => parsed(piece) ?? [unparsed(piece)]);
  } catch (error) {
    if (error instanceof RangeError) return [{ kind: 'refused', code: '54001', message: 'stack depth limit exceeded' }];
    return [{ kind: 'refused', code: '54000', message: 'statement is too large to parse' }];
  }
}

function parsed(source: SqlText): Command[] | undefined {
  let statements: RawStmt[];
  try {
    statements = (source.sql && parseSync(source.sql).stmts) || [];
  } catch (error) {
    if (error instanceof SqlError) return undefined;
    throw error;
  }
  const spans = statements.map(({ stmt_location: start = 0, stmt_len }): Span => [start, stmt_len && start + stmt_len]);
  const sources = cut(source, spans);
  return statements.flatMap(({ stmt }, index) => (stmt && sources[index] ? classify(stmt, sources[index]) : []));
}

function unparsed(query: SqlText): Command {
  return { kind: 'query', tag: 'SELECT', query, unparsed: true };
}

/** Cuts at semicolons. Text that cannot even be scanned, such as an open quote, stays whole. */
function pieces(sql: string): SqlText[] {
  const whole = { sql, offset: 0 };
  try {
    const spans = new Tokens(whole).statementEnds().map((end, index, ends): Span => [ends[index - 1] ?? 0, end]);
    return cut(whole, spans);
  } catch {
    return [whole];
  }
}

/** A range of bytes. Without an end, it runs to the end of the text. */
type Span = readonly [start: number, end?: number];

function cut({ sql, offset }: SqlText, spans: readonly Span[]): SqlText[] {
  const bytes = Buffer.from(sql);
  return spans.map(([start, end], index) => {
    offset += countCharacters(bytes, spans[index - 1]?.[0] ?? 0, start);
    return { sql: bytes.toString('utf8', start, end), offset };
  });
}

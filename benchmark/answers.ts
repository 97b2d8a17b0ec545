import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import type pg from 'pg';
import { ask, difference } from '../test/support/compare.ts';

type Rows = readonly (readonly unknown[])[];

export interface AnswerCheck {
  readonly status: 'equal' | 'wrong' | 'unsupported' | 'failed' | 'rejected by Postgres';
  readonly detail?: string;
  /** These are the rows that Postgres returned. They are present only if the answers are equal. */
  readonly rows?: Rows;
}

/**
 * Compares tarndb's answer with Postgres's, first as a driver receives it and then as psql prints it. The order of the
 * rows counts.
 */
export async function checkAnswer(
  sql: string,
  postgres: pg.Client,
  tarndb: pg.Client,
  psqlUrl: string,
): Promise<AnswerCheck> {
  const expected = await ask(postgres, sql);
  if (expected.error) return { status: 'rejected by Postgres', detail: expected.message };
  const actual = await ask(tarndb, sql);
  if (actual.error) {
    return { status: actual.error === '0A000' ? 'unsupported' : 'failed', detail: `${actual.error} ${actual.message}` };
  }
  const detail =
    difference(expected, actual) ?? difference(expected, { ...actual, rows: await psqlRows(psqlUrl, sql) });
  return detail ? { status: 'wrong', detail } : { status: 'equal', rows: expected.rows };
}

async function psqlRows(url: string, sql: string): Promise<Rows> {
  const [separator, nullMark] = ['\x1f', '\x1e'];
  const args = ['-XAtq0', '-F', separator, '-P', `null=${nullMark}`, '-c', sql, url];
  const { stdout } = await promisify(execFile)('psql', args, { maxBuffer: 2 ** 30 });
  const lines = stdout.split('\0').slice(0, -1);
  return lines.map((line) => line.split(separator).map((value) => (value === nullMark ? null : value)));
}

/** Throws unless two engines agree. Other engines do not pad strings, and round quotients in their own ways. */
export function requireAgreement(what: string, expected: Rows, actual: Rows): void {
  const agree = (a: string, b: string): boolean =>
    a.trimEnd() === b.trimEnd() || Math.abs(Number(a) - Number(b)) <= 1e-4 + Math.abs(Number(a)) * 1e-9;
  if (actual.length !== expected.length) throw new Error(`${what} has ${actual.length} rows, not ${expected.length}.`);
  for (const [index, row] of expected.entries()) {
    if (row.every((value, column) => agree(String(value), String(actual[index]?.[column])))) continue;
    throw new Error(`${what} has the row ${actual[index]}, not ${row}.`);
  }
}

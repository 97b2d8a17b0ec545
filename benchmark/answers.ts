import type pg from 'pg';
import { ask, difference } from '../test/support/compare.ts';
import { psqlRows } from './clients.ts';

export interface Verdict {
  readonly status: 'equal' | 'wrong' | 'unsupported' | 'failed' | 'rejected by Postgres';
  readonly detail?: string;
}

/** Judges tarndb's answer by Postgres's, as a driver gets it and then as psql prints it. Row order counts. */
export async function judge(sql: string, postgres: pg.Client, tarndb: pg.Client, psqlUrl: string): Promise<Verdict> {
  const expected = await ask(postgres, sql);
  if (expected.error) return { status: 'rejected by Postgres', detail: expected.message };
  const actual = await ask(tarndb, sql);
  if (actual.error) {
    return { status: actual.error === '0A000' ? 'unsupported' : 'failed', detail: `${actual.error} ${actual.message}` };
  }
  const detail =
    difference(expected, actual) ?? difference(expected, { ...actual, rows: await psqlRows(psqlUrl, sql) });
  return detail ? { status: 'wrong', detail } : { status: 'equal' };
}

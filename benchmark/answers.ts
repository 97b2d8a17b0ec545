import pg from 'pg';
import { psqlRows } from './clients.ts';

export interface Verdict {
  readonly status: 'equal' | 'wrong' | 'unsupported' | 'failed' | 'rejected by Postgres';
  readonly detail?: string;
}

type Answer = Pick<pg.QueryArrayResult, 'fields' | 'rows'>;

/** Judges tarndb's answer by Postgres's, as a driver gets it and then as psql prints it. */
export async function judge(sql: string, postgres: pg.Client, tarndb: pg.Client, psqlUrl: string): Promise<Verdict> {
  const ask = (client: pg.Client): Promise<Answer | pg.DatabaseError> =>
    client.query({ text: sql, rowMode: 'array' }).catch((error) => {
      if (error instanceof pg.DatabaseError) return error;
      throw error;
    });
  const expected = await ask(postgres);
  if (expected instanceof Error) return { status: 'rejected by Postgres', detail: expected.message };
  const actual = await ask(tarndb);
  if (actual instanceof Error) {
    return { status: actual.code === '0A000' ? 'unsupported' : 'failed', detail: `${actual.code} ${actual.message}` };
  }
  const detail =
    difference(expected, actual) ?? difference(expected, { ...actual, rows: await psqlRows(psqlUrl, sql) });
  return detail ? { status: 'wrong', detail } : { status: 'equal' };
}

const [float4, float8, numeric] = [700, 701, 1700];

/** Rows must come in the same order. Floats, and numerics of no declared scale, must agree to 12 digits. */
function difference(expected: Answer, actual: Answer): string | undefined {
  const heading = ({ fields }: Answer): string => fields.map((field) => `${field.name}:${field.dataTypeID}`).join();
  if (heading(expected) !== heading(actual)) return `columns ${heading(actual)}, not ${heading(expected)}`;
  if (expected.rows.length !== actual.rows.length) return `${actual.rows.length} rows, not ${expected.rows.length}`;
  const loose = expected.fields.map((f) => [float4, float8, numeric].includes(f.dataTypeID) && f.dataTypeModifier < 0);
  const same = (a: string | null, b: string | null, column: number): boolean =>
    a === b || (loose[column] === true && a !== null && b !== null && Math.abs(+a - +b) <= Math.abs(+a) * 1e-12);
  const row = expected.rows.findIndex((values, row) => !values.every((a, i) => same(a, actual.rows[row]?.[i], i)));
  if (row >= 0)
    return `row ${row + 1} is ${JSON.stringify(actual.rows[row])}, not ${JSON.stringify(expected.rows[row])}`;
  return undefined;
}

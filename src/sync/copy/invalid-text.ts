import { quoteName } from '../../types/quoting.ts';
import type { SnapshotConnection } from '../source/snapshot.ts';
import type { CopyColumn } from './columns.ts';

/** Postgres could not send a row, because a text in it has no UTF-8 form. It does not say which text. */
export class InvalidText extends Error {
  constructor(
    message: string,
    /** How many rows came before it. */
    readonly position: number,
  ) {
    super(message);
  }
}

export function isEncodingError(error: unknown): boolean {
  return ['22021', '22P05'].includes((error as { code?: string }).code ?? '');
}

interface Rows {
  readonly from: string;
  readonly columns: readonly CopyColumn[];
  readonly hasCtid: boolean;
}

/**
 * Returns an error that names the column and the row with the invalid text. It fetches the row as bytes and has
 * Postgres try to convert each value.
 */
export async function locateInvalidText(
  connection: SnapshotConnection,
  { from, columns, hasCtid }: Rows,
  { message, position }: InvalidText,
): Promise<Error> {
  const asBytes = columns.map(({ expression }) => `convert_to(concat(${expression}), getdatabaseencoding())`);
  const [row] = await connection.query<{ ctid: string | null; values: Buffer[] }>(
    `SELECT ${hasCtid ? 'ctid' : 'NULL'} AS ctid, ARRAY[${asBytes}] AS values FROM ${from} OFFSET ${position} LIMIT 1`,
  );
  const values = row?.values ?? [];
  const invalid: string[] = [];
  for (const [index, { name }] of columns.entries()) {
    try {
      await connection.query(`SELECT convert($1, getdatabaseencoding(), 'UTF8')`, [values[index]]);
    } catch (error) {
      if (!isEncodingError(error)) throw error;
      invalid.push(quoteName(name));
    }
  }
  const key = columns.flatMap(({ name, inKey }, index) => (inKey ? `${quoteName(name)} = ${values[index]}` : []));
  const marks = [...key, ...(row?.ctid ? [`ctid = '${row.ctid}'`] : [])];
  const where = marks.length > 0 ? `the row with ${marks.join(' and ')}` : `row number ${position + 1}`;
  const what = invalid.length > 0 ? `column ${invalid.join(' and column ')}` : 'a column';
  return new Error(
    `in ${where}, ${what} holds text that has no UTF-8 form (${message}). Correct that value at the source`,
  );
}

/** Reports the use of stand-ins and opaque types, which stand-ins.sql creates. */

import { DatabaseError, sqlError } from '../../../wire/errors.ts';
import { firstOid } from '../database-schema.ts';
import type { Backend } from './backend.ts';

/** While this is on, opaque types accept input, since the text is what the source printed. */
export const storedTextSetting = 'tarndb_internal.stored_text';

/** The fields of a tree that name a function or an operator. */
const routineField = /:(?:funcid|aggfnoid|winfnoid|opno|eqop) (\d+)/g;

/** Postgres found no function, operator or cast for some types, or could not choose one. */
const typeErrors = ['42883', '42725', '42804', '42809', '42846'];

/** Fails a statement that mentions a stand-in before any data is read for it. */
export function refuseStandIns(backend: Backend, tree: string): void {
  const oids = Array.from(tree.matchAll(routineField), ([, oid]) => Number(oid)).filter((oid) => oid >= firstOid);
  if (oids.length === 0) return;
  const [[message, hint] = []] = backend.query('SELECT * FROM tarndb.first_refusal($1)', `{${[...new Set(oids)]}}`);
  if (message) throw sqlError('0A000', message, { hint: hint ?? undefined });
}

/** Gives an error about an opaque type the hint that says why the type can do so little. */
export function hintAtOpaqueType(backend: Backend, error: unknown): void {
  if (!(error instanceof DatabaseError) || !typeErrors.includes(error.code ?? '')) return;
  error.hint = backend.query('SELECT tarndb.hint_for($1)', error.message)[0]?.[0] ?? error.hint;
}

import { sqlError } from '../wire/errors.ts';
import type { Command } from './commands/command.ts';
import { selectRow } from './queries.ts';
import type { Session } from './session.ts';

// These commands have nothing to do on a replica. Clients still rely on the errors that Postgres gives for their names.

const unlockableQuery = `
  SELECT min(relname::text) FILTER (WHERE relkind NOT IN ('r', 'p', 'v')),
    min(relname::text) FILTER (WHERE NOT pg_catalog.has_table_privilege(oid, 'SELECT'))
  FROM pg_catalog.json_array_elements_text($1::json) name JOIN pg_catalog.pg_class ON oid = name::regclass`;

/** A transaction's tables never change, which is all that a reader's lock is for. */
export async function lockTables(session: Session, { tables }: Extract<Command, { kind: 'lock' }>): Promise<string> {
  if (session.transaction.extent === 'single') session.transaction.requireBlock('LOCK TABLE');
  const [unlockable, forbidden] = await lookUp(session, unlockableQuery, JSON.stringify(tables));
  if (unlockable) throw sqlError('42809', `cannot lock relation "${unlockable}"`);
  if (forbidden) throw sqlError('42501', `permission denied for table ${forbidden}`);
  return 'LOCK TABLE';
}

/** Looks in the given schema, or else in the first one on the search path that has a constraint of this name. */
const deferrableQuery = `
  SELECT bool_and(condeferrable) FROM pg_catalog.pg_constraint JOIN pg_catalog.pg_namespace n ON n.oid = connamespace,
    unnest(CASE $2::name WHEN '' THEN current_schemas(true) ELSE ARRAY[$2::name] END) WITH ORDINALITY path (name, place)
  WHERE conname = $1::name AND nspname = path.name GROUP BY place ORDER BY place LIMIT 1`;

export async function setConstraints(
  session: Session,
  { constraints, deferred }: Extract<Command, { kind: 'setConstraints' }>,
): Promise<string> {
  if (session.transaction.extent === 'single') {
    session.warn('25P01', 'SET CONSTRAINTS can only be used in transaction blocks');
  }
  for (const { schema, name } of constraints) {
    const [deferrable] = await lookUp(session, deferrableQuery, name, schema);
    if (!deferrable) throw sqlError('42704', `constraint "${name}" does not exist`);
    if (deferred && `${deferrable}` === 'f') throw sqlError('42809', `constraint "${name}" is not deferrable`);
  }
  return 'SET CONSTRAINTS';
}

/** Our own query does not count as the transaction's first, so SET TRANSACTION may still follow. */
async function lookUp(session: Session, sql: string, ...values: string[]): Promise<(Buffer | null)[]> {
  const { transaction } = session;
  const { hasRead } = transaction;
  try {
    return await selectRow(session, sql, 'text', ...values);
  } finally {
    transaction.hasRead = hasRead;
  }
}

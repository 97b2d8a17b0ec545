/** Applies the operator's access file to a complete schema. What no longer fits that schema leads to a denial. */

import { DatabaseError } from '../../../wire/errors.ts';
import {
  type AccessFailure,
  type AccessStatement,
  type DefaultPrivileges,
  type DueDefaults,
  firstAccessOid,
  type SchemaRules,
} from '../../access/rules.ts';
import { firstOid, lastOid, oidBlock } from '../database-schema.ts';
import type { Backend } from './backend.ts';
import { withoutToast } from './toast.ts';

/** What a statement protects, and so what has to be denied if it fails. */
type Protection = Pick<AccessStatement, 'line' | 'onlyAllows' | 'relation' | 'policy'>;

/** Tests whether the row's OID lies in one of the blocks that `$1` lists. */
const inBlocks = `oid::int8 / ${oidBlock} * ${oidBlock} = ANY ($1::int8[])`;

/** These would read tables with the owner's rights, and the source's own privileges on them are not synced. */
const withholdDefiners = `
  SELECT format('REVOKE ALL ON ROUTINE %s FROM PUBLIC', oid::regprocedure) FROM pg_proc
  WHERE prosecdef AND oid >= ${firstOid}`;

/** The owner goes on reading everything, even what the file has given to another owner. It may also SET ROLE. */
const joinRoles = `
  SELECT format('GRANT %s TO CURRENT_USER', oid::regrole) FROM pg_authid
  WHERE oid >= ${firstAccessOid} AND NOT pg_has_role(oid, current_user, 'MEMBER') ORDER BY oid`;

/** For each kind of object, its OID, its name in SQL and the OID of its schema. */
const objectQueries: Record<DefaultPrivileges['kind'], string> = {
  TABLE: `SELECT oid, oid::regclass::text, relnamespace FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm')`,
  SEQUENCE: `SELECT oid, oid::regclass::text, relnamespace FROM pg_class WHERE relkind = 'S'`,
  ROUTINE: 'SELECT oid, oid::regprocedure::text, pronamespace FROM pg_proc',
  TYPE: `SELECT oid, oid::regtype::text, typnamespace FROM pg_type WHERE typtype <> 'm' AND typarray <> 0`,
  SCHEMA: 'SELECT oid, oid::regnamespace::text, oid FROM pg_namespace',
};

/**
 * Returns the statements that do not fit. The current user must be the owner, with all rights. `searchPath` is the one
 * that a session of the source starts with.
 */
export function applyAccessRules(
  backend: Backend,
  rules: SchemaRules,
  searchPath = '"$user", public',
): AccessFailure[] {
  const failures: AccessFailure[] = [];
  const denials: (() => void)[] = [];
  runEach(backend, withholdDefiners);
  backend.query(`SELECT tarndb.set_config('search_path', $1, false)`, searchPath);
  backend.setNextOid(firstAccessOid);
  const run = (statement: Protection, work: () => void): void => {
    const message = attempt(work);
    if (message === undefined) return;
    failures.push({ line: statement.line, message });
    if (!statement.onlyAllows) denials.push(denialFor(backend, statement));
  };
  let mayBeRenamed = false;
  for (const [index, statement] of rules.statements.entries()) {
    for (const defaults of rules.dueDefaults.filter(({ position }) => position === index)) {
      run(defaults, () => giveDefaults(backend, defaults));
    }
    run(statement, () => apply(backend, statement, rules));
    if (!protectsReplacedTable(backend, statement, rules)) continue;
    mayBeRenamed = true;
    const message = `the former table ${statement.relation} has been replaced, and may now have another name`;
    failures.push({ line: statement.line, message });
  }
  // These come last, so that no later GRANT undoes them.
  for (const deny of denials) deny();
  // What a statement was meant to protect may have another name here, and a GRANT ON ALL TABLES would then cover it.
  if (denials.length > 0 || mayBeRenamed || rules.areUncheckedGone) close(backend, rules.uncheckedObjects);
  backend.query('RESET ALL; ALTER ROLE CURRENT_USER BYPASSRLS');
  runEach(backend, joinRoles);
  backend.setNextOid(lastOid);
  return failures;
}

function apply(backend: Backend, { sql, relation, precondition }: AccessStatement, rules: SchemaRules): void {
  if (precondition) backend.query(precondition);
  // Any ALTER TABLE would give its table the TOAST table that it was created without.
  withoutToast(backend.wasm, () => backend.query(sql));
  // With IF EXISTS the statement would pass over a table that has been renamed, and leave it unprotected.
  if (relation && rules.uncheckedObjects.length > 0) backend.query('SELECT $1::pg_catalog.regclass', relation);
}

/** After `orders` has become `orders_old` and a new `orders` has been made, a policy fits but guards only the new one. */
function protectsReplacedTable(
  backend: Backend,
  { relation, onlyAllows }: Protection,
  { replacedTables }: SchemaRules,
): boolean {
  if (onlyAllows || !relation || replacedTables.length === 0) return false;
  const query = `SELECT FROM pg_class WHERE oid = to_regclass($2) AND ${inBlocks}`;
  return backend.query(query, `{${replacedTables}}`, relation).length > 0;
}

function giveDefaults(backend: Backend, { action, kind, recipient, schemas, objects }: DueDefaults): void {
  const names = backend.query(
    `SELECT name FROM (${objectQueries[kind]}) o (oid, name, schema) WHERE ${inBlocks}
      AND ($2 = '[]' OR (SELECT $2::jsonb ? nspname FROM pg_namespace n WHERE n.oid = schema))`,
    `{${objects}}`,
    JSON.stringify(schemas),
  );
  for (const [name] of names) backend.query(`${action} ON ${kind} ${name} ${recipient}`);
}

/** The relation is looked up at once, because the file may go on to change the search path. */
function denialFor(backend: Backend, statement: Protection): () => void {
  const [[oid] = []] = backend.query('SELECT to_regclass($1)::oid', statement.relation ?? '');
  return () => oid && denyInstead(backend, statement, oid);
}

/** A failed policy gives way to two that refuse its roles. Any other statement closes its relation to all roles. */
function denyInstead(backend: Backend, { line, policy }: Protection, oid: string): void {
  const [[relation] = []] = backend.query('SELECT $1::oid::regclass', oid);
  // Postgres looks at a role's restrictive policies only if it has a permissive one.
  const refuseRoles = (): void => {
    for (const kind of ['RESTRICTIVE', 'PERMISSIVE']) {
      backend.query(`CREATE POLICY denial_${backend.counter('oid')} ON ${relation} AS ${kind} TO ${policy?.roles}
        USING (tarndb.deny(${oid}, ${line}))`);
    }
  };
  const isRefused = policy !== undefined && attempt(refuseRoles) === undefined;
  if (!isRefused) closeRelations(backend, 'oid = $1', oid);
}

/** Takes away every privilege on these objects. */
function close(backend: Backend, blocks: readonly number[]): void {
  closeRelations(backend, inBlocks, `{${blocks}}`);
  backend.query(
    `UPDATE pg_proc SET proacl = ARRAY[makeaclitem(proowner, proowner, 'EXECUTE', false)] WHERE ${inBlocks}`,
    `{${blocks}}`,
  );
}

/** Row security is turned on too, since `pg_read_all_data` needs no privilege. */
function closeRelations(backend: Backend, condition: string, value: string): void {
  backend.query(
    `WITH closed AS (
      UPDATE pg_class SET relacl = NULL, relrowsecurity = relkind IN ('r', 'p') WHERE ${condition} RETURNING oid)
    UPDATE pg_attribute SET attacl = NULL WHERE attrelid IN (TABLE closed) AND attacl IS NOT NULL`,
    value,
  );
}

/** Runs the statements that a query returns. */
function runEach(backend: Backend, query: string): void {
  for (const [sql] of backend.query(query)) backend.query(String(sql));
}

/** Returns Postgres's error message, if there is one. */
function attempt(work: () => void): string | undefined {
  try {
    work();
    return undefined;
  } catch (error) {
    if (error instanceof DatabaseError) return error.message;
    throw error;
  }
}

/** Undoes an access file, so that the schema can be migrated or another file applied. */

import { firstAccessOid } from '../../access/rules.ts';
import { firstOid } from '../database-schema.ts';
import type { Backend } from './backend.ts';
import { vacuum } from './migration.ts';

/** The columns of the system catalogs that a file may change for objects that it did not create, with each row's key. */
const changeableColumns = [
  ['pg_class', 'relacl', 'aclitem[]', 'oid'],
  ['pg_class', 'reloptions', 'text[]', 'oid'],
  ['pg_attribute', 'attacl', 'aclitem[]', '(attrelid, attnum)'],
  ['pg_proc', 'proacl', 'aclitem[]', 'oid'],
  ['pg_type', 'typacl', 'aclitem[]', 'oid'],
  ['pg_namespace', 'nspacl', 'aclitem[]', 'oid'],
  ['pg_database', 'datacl', 'aclitem[]', 'oid'],
] as const;

/** What the catalogs held before a file was applied, as JSON. The owner's name is in it, as it was at that time. */
export interface CatalogBackup {
  /** For each of `changeableColumns`, the values that were not null, by their rows' keys. */
  readonly columns: readonly string[];
  readonly comments: string;
}

/** Statements that drop what the file has created. Each runs alone, because a transaction has only so many locks. */
const dropQuery = `
  SELECT format('DROP %s IF EXISTS %s CASCADE', type, identity)
  FROM (SELECT tableoid, oid FROM pg_policy UNION ALL SELECT tableoid, oid FROM pg_class
    UNION ALL SELECT tableoid, oid FROM pg_proc UNION ALL SELECT tableoid, oid FROM pg_namespace) o (catalog, id),
    pg_identify_object(catalog, id, 0)
  WHERE id >= ${firstAccessOid} ORDER BY id DESC`;

/** DROP OWNED and DROP ROLE would lock every object that a role has a privilege on, so the rows are deleted directly. */
const deleteRoles = `
  DELETE FROM pg_default_acl; DELETE FROM pg_db_role_setting;
  DELETE FROM pg_depend WHERE objid >= ${firstAccessOid};
  DELETE FROM pg_shdepend WHERE greatest(objid, refobjid) >= ${firstAccessOid};
  DELETE FROM pg_shdescription WHERE objoid >= ${firstAccessOid};
  DELETE FROM pg_auth_members WHERE oid >= ${firstAccessOid};
  DELETE FROM pg_authid WHERE oid >= ${firstAccessOid}`;

export function backUpCatalogs(backend: Backend): CatalogBackup {
  const json = (query: string): string => backend.query(query)[0]?.[0] ?? 'null';
  return {
    columns: changeableColumns.map(([catalog, column, , key]) =>
      json(`SELECT json_object_agg(${key}::text, ${column}::text) FROM ${catalog} WHERE ${column} IS NOT NULL`),
    ),
    comments: json(`SELECT coalesce(json_agg(d), '[]') FROM pg_description d WHERE objoid >= ${firstOid}`),
  };
}

/** The current user must be the owner, with all rights and under the name that it had for the backup. */
export function removeAccessRules(backend: Backend, backup: CatalogBackup): void {
  const [[roles] = []] = backend.query(
    `SELECT string_agg(oid::regrole::text, ', ') FROM pg_authid WHERE oid >= ${firstAccessOid}`,
  );
  for (const [drop] of backend.query(dropQuery)) backend.query(String(drop));
  if (roles) backend.query(`REASSIGN OWNED BY ${roles} TO CURRENT_USER`);
  for (const [index, [catalog, column, type, key]] of changeableColumns.entries()) {
    const saved = `($1::jsonb ->> ${key}::text)`;
    backend.query(
      `UPDATE ${catalog} SET ${column} = ${saved}::${type} WHERE ${column}::text IS DISTINCT FROM ${saved}`,
      backup.columns[index] ?? 'null',
    );
  }
  backend.query(`
    UPDATE pg_class SET relrowsecurity = false, relforcerowsecurity = false WHERE relrowsecurity OR relforcerowsecurity;
    DELETE FROM pg_description WHERE objoid >= ${firstOid};
    ALTER ROLE CURRENT_USER NOBYPASSRLS;
    ${deleteRoles}`);
  backend.query(
    'INSERT INTO pg_description SELECT * FROM json_populate_recordset(NULL::pg_description, $1)',
    backup.comments,
  );
  // The next file must get the same OIDs in every instance, and an OID is taken for as long as a dead row has it.
  vacuum(backend);
}

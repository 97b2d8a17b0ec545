/** Translates GRANT, REVOKE and ALTER DEFAULT PRIVILEGES of the access file. */

import type { AlterDefaultPrivilegesStmt, GrantStmt, Node, ObjectType } from 'libpg-query';
import type { AccessStatement, DefaultPrivileges } from './rules.ts';
import {
  findKeyword,
  itemsOf,
  nameOf,
  optionOf,
  quotedRelation,
  quotedRole,
  RefusedStatement,
  type StatementSource,
  splitAtCommas,
  textOf,
} from './syntax.ts';

/** The kinds of object that have privileges here, and the word for each in a GRANT. */
const grantableKinds: Partial<Record<ObjectType, DefaultPrivileges['kind'] | 'DATABASE' | 'DOMAIN'>> = {
  OBJECT_TABLE: 'TABLE',
  OBJECT_SEQUENCE: 'SEQUENCE',
  OBJECT_FUNCTION: 'ROUTINE',
  OBJECT_PROCEDURE: 'ROUTINE',
  OBJECT_ROUTINE: 'ROUTINE',
  OBJECT_TYPE: 'TYPE',
  OBJECT_DOMAIN: 'DOMAIN',
  OBJECT_SCHEMA: 'SCHEMA',
  OBJECT_DATABASE: 'DATABASE',
};

/** Makes one statement for each object, so that an object that has gone from the source does not affect the others. */
export function translateGrant(grant: GrantStmt, { line, tokens }: StatementSource): AccessStatement[] {
  const { is_grant: onlyAllows = false, objects = [] } = grant;
  const kind = kindOf(grant);
  if (objects.some((object) => isInternal(object, grant))) {
    throw new RefusedStatement('the privileges on the schema tarndb and its functions cannot be changed');
  }
  const start = findKeyword(tokens, ['on']) + 1;
  const end = findKeyword(tokens, ['to', 'from'], start);
  const named = splitAtCommas(tokens.slice(start, end));
  // The first object stands after the words for its kind. Only a table may do without them.
  const kindLength = grant.targtype === 'ACL_TARGET_ALL_IN_SCHEMA' ? 4 : Number(kind !== 'TABLE');
  const kindWords = textOf(tokens.slice(start, start + kindLength));
  return objects.map((object, index) => {
    const target = `${index > 0 ? kindWords : ''} ${textOf(named[index] ?? [])}`;
    const sql = `${textOf(tokens.slice(0, start))} ${target} ${textOf(tokens.slice(end))}`;
    return { line, sql, onlyAllows, relation: 'RangeVar' in object ? quotedRelation(object.RangeVar) : undefined };
  });
}

/** What a sync adds counts as created by the owner, so the default privileges for other creators leave it alone. */
export function translateDefaultPrivileges(
  { options, action = {} }: AlterDefaultPrivilegesStmt,
  { line, tokens }: StatementSource,
  owner: string,
): AccessStatement {
  const statement = { line, sql: textOf(tokens), onlyAllows: action.is_grant ?? false };
  const kind = kindOf(action) as DefaultPrivileges['kind'];
  const creators = itemsOf(optionOf(options, 'roles')?.arg).map((role) => nameOf(role) ?? owner);
  if (creators.length > 0 && !creators.includes(owner)) return statement;
  const words = textOf(tokens.slice(findKeyword(tokens, ['grant', 'revoke']), findKeyword(tokens, ['on'])));
  const schemas = itemsOf(optionOf(options, 'schemas')?.arg).flatMap((schema) => nameOf(schema) ?? []);
  const defaultPrivileges = (action.grantees ?? []).map(quotedRole).map((role) => {
    const recipient = action.is_grant ? `TO ${role}${action.grant_option ? ' WITH GRANT OPTION' : ''}` : `FROM ${role}`;
    return { action: words, kind, role, recipient, schemas };
  });
  return { ...statement, defaultPrivileges };
}

function kindOf({ objtype = 'OBJECT_TABLE' }: GrantStmt): string {
  const kind = grantableKinds[objtype];
  if (kind) return kind;
  throw new RefusedStatement(
    'privileges can be set only on tables, sequences, functions, types, schemas and the database',
  );
}

/** The views in the schema `tarndb` are for clients, but its functions are how the server runs their queries. */
function isInternal(object: Node, { objtype, targtype, is_grant: isGrant }: GrantStmt): boolean {
  if ('ObjectWithArgs' in object) return object.ObjectWithArgs.objname?.map(nameOf).at(-2) === 'tarndb';
  if (nameOf(object) !== 'tarndb') return false;
  if (targtype === 'ACL_TARGET_ALL_IN_SCHEMA') return objtype !== 'OBJECT_TABLE';
  return objtype === 'OBJECT_SCHEMA' && !isGrant;
}

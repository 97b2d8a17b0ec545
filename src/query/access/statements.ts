import type { AlterPolicyStmt, AlterTableStmt, AlterTableType, Node, RangeVar, RoleSpec } from 'libpg-query';
import { quoteName } from '../../types/quoting.ts';
import { translateDefaultPrivileges, translateGrant } from './grants.ts';
import { withoutPassword } from './passwords.ts';
import type { AccessStatement } from './rules.ts';
import {
  itemsOf,
  nameOf,
  optionOf,
  quotedRelation,
  quotedRole,
  RefusedStatement,
  type StatementSource,
  textOf,
} from './syntax.ts';

type Nodes = { [N in Node as keyof N]: N[keyof N] };
type Translation = AccessStatement | AccessStatement[];
type Translations = { [Kind in keyof Nodes]?: (node: Nodes[Kind], source: StatementSource) => Translation };

/** These roles could read the embedded Postgres's files, which hold what other sessions have read. */
const forbiddenRoles = ['pg_read_server_files', 'pg_write_server_files', 'pg_execute_server_program', 'tarndb_system'];

const tableChanges: readonly AlterTableType[] = [
  'AT_EnableRowSecurity',
  'AT_DisableRowSecurity',
  'AT_ForceRowSecurity',
  'AT_NoForceRowSecurity',
  'AT_ChangeOwner',
  'AT_SetRelOptions',
  'AT_ResetRelOptions',
];

/**
 * Turns the statements of one access file, in their order, into those that the embedded Postgres runs. It accepts only
 * what worker/access-removal.ts can undo, since the file is applied again whenever it or the schema changes.
 */
export class StatementTranslator {
  /** The views and functions that the file has created so far. */
  private readonly created = new Set<string>();

  constructor(private readonly owner: string) {}

  translate(node: Node, source: StatementSource): AccessStatement[] {
    const [kind, fields] = Object.entries(node)[0] as [keyof Nodes, never];
    const translation = this.translations[kind] ?? refuse;
    return [translation(fields, source)].flat();
  }

  private readonly translations: Translations = {
    CreateRoleStmt: ({ options, role: name = '' }, source) => ({
      ...role(options, source),
      creates: `role ${quoteName(name)}`,
    }),
    AlterRoleStmt: ({ options, role: altered = {} }, source) => {
      this.refuseOwner(altered);
      if (optionOf(options, 'rolemembers')) refuseMembership([{ RoleSpec: altered }]);
      return role(options, source);
    },
    AlterRoleSetStmt: ({ role: altered }, source) => {
      if (altered) this.refuseOwner(altered);
      return restricting(source);
    },
    DropRoleStmt: (_, source) => restricting(source),
    GrantRoleStmt: ({ granted_roles: granted = [] }, source) => {
      refuseMembership(granted);
      return restricting(source);
    },
    GrantStmt: translateGrant,
    AlterDefaultPrivilegesStmt: (node, source) => translateDefaultPrivileges(node, source, this.owner),
    CreatePolicyStmt: (node, source) => {
      const governsReads = ['all', 'select'].includes(node.cmd_name ?? 'all');
      return governsReads ? policy(node, `${node.roles?.map(quotedRole)}`, source) : allowing(source);
    },
    AlterPolicyStmt: (node, source) => policy(node, 'PUBLIC', source),
    DropStmt: (node, source) => (node.removeType === 'OBJECT_POLICY' ? restricting(source) : refuse(node, source)),
    AlterTableStmt: alterTable,
    AlterOwnerStmt: (node, source) =>
      ['OBJECT_FUNCTION', 'OBJECT_ROUTINE', 'OBJECT_SCHEMA'].includes(node.objectType ?? '')
        ? restricting(source)
        : refuse(node, source),
    CreateSchemaStmt: ({ schemaElts: elements }, source) => {
      if (elements) throw new RefusedStatement('the contents of a schema must be created in statements of their own');
      return restricting(source);
    },
    ViewStmt: ({ view, replace = false }, source) => {
      if (view?.relpersistence === 't') throw new RefusedStatement('a view cannot be temporary');
      const creates = `view ${quotedRelation(view)}`;
      return { ...restricting(this.creating(creates, replace, source), view), creates };
    },
    CreateFunctionStmt: ({ funcname = [], options, replace = false }, source) => {
      const language = optionOf(options, 'language')?.arg;
      if (language && !['sql', 'plpgsql'].includes(nameOf(language) ?? '')) {
        throw new RefusedStatement('a function must be written in SQL or PL/pgSQL');
      }
      return restricting(this.creating(`function ${funcname.map(nameOf)}`, replace, source));
    },
    CommentStmt: (_, source) => allowing(source),
    VariableSetStmt: ({ name = '' }, source) => {
      if (/^(role|session_authorization|transaction|default_transaction_.*|session characteristics)$/i.test(name)) {
        throw new RefusedStatement('the file always runs as the owner; use ALTER … OWNER TO for another');
      }
      return restricting(source);
    },
    // The file takes effect as a whole in any case.
    TransactionStmt: (node, source) => (/_(BEGIN|START|COMMIT)$/.test(node.kind ?? '') ? [] : refuse(node, source)),
  };

  private refuseOwner({ rolename = this.owner }: RoleSpec): void {
    if (rolename !== this.owner && rolename !== 'tarndb_system') return;
    throw new RefusedStatement(
      `the role "${rolename}" cannot be altered; the owner's login is set by --user and --password`,
    );
  }

  /** OR REPLACE is dropped unless the file itself has created the object, so that it never replaces one of the source. */
  private creating(key: string, replaces: boolean, source: StatementSource): StatementSource {
    const isOwn = this.created.has(key);
    this.created.add(key);
    if (!replaces || isOwn) return source;
    return { ...source, sql: `CREATE ${Buffer.from(source.sql).subarray(source.tokens[3]?.start)}` };
  }
}

function allowing({ line, sql }: StatementSource): AccessStatement {
  return { line, sql, onlyAllows: true };
}

function restricting({ line, sql }: StatementSource, relation?: RangeVar): AccessStatement {
  return { line, sql, onlyAllows: false, relation: relation && quotedRelation(relation) };
}

function policy(
  { policy_name: name = '', table }: AlterPolicyStmt,
  roles: string,
  source: StatementSource,
): AccessStatement {
  return { ...restricting(source, table), policy: { name, table: table?.relname ?? '', roles } };
}

function role(options: Node[] | undefined, source: StatementSource): AccessStatement {
  const superuser = optionOf(options, 'superuser')?.arg;
  if (superuser && 'Boolean' in superuser && superuser.Boolean.boolval) {
    throw new RefusedStatement('a role cannot be a SUPERUSER; give it BYPASSRLS and the role pg_read_all_data');
  }
  refuseMembership(itemsOf(optionOf(options, 'addroleto')?.arg));
  return restricting({ ...source, sql: withoutPassword(source.tokens) });
}

function refuseMembership(roles: readonly Node[]): void {
  const forbidden = roles.map(nameOf).find((name = '') => forbiddenRoles.includes(name));
  if (forbidden) throw new RefusedStatement(`the role ${forbidden} cannot be granted`);
}

function alterTable({ relation, cmds = [] }: AlterTableStmt, source: StatementSource): AccessStatement {
  const isAllowed = (command: Node): boolean =>
    'AlterTableCmd' in command && tableChanges.includes(command.AlterTableCmd.subtype as AlterTableType);
  if (!cmds.every(isAllowed)) {
    throw new RefusedStatement(
      'only the row-level security, the owner and the options of a table or view can be altered',
    );
  }
  return restricting(source, relation);
}

function refuse(_node: unknown, { tokens }: StatementSource): never {
  const command = textOf(tokens.slice(0, /^(create|alter|drop)$/i.test(tokens[0]?.text ?? '') ? 2 : 1)).toUpperCase();
  throw new RefusedStatement(
    `this ${command} statement is not supported; the file may define only roles, privileges, policies, schemas, views and functions`,
  );
}

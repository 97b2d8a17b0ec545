import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import { firstAccessOid } from './rules.ts';

/** A role of the access file. */
export interface Role {
  readonly canLogIn: boolean;
  /** Whether it has the CONNECT privilege on the database. */
  readonly mayConnect: boolean;
  /** This is -1 if there is no limit. */
  readonly connectionLimit: number;
  /** In plain text or as a SCRAM verifier. */
  readonly password: string | undefined;
  /** When the password expires, in milliseconds since 1970. */
  readonly validUntil: number;
  /** What ALTER ROLE … SET gives its sessions, by lower-case name. */
  readonly settings: ReadonlyMap<string, string>;
}

interface Membership {
  readonly role: string;
  readonly inherit: boolean;
  readonly set: boolean;
}

interface RoleRow extends Pick<Role, 'canLogIn' | 'mayConnect' | 'connectionLimit'> {
  readonly name: string;
  readonly isFromFile: boolean;
  readonly isOwner: boolean;
  readonly validUntil: string;
  /** Each is `name=value`. A later one takes precedence. */
  readonly settings: readonly string[];
  readonly memberships: readonly (Omit<Membership, 'role'> & { readonly id: number })[];
  readonly id: number;
}

const roleQuery = `
  SELECT json_agg(json_build_object('id', r.oid::int8, 'name', rolname, 'isFromFile', r.oid >= ${firstAccessOid},
    'isOwner', r.oid = datdba, 'canLogIn', rolcanlogin, 'mayConnect', has_database_privilege(r.oid, d.oid, 'CONNECT'),
    'connectionLimit', rolconnlimit, 'validUntil', extract(epoch FROM coalesce(rolvaliduntil, 'infinity'))::text,
    'settings', ARRAY(SELECT unnest(setconfig) FROM pg_db_role_setting WHERE setrole IN (0, r.oid)
      ORDER BY setrole, setdatabase),
    'memberships', ARRAY(SELECT json_build_object('id', roleid::int8, 'inherit', inherit_option, 'set', set_option)
      FROM pg_auth_members WHERE member = r.oid)))
  FROM pg_authid r, pg_database d`;

/** The roles that an access file has made, as far as logins and sessions need to know them. */
export class Roles {
  private readonly fromFile = new Map<string, Role>();
  private readonly memberships = new Map<string, readonly Membership[]>();

  /** Reads the roles from an embedded Postgres that has applied the file. */
  static async read(postgres: EmbeddedPostgres, owner: string, passwords: ReadonlyMap<string, string>): Promise<Roles> {
    const [[json] = []] = await postgres.inspect(roleQuery, []);
    return new Roles(owner, JSON.parse(json ?? '[]'), passwords);
  }

  private constructor(
    /** The role as which `--user` and `--password` log in, under whatever name. */
    readonly owner: string,
    rows: readonly RoleRow[],
    passwords: ReadonlyMap<string, string>,
  ) {
    const names = new Map(rows.map(({ id, name, isOwner }) => [id, isOwner ? owner : name]));
    for (const { id, name, isFromFile, memberships, settings, validUntil, ...limits } of rows) {
      this.memberships.set(
        names.get(id) ?? name,
        memberships.map((each) => ({ ...each, role: names.get(each.id) ?? '' })),
      );
      if (!isFromFile) continue;
      this.fromFile.set(name, {
        ...limits,
        password: passwords.get(name),
        validUntil: Number(validUntil) * 1000,
        settings: new Map(settings.map(nameAndValue)),
      });
    }
  }

  /** Returns undefined for the owner and for Postgres's predefined roles too. */
  get(name: string): Role | undefined {
    return this.fromFile.get(name);
  }

  exists(name: string): boolean {
    return this.memberships.has(name);
  }

  hasPrivilegesOf(member: string, role: string): boolean {
    return this.reachable(member, 'inherit').has(role);
  }

  /** Whether SET ROLE may take `member` to `role`. */
  mayBecome(member: string, role: string): boolean {
    return this.reachable(member, 'set').has(role);
  }

  private reachable(member: string, option: 'inherit' | 'set'): Set<string> {
    const found = new Set([member]);
    for (const name of found) {
      for (const membership of this.memberships.get(name) ?? []) if (membership[option]) found.add(membership.role);
    }
    return found;
  }
}

function nameAndValue(setting: string): [string, string] {
  const equals = setting.indexOf('=');
  return [setting.slice(0, equals).toLowerCase(), setting.slice(equals + 1)];
}

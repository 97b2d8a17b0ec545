/** What a session's user may do about roles and other sessions, by Postgres's rules. */

import type { Roles } from '../query/access/roles.ts';
import type { Activity } from '../query/engine/interface.ts';
import { sqlError } from '../wire/errors.ts';

export interface SessionUser {
  readonly user: string;
  readonly isRestricted: boolean;
}

/** Checks SET ROLE. Without an access file, a session can take no role but its own. */
export function requireMayBecome(session: SessionUser, role: string, roles: Roles | undefined): void {
  if (role === 'none' || role === session.user || roles?.mayBecome(roleOf(session, roles), role)) return;
  if (roles && !roles.exists(role)) throw sqlError('22023', `role "${role}" does not exist`);
  throw sqlError('42501', `permission denied to set role "${role}"`);
}

/** `setRole` is the role that the asking session has taken with SET ROLE, if any. */
export function rightsOver(
  other: SessionUser,
  asking: SessionUser,
  setRole: string | undefined,
  roles: Roles | undefined,
): Pick<Activity, 'mayInspect' | 'maySignal'> {
  const takenRole = setRole === 'none' || setRole === asking.user ? undefined : setRole;
  const isSameUser =
    takenRole === undefined && other.user === asking.user && other.isRestricted === asking.isRestricted;
  const has = (role: string): boolean => roles?.hasPrivilegesOf(takenRole ?? roleOf(asking, roles), role) ?? false;
  // The owner's sessions are protected as a superuser's are.
  const isOwn = isSameUser || (other.isRestricted && has(other.user));
  return {
    mayInspect: isOwn || has('pg_read_all_stats'),
    maySignal: isOwn || (other.isRestricted && has('pg_signal_backend')),
  };
}

function roleOf({ user, isRestricted }: SessionUser, roles: Roles): string {
  return isRestricted ? user : roles.owner;
}

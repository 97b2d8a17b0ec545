import { createHmac, randomBytes } from 'node:crypto';
import { memoize } from '../collections/memoize.ts';
import { scramVerifierOf } from '../query/access/passwords.ts';
import type { Role, Roles } from '../query/access/roles.ts';
import { type DatabaseError, sqlError } from '../wire/errors.ts';
import { Scram } from './scram.ts';

/** What a user name stands for at a login. */
export interface Account {
  /** Checks the password. If it is undefined, no password is asked for. */
  readonly scram: Scram | undefined;
  /** The role of the access file. Any other account is the owner's. */
  readonly role?: Role | undefined;
  /** Why the user may not log in, even with the right password. */
  readonly refusal?: DatabaseError | undefined;
}

/** The values of `--user` and `--password`. */
interface OwnerLogin {
  readonly user: string | undefined;
  readonly password: string | undefined;
}

/** Knows who may log in: the owner, and the roles of the access file if there is one. */
export class Accounts {
  private readonly secret = randomBytes(32);
  private readonly scrams = new WeakMap<Role, Scram>();
  private readonly ownerScram = memoize((password: string) =>
    Scram.ofPassword(password, this.saltOf(this.owner.user ?? '')),
  );

  constructor(
    private readonly owner: OwnerLogin,
    private readonly currentRoles: () => Roles | undefined,
  ) {}

  find(user: string): Account {
    const { user: ownerName, password } = this.owner;
    const roles = this.currentRoles();
    const role = roles?.get(user);
    if (role) return { scram: this.scramOf(user, role), role, refusal: refusalOf(user, role) };
    // Beside an access file, the owner's login exists only if it was asked for.
    const isOwner = ownerName === undefined ? !roles || password !== undefined : user === ownerName;
    if (isOwner) return { scram: password === undefined ? undefined : this.ownerScram(password) };
    // An unknown user goes through the whole exchange too, so that a client cannot tell it from a wrong password.
    const asksForPassword = roles !== undefined || password !== undefined;
    const refusal = sqlError('28000', `role "${user}" does not exist`);
    return { scram: asksForPassword ? new Scram(this.saltOf(user), []) : undefined, refusal };
  }

  /** Whether a user may log in with a password that is given in plain text. */
  async checkPassword(user: string, password: string): Promise<boolean> {
    const { scram, refusal } = this.find(user);
    const isProven = (await scram?.accepts(password)) ?? true;
    return isProven && !refusal;
  }

  private scramOf(user: string, role: Role): Scram {
    const { password, validUntil } = role;
    const salt = this.saltOf(user);
    if (password === undefined || Date.now() > validUntil) return new Scram(salt, []);
    const verifier = scramVerifierOf(password);
    if (verifier) return new Scram(verifier.salt, [verifier], verifier.iterations);
    const scram = this.scrams.get(role) ?? Scram.ofPassword(password, salt);
    this.scrams.set(role, scram);
    return scram;
  }

  /** Every name has a salt of its own that stays the same, whether or not a role has that name. */
  private saltOf(user: string): Buffer {
    return createHmac('sha256', this.secret).update(user).digest().subarray(0, 16);
  }
}

function refusalOf(user: string, { canLogIn, mayConnect }: Role): DatabaseError | undefined {
  if (!canLogIn) return sqlError('28000', `role "${user}" is not permitted to log in`);
  if (mayConnect) return undefined;
  return sqlError('42501', 'permission denied for database', { detail: 'User does not have CONNECT privilege.' });
}

import { type Encoding, findEncoding, utf8 } from '../wire/encodings.ts';
import { sqlError } from '../wire/errors.ts';

type Values = ReadonlyMap<string, string>;

export interface SavedSettings {
  readonly current: Values;
  readonly afterCommit: Values;
}

const millisecondsIn: Record<string, number> = { ms: 1, s: 1e3, min: 6e4, h: 36e5, d: 864e5 };

/**
 * The settings that a session has changed. A map is never modified, so a prepared statement is still valid as long as
 * `current` is the same object.
 */
export class SessionSettings {
  current: Values = new Map();
  /** What will be left when the transaction commits: `current` without SET LOCAL. */
  private afterCommit = this.current;
  private initial = this.current;
  private knownEncoding = utf8;

  get encoding(): Encoding {
    const name = this.current.get('client_encoding') ?? utf8.name;
    if (name !== this.knownEncoding.name) this.knownEncoding = findEncoding(name) ?? utf8;
    return this.knownEncoding;
  }

  get isolation(): string {
    const { current } = this;
    return current.get('transaction_isolation') ?? current.get('default_transaction_isolation') ?? 'read committed';
  }

  /** Returns what SHOW prints for a setting that only the session knows, and undefined for any other. */
  own(name: string): string | undefined {
    if (name === 'client_encoding') return this.encoding.name;
    if (name === 'transaction_isolation') return this.isolation;
    if (name === 'in_hot_standby') return 'on';
    if (!isPlaceholder(name)) return undefined;
    if (this.current.has(name)) return this.current.get(name);
    throw sqlError('42704', `unrecognized configuration parameter "${name}"`);
  }

  /** Returns a timeout setting in milliseconds. Zero means no limit. */
  timeout(name: string): number {
    const [, count = 0, unit = 'ms'] = /^(\d+)(\D+)$/.exec(this.current.get(name) ?? '') ?? [];
    return Number(count) * (millisecondsIn[unit] ?? 0);
  }

  /** Sets a value. `null` restores the value that the session started with. */
  set(name: string, value: string | null, local: boolean): void {
    const wanted = value ?? this.initial.get(name) ?? (isPlaceholder(name) ? '' : undefined);
    const hasNoLocalValues = this.current === this.afterCommit;
    this.current = withValue(this.current, name, wanted);
    if (local || name === 'transaction_isolation') return;
    this.afterCommit = hasNoLocalValues ? this.current : withValue(this.afterCommit, name, wanted);
  }

  /** As in Postgres, this keeps the role and the isolation level. */
  resetAll(): void {
    for (const name of this.current.keys()) {
      if (name !== 'transaction_isolation' && name !== 'role') this.set(name, null, false);
    }
  }

  /** Makes the present values the ones that RESET returns to. */
  keepAsInitial(): void {
    this.commit();
    this.initial = this.current;
  }

  commit(): void {
    this.current = this.afterCommit;
  }

  save(): SavedSettings {
    return { current: this.current, afterCommit: this.afterCommit };
  }

  restore({ current, afterCommit }: SavedSettings): void {
    this.current = current;
    this.afterCommit = afterCommit;
  }
}

/** Whether this is a custom setting such as `app.tenant`. Once set, it stays known, and RESET makes it empty. */
export function isPlaceholder(name: string): boolean {
  return name.includes('.') && !name.startsWith('tarndb.');
}

function withValue(values: Values, name: string, value: string | undefined): Values {
  if (values.get(name) === value) return values;
  const changed = new Map(values);
  if (value === undefined) changed.delete(name);
  else changed.set(name, value);
  return changed;
}

const isolationLevels = ['serializable', 'repeatable read', 'read committed', 'read uncommitted'];

/** Checks a value and returns what to keep, or `undefined` if the value is accepted but has no effect. */
type Check = (value: string, user: string) => string | undefined;

/** The settings that belong to the connection and the transaction. The engine checks all others. */
export const ownSettings: ReadonlyMap<string, Check> = new Map<string, Check>([
  ['client_encoding', (value) => findEncoding(value)?.name ?? invalid('client_encoding', value)],
  [
    'transaction_isolation',
    (value) =>
      isolationLevels.find((level) => level === value.toLowerCase()) ?? invalid('transaction_isolation', value),
  ],
  // Some drivers begin every transaction with READ WRITE. It is the write itself that is refused.
  ['transaction_read_only', () => undefined],
  ['transaction_deferrable', () => undefined],
  // The session checks that its user may take the role.
  ['role', (value) => value],
  ['session_authorization', (value, user) => (value === user ? undefined : denied('session authorization', value))],
]);

function invalid(name: string, value: string): never {
  throw sqlError('22023', `invalid value for parameter "${name}": "${value}"`);
}

function denied(what: string, value: string): never {
  throw sqlError('42501', `permission denied to set ${what} "${value}"`);
}

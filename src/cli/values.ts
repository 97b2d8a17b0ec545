/** Reads one kind of option value as people type it. */
export interface ValueKind<T> {
  /** Stands for the value in `--help`. Switches have none. */
  readonly placeholder?: string;
  /** Completes "Use …" in the error for a bad value. */
  readonly expected: string;
  /** Returns `undefined` for a bad value. */
  parse(text: string): T | undefined;
}

export function text(placeholder: string): ValueKind<string> {
  return { placeholder, expected: 'any text', parse: (value) => value.trim() };
}

/** Spaces may be part of a secret; only a line ending is dropped. */
export const secret: ValueKind<string> = {
  placeholder: 'secret',
  expected: 'any text',
  parse: (value) => value.replace(/[\r\n]+$/, ''),
};

export const toggle: ValueKind<boolean> = {
  expected: 'true or false',
  parse(value) {
    if (/^(1|t|true|y|yes|on)$/i.test(value.trim())) return true;
    return /^(0|f|false|n|no|off)$/i.test(value.trim()) ? false : undefined;
  },
};

export const patterns: ValueKind<readonly string[]> = {
  placeholder: 'patterns',
  expected: 'schema.table patterns with commas between them',
  parse: (value) => value.split(',').flatMap((pattern) => pattern.trim() || []),
};

/** A pattern with too few parts would exclude nothing, so it is refused before any value is read. */
export const columnPatterns: ValueKind<readonly string[]> = {
  placeholder: 'patterns',
  expected: 'schema.table.column patterns with commas between them, such as public.users.password_hash,*.*.ssn',
  parse(value) {
    const parsed = patterns.parse(value);
    return parsed?.every((pattern) => pattern.split('.').length >= 3) ? parsed : undefined;
  },
};

/** Postgres allows only these names for a replication slot. */
export const slotName: ValueKind<string> = {
  placeholder: 'name',
  expected: 'up to 63 lower-case letters, digits and underscores',
  parse: (value) => /^[a-z0-9_]{1,63}$/.exec(value.trim())?.[0],
};

export function choice<const T extends string>(...choices: T[]): ValueKind<T> {
  return {
    placeholder: choices.join('|'),
    expected: `one of ${choices.join(', ')}`,
    parse: (value) => choices.find((name) => name === value.trim().toLowerCase()),
  };
}

export function integer(least: number, most: number): ValueKind<number> {
  return {
    placeholder: 'number',
    expected: `a whole number from ${least} to ${most}`,
    parse: (value) => (/^\d+$/.test(value.trim()) && +value >= least && +value <= most ? +value : undefined),
  };
}

const millisecondsIn: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, min: 6e4, h: 36e5, d: 864e5 };

/** Reads a duration into milliseconds. */
export const duration: ValueKind<number> = {
  placeholder: 'duration',
  expected: 'a duration with its unit, such as 30s, 15m or 1h30m',
  parse(value) {
    const compact = value.replace(/\s/g, '').toLowerCase();
    if (compact === '0') return 0;
    const parts = [...compact.matchAll(/(\d*\.?\d+)(ms|min|[smhd])/gy)];
    if (parts.map(([part]) => part).join('') !== compact) return undefined;
    return Math.round(
      parts.reduce((sum, [, count, unit = '']) => sum + Number(count) * (millisecondsIn[unit] ?? 0), 0),
    );
  },
};

export const atLeastMinute: ValueKind<number> = {
  ...duration,
  expected: 'a duration of at least a minute with its unit, such as 15m or 24h',
  parse(value) {
    const milliseconds = duration.parse(value) ?? 0;
    return milliseconds >= 60_000 ? milliseconds : undefined;
  },
};

/** Reads a size into bytes. As in Postgres, a kilobyte has 1,024 of them. */
export const size: ValueKind<number> = {
  placeholder: 'size',
  expected: 'a size such as 512MB or 4GB',
  parse(value) {
    const [, count, prefix] = /^(\d*\.?\d+)\s*(?:([kmgt])i?)?b?$/.exec(value.trim().toLowerCase()) ?? [];
    return Math.round(Number(count) * 1024 ** (prefix ? 'kmgt'.indexOf(prefix) + 1 : 0)) || undefined;
  },
};

/** What recreates a source database's schema, without rows, in an empty Postgres. Plain JSON. */
export interface Definitions {
  readonly locale: Locale;
  /** The settings that a new session on the source starts with, such as `timezone`. */
  readonly settings: Readonly<Record<string, string>>;
  /** Under the source's own names, which are all qualified. */
  readonly objects: readonly Definition[];
}

/** A database's default collation. For ICU and the builtin provider, `collate` is that provider's locale. */
export interface Locale {
  readonly provider: 'libc' | 'icu' | 'builtin';
  readonly collate: string;
  readonly ctype: string;
}

export interface Definition {
  /** Kind and name, such as `view public.totals`. */
  readonly identity: string;
  /** Alternatives: the first that works creates the object. With none, the object consists of its details. */
  readonly create: readonly Step[];
  /** Defaults, indexes, comments and the like. They run once all objects exist, and each may fail alone. */
  readonly details: readonly Step[];
  /** Set on tables and materialized views. */
  readonly table?: TableName;
}

export interface Step {
  readonly sql: string;
  /** Identities. The step is skipped unless all of them exist. */
  readonly requires: readonly string[];
}

export interface TableName {
  readonly schema: string;
  readonly name: string;
}

/** The extensions that the embedded Postgres can load. None of them reaches files or shared state. */
export const loadableExtensions: readonly string[] = [
  'bloom',
  'btree_gin',
  'btree_gist',
  'citext',
  'cube',
  'dict_int',
  'earthdistance',
  'fuzzystrmatch',
  'hstore',
  'intarray',
  'isn',
  'lo',
  'ltree',
  'pg_trgm',
  'pgcrypto',
  'seg',
  'tablefunc',
  'tsm_system_rows',
  'tsm_system_time',
  'unaccent',
  'uuid-ossp',
];

/** The identities that any step of a definition requires. */
export function requirements(definition: Definition): string[] {
  return [...definition.create, ...definition.details].flatMap((step) => step.requires);
}

/** These definitions and all that they need, except further tables: only a sync brings a table. */
export function withRequirements(roots: readonly Definition[], all: readonly Definition[]): Definition[] {
  const byIdentity = new Map(all.map((definition) => [definition.identity, definition]));
  const chosen = new Set(roots);
  for (const definition of chosen) {
    for (const identity of requirements(definition)) {
      const required = byIdentity.get(identity);
      if (required && !required.table) chosen.add(required);
    }
  }
  return all.filter((definition) => chosen.has(definition));
}

import type { Locale } from './locale.ts';

/** What recreates a source database's schema, without rows, in an empty Postgres. Plain JSON. */
export interface Definitions {
  readonly locale: Locale;
  /** The settings that a new session on the source starts with, such as `timezone`. */
  readonly settings: Readonly<Record<string, string>>;
  /** Under the source's own names, which are all qualified. */
  readonly objects: readonly Definition[];
  /** Absent if the sync that wrote these still declared the types that it could not load as `text`. */
  readonly hasOpaqueTypes?: true;
  /** What it takes to mend such earlier definitions. It goes from the source to the merge, and is never stored. */
  readonly formerText?: FormerText;
}

/** The source's types that were once declared as `text`, or with `text` inside. */
export interface FormerText {
  readonly types: readonly {
    /** As a column declares it. */
    readonly sql: string;
    /** Of the type, or of its extension. */
    readonly identity: string;
    /** What a column's `typeHash` is made from. */
    readonly printing: string;
    /** It has no modifier, and could take a number of dimensions. */
    readonly takesDimensions: boolean;
  }[];
  /** Their definitions and all that these need. */
  readonly objects: readonly Definition[];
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
  /** Set on a stand-in that no statement needs in order to mean the right thing. It may be created late. */
  readonly deferrable?: true;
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
  'vector',
];

/** The identities that any step of a definition requires. */
export function requirements(definition: Definition): string[] {
  return [...definition.create, ...definition.details].flatMap((step) => step.requires);
}

/** These definitions and all that they need, except further tables: only a sync brings a table. */
export function withRequirements<Item extends Definition>(roots: readonly Item[], all: readonly Item[]): Item[] {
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

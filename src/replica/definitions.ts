import type { Locale } from './locale.ts';

/**
 * The statements and settings that recreate a source database's schema, without its rows, in an empty Postgres. They
 * are stored as JSON in each replica version.
 */
export interface Definitions {
  readonly locale: Locale;
  /** The settings that a new session on the source starts with, such as `timezone`. */
  readonly settings: Readonly<Record<string, string>>;
  /** The database objects. Their statements use the source's own names, always qualified with the schema. */
  readonly objects: readonly Definition[];
  /**
   * This is absent if the first release wrote these definitions. It declared the types that it could not load as
   * `text`.
   */
  readonly hasOpaqueTypes?: true;
  /**
   * What `mergeDefinitions` needs to correct the first release's definitions. It is read from the source and never
   * stored.
   */
  readonly formerText?: FormerText;
}

/** The source's types that the first release declared as `text`, or with `text` inside. */
export interface FormerText {
  readonly types: readonly {
    /** The type as it is written in a column's declaration. */
    readonly sql: string;
    /** The identity of the type's definition, or of its extension's. */
    readonly identity: string;
    /** The description of the type from which a column's `typeHash` is made. */
    readonly printing: string;
    /** The type has no modifier here, but could take a number of dimensions, as `vector(3)` does. */
    readonly takesDimensions: boolean;
  }[];
  /** The definitions of these types, and all that those require. */
  readonly objects: readonly Definition[];
}

/** How to create one database object. */
export interface Definition {
  /** The object's kind and name, such as `view public.totals`. */
  readonly identity: string;
  /**
   * Alternative statements, of which the first that works creates the object. If there are none, the object consists of
   * its details alone.
   */
  readonly create: readonly Step[];
  /** Defaults, indexes, comments and the like. They run once all objects exist, and each may fail alone. */
  readonly details: readonly Step[];
  /** Set on tables and materialized views. */
  readonly table?: TableName;
  /**
   * Set on a stand-in object whose absence cannot change the meaning of any other statement, so it may be created late.
   */
  readonly deferrable?: true;
}

export interface Step {
  readonly sql: string;
  /** The identities of the objects that the statement needs. It is skipped unless all of them exist. */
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

/**
 * Returns the `roots` and all that they require, directly or not. Required tables are left out, because a table belongs
 * in the replica only if a sync has copied it.
 */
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

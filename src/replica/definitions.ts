/** What recreates a source database's schema, without rows, in an empty Postgres. Plain JSON. */
export interface Definitions {
  /** The database's default collation. */
  readonly locale: { readonly provider: 'libc' | 'icu' | 'builtin'; readonly collate: string; readonly ctype: string };
  /** The settings that a new session on the source starts with, such as `timezone`. */
  readonly settings: Readonly<Record<string, string>>;
  /** In an order that they can be created in, under the source's own names. */
  readonly objects: readonly Definition[];
}

export interface Definition {
  /** Kind and name, such as `view public.totals`. */
  readonly identity: string;
  readonly sql: string;
}

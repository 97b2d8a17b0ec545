import type { Choices } from './choices.ts';

/** A value that expressions can use: a column, a grouping key, or an aggregate or window call. */
export interface Term {
  readonly sql: string;
  readonly type: string;
  /** Postgres would read it differently, or not at all, inside a subquery. */
  readonly isLocal?: boolean;
}

/** What is in reach at one place of a query. */
export interface Reach {
  readonly choices: Choices;
  /** The types that this statement mostly uses, so that its parts have values to compare. */
  readonly palette: readonly string[];
  /** Shared by the whole statement. The limit on FROM items keeps results small. */
  readonly counters: { names: number; itemsLeft: number };
  readonly own: readonly Term[];
  readonly outer: readonly Term[];
  readonly ctes: readonly { name: string; types: readonly string[] }[];
  /** Writes a query with columns of these types. Queries hold expressions and the reverse, so it is passed along. */
  query(reach: Reach, types: readonly string[], options?): string;
}

export function newName(reach: Reach, prefix) {
  reach.counters.names++;
  return `${prefix}${reach.counters.names}`;
}

export function hasRoom(reach: Reach) {
  return reach.counters.itemsLeft > 0;
}

export function someType(reach: Reach) {
  return reach.choices.pick(reach.palette);
}

export function someTypes(reach: Reach, most) {
  return reach.choices.some('type', 1, most, () => someType(reach));
}

/** The reach of a subquery, which may be correlated. */
export function inside(reach: Reach): Reach {
  return { ...reach, own: [], outer: [...reach.own.filter(({ isLocal }) => !isLocal), ...reach.outer] };
}

/** Every generated query calls its columns x1, x2 and so on. */
export function columnsOf(alias, types): Term[] {
  return types.map((type, index) => ({ sql: `${alias}.x${index + 1}`, type }));
}

export function selectList(expressions) {
  return expressions.map((sql, index) => `${sql} AS x${index + 1}`).join(', ');
}

/** A keyword with its items, or nothing if there are none. */
export function clause(keyword, items) {
  const list = [items ?? []].flat();
  return list.length > 0 ? ` ${keyword} ${list.join(', ')}` : '';
}
